/** What a bot did with each user or group: one row for each ID, channel and action. */

export type Action = "wrote" | "read" | "looked_up" | "other";

/** One thing that the bot did, to one customer or to many. */
export interface Deed {
  action: Action;
  channel: string;
  /** In milliseconds. */
  at: number;
  /** Of its messages. */
  hosts?: string[] | undefined;
  approved?: string[] | undefined;
}

export interface Contact {
  id: string;
  action: Action;
  channel: string;
  count: number;
  /** In milliseconds. */
  first: number;
  last: number;
  /** Rows share these lists, so none may be changed. */
  hosts: readonly string[];
  approved: readonly string[];
}

/** Of one row, after which the list ends in `MORE`. `audit search` has them all. */
const MAX_LISTED = 100;
const MORE = "...";
const MAX_SHARED_LISTS = 10_000;

export class Contacts {
  readonly #rows = new Map<string, Contact[]>();
  /** Most customers get the same links, so rows with equal lists share one. */
  readonly #lists = new Map<string, readonly string[]>();

  /** The number of IDs. */
  get size(): number {
    return this.#rows.size;
  }

  has(id: string): boolean {
    return this.#rows.has(id);
  }

  add(ids: string[], deed: Deed): void {
    const { action, channel, at } = deed;
    const hosts = this.#share(deed.hosts ?? []);
    const approved = this.#share(deed.approved ?? []);
    for (const id of ids) {
      const rows = this.#rows.get(id);
      const row = rows?.find((each) => each.action === action && each.channel === channel);
      if (!row) {
        const added = { id, action, channel, count: 1, first: at, last: at, hosts, approved };
        // `concat` gives an array of the exact size, where `push` would reserve room for 16 more rows.
        this.#rows.set(id, rows?.concat(added) ?? [added]);
        continue;
      }
      row.count++;
      row.first = Math.min(row.first, at);
      row.last = Math.max(row.last, at);
      row.hosts = this.#unite(row.hosts, hosts);
      row.approved = this.#unite(row.approved, approved);
    }
  }

  *[Symbol.iterator](): Generator<Contact> {
    for (const rows of this.#rows.values()) yield* rows;
  }

  #unite(list: readonly string[], more: readonly string[]): readonly string[] {
    if (list.length > MAX_LISTED || more.every((each) => list.includes(each))) return list;
    const all = [...new Set([...list, ...more])];
    return this.#share(all.length > MAX_LISTED ? [...all.slice(0, MAX_LISTED), MORE] : all);
  }

  #share(list: readonly string[]): readonly string[] {
    const key = list.join("\n");
    const shared = this.#lists.get(key);
    if (shared) return shared;
    if (this.#lists.size >= MAX_SHARED_LISTS) this.#lists.clear();
    this.#lists.set(key, list);
    return list;
  }
}
