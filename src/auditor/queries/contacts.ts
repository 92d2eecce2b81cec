/** What a bot did with each user or group. It keeps numbers in columns, since there may be a million of them. */
import { Numbering } from "./numbering.js";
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

/** The columns of a contact. `NEXT` is the same ID's next row, or 0. */
const [ACTION, COUNT, FIRST, LAST, CONTENT, NEXT] = [0, 1, 2, 3, 4, 5];

/** Of one contact. `audit search` has them all. */
const MAX_HOSTS = 100;

const isSame = (a: string[], b: string[]): boolean => a.length === b.length && a.every((each, at) => each === b[at]);

/** Gives each different content a number. 0 is none. */
class Contents {
  readonly #numbers = new Map<string, number>([["\n", 0]]);
  readonly #all: Content[] = [{ hosts: [], approved: [] }];
  readonly #unions = new Map<string, number>();

  numberOf(content: Content): number {
    const last = this.at(this.#all.length - 1);
    if (isSame(last.hosts, content.hosts) && isSame(last.approved, content.approved)) return this.#all.length - 1;
    const key = `${content.hosts.join(" ")}\n${content.approved.join("\n")}`;
    const number = this.#numbers.get(key) ?? this.#all.push(content) - 1;
    if (this.#numbers.size < this.#all.length) this.#numbers.set(key, number);
    return number;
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
  readonly #ids = new Numbering();
  /** The first row of each ID. */
  readonly #heads: number[] = [];
  readonly #rows = new Rows(6);

  get size(): number {
    return this.#heads.length;
  }

  /** Gives a number that stands for the ID, in `addTo`. */
  add(id: string, action: Action, time: number, content = 0): number {
    let head = this.#heads[this.#ids.numberOf(id)];
    if (head === undefined) {
      head = this.#rows.push(ACTIONS.indexOf(action), 1, time, time, content);
      this.#heads.push(head);
    } else {
      this.addTo(head, action, time, content);
    }
    return head;
  }

  addTo(head: number, action: Action, time: number, content: number): void {
    const rows = this.#rows;
    const wanted = ACTIONS.indexOf(action);
    let row = head;
    while (rows.get(row, ACTION) !== wanted && rows.get(row, NEXT) > 0) row = rows.get(row, NEXT);
    if (rows.get(row, ACTION) !== wanted) {
      rows.set(row, NEXT, rows.push(wanted, 1, time, time, content));
      return;
    }
    rows.set(row, COUNT, rows.get(row, COUNT) + 1);
    rows.set(row, FIRST, Math.min(rows.get(row, FIRST), time));
    rows.set(row, LAST, Math.max(rows.get(row, LAST), time));
    rows.set(row, CONTENT, this.contents.union(rows.get(row, CONTENT), content));
  }

  has(id: string): boolean {
    return this.#ids.texts.includes(id);
  }

  *[Symbol.iterator](): Generator<Contact> {
    const rows = this.#rows;
    let number = 0;
    for (const id of this.#ids.texts) {
      let row = this.#heads[number++] ?? 0;
      do {
        const { hosts, approved } = this.contents.at(rows.get(row, CONTENT));
        const action = ACTIONS[rows.get(row, ACTION)] as Action;
        yield {
          id,
          action,
          count: rows.get(row, COUNT),
          first: rows.get(row, FIRST),
          last: rows.get(row, LAST),
          hosts,
          approved,
        };
        row = rows.get(row, NEXT);
      } while (row > 0);
    }
  }
}
