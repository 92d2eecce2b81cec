/** A map that forgets, so that memory follows the rate of calls and not their number. */
export class Recent<V> {
  readonly #keepMs: number;
  #newer = new Map<string, V>();
  #older = new Map<string, V>();
  #newerSince = -Infinity;

  /** Each entry is kept for at least `keepMs`, by the times that `set` is given. */
  constructor(keepMs: number) {
    this.#keepMs = keepMs;
  }

  get(key: string): V | undefined {
    return this.#newer.get(key) ?? this.#older.get(key);
  }

  set(key: string, value: V, at: number): void {
    if (Math.abs(at - this.#newerSince) > this.#keepMs) {
      this.#older = this.#newer;
      this.#newer = new Map();
      this.#newerSince = at;
    }
    this.#newer.set(key, value);
  }
}
