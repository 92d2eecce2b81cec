/** So many places, given out in order of arrival. */
export class Semaphore {
  readonly #patienceMs: number;
  readonly #waiting = new Set<(isGiven: boolean) => void>();
  #free: number;

  constructor(places: number, patienceMs: number) {
    this.#free = places;
    this.#patienceMs = patienceMs;
  }

  /** False if no place came free in time. After true, the caller must `giveBack`. */
  take(): true | Promise<boolean> {
    if (this.#free > 0) {
      this.#free--;
      return true;
    }
    return new Promise((resolve) => {
      const settle = (isGiven: boolean): void => {
        clearTimeout(timer);
        this.#waiting.delete(settle);
        resolve(isGiven);
      };
      const timer = setTimeout(settle, this.#patienceMs, false);
      this.#waiting.add(settle);
    });
  }

  giveBack(): void {
    const [next] = this.#waiting;
    if (next) next(true);
    else this.#free++;
  }
}
