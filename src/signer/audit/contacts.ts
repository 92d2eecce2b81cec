/** What a bot did with each user or group. It keeps numbers in columns, since there may be a million of them. */
import { Rows } from "./rows.js";

const ACTIONS = ["wrote", "read", "looked_up", "other"] as const;
export type Action = (typeof ACTIONS)[number];

/** What the messages of a call had. */
export interface Content {
  hosts: string[];
  approved: string[];
}

export interface Contact extends Content {
  id: string;
  action: Action;
  count: number;
  /** In milliseconds. */
  first: number;
  last: number;
}

/** Of one contact. `audit search` has them all. */
const MAX_HOSTS = 100;

/** Gives each different content a number. 0 is none. */
class Contents {
  readonly #numbers = new Map<string, number>([["[[],[]]", 0]]);
  readonly #all: Content[] = [{ hosts: [], approved: [] }];
  readonly #unions = new Map<string, number>();

  numberOf(content: Content): number {
    const key = JSON.stringify([content.hosts, content.approved]);
    if (!this.#numbers.has(key)) this.#numbers.set(key, this.#all.push(content) - 1);
    return this.#numbers.get(key) ?? 0;
  }

  at(number: number): Content {
    return this.#all[number] as Content;
  }

  union(one: number, other: number): number {
    if (one === other || one === 0 || other === 0) return one || other;
    let union = this.#unions.get(`${one} ${other}`);
    if (union === undefined) {
      const both = (field: keyof Content): string[] => [...new Set([...this.at(one)[field], ...this.at(other)[field]])];
      const hosts = both("hosts");
      if (hosts.length > MAX_HOSTS) hosts.splice(MAX_HOSTS, Infinity, "...");
      union = this.numberOf({ hosts, approved: both("approved") });
      if (this.#unions.size < 10_000) this.#unions.set(`${one} ${other}`, union);
    }
    return union;
  }
}

export class Contacts {
  readonly contents: Contents = new Contents();
  /** The first row of each ID. */
  readonly #heads = new Map<string, number>();
  /** The action, count, first time, last time, content, and the same ID's next row or 0. */
  readonly #rows = new Rows(6);

  get size(): number {
    return this.#heads.size;
  }

  /** Gives a number that stands for the ID, in `addTo`. */
  add(id: string, action: Action, time: number, content = 0): number {
    let head = this.#heads.get(id);
    if (head === undefined) {
      head = this.#rows.push([ACTIONS.indexOf(action), 1, time, time, content, 0]);
      this.#heads.set(id, head);
    } else {
      this.addTo(head, action, time, content);
    }
    return head;
  }

  addTo(head: number, action: Action, time: number, content: number): void {
    let row = this.#rows.at(head);
    while (row[0] !== ACTIONS.indexOf(action) && row[5]) row = this.#rows.at(row[5]);
    const [own = 0, count = 0, first = 0, last = 0, earlier = 0] = row;
    if (own !== ACTIONS.indexOf(action)) row[5] = this.#rows.push([ACTIONS.indexOf(action), 1, time, time, content, 0]);
    else row.set([own, count + 1, Math.min(first, time), Math.max(last, time), this.contents.union(earlier, content)]);
  }

  has(id: string): boolean {
    return this.#heads.has(id);
  }

  *[Symbol.iterator](): Generator<Contact> {
    for (const [id, head] of this.#heads) {
      for (let row = this.#rows.at(head); ; row = this.#rows.at(row[5])) {
        const { hosts, approved } = this.contents.at(row[4] ?? 0);
        const action = ACTIONS[row[0] ?? 0] as Action;
        yield { id, action, count: row[1] ?? 0, first: row[2] ?? 0, last: row[3] ?? 0, hosts, approved };
        if (!row[5]) break;
      }
    }
  }
}
