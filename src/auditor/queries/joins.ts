/** A reply or a download names nobody. It is joined to its webhook at the end, since another replica may have that. */
import { textOf } from "../../signer/log/format.js";
import { Rows } from "./rows.js";

/** 52 bits of a digest, which a column of numbers can hold. */
const numberOf = (digest: unknown): number => Number.parseInt(textOf(digest).slice(0, 13), 16) || 0;

export class Joins {
  readonly #calls = new Rows(3);
  readonly #events = new Rows(2);

  /** `owner` stands for whoever the webhook's event came from. */
  event(digest: unknown, owner: number): void {
    if (digest !== undefined) this.#events.push(numberOf(digest), owner);
  }

  call(digest: unknown, time: number, detail: number): void {
    this.#calls.push(numberOf(digest), time, detail);
  }

  /** Each call, with its event's owner if there is one. */
  *[Symbol.iterator](): Generator<[owner: number | undefined, time: number, detail: number]> {
    const calls = this.#calls;
    const digests = Float64Array.from({ length: calls.length }, (_, row) => calls.get(row, 0)).sort();
    const placeOf = (digest: number): number => {
      let [low, high] = [0, digests.length];
      while (low < high) {
        const middle = (low + high) >>> 1;
        if ((digests[middle] ?? 0) < digest) low = middle + 1;
        else high = middle;
      }
      return low;
    };
    const owners = new Float64Array(digests.length).fill(Number.NaN);
    for (let row = 0; row < this.#events.length && calls.length > 0; row++) {
      const digest = this.#events.get(row, 0);
      const place = placeOf(digest);
      if (digests[place] === digest) owners[place] = this.#events.get(row, 1);
    }
    for (let row = 0; row < calls.length; row++) {
      const owner = owners[placeOf(calls.get(row, 0))];
      yield [Number.isNaN(owner) ? undefined : owner, calls.get(row, 1), calls.get(row, 2)];
    }
  }
}
