/** Limits how many tasks run at once. The others wait in order of arrival, each for `patienceMs` at most. */
export class Semaphore {
  readonly #patienceMs: number;
  /** A function for each waiting task, which gives it a place. A Set keeps them in order. */
  readonly #queue = new Set<() => void>();
  #freePlaces: number;

  constructor(places: number, patienceMs: number) {
    this.#freePlaces = places;
    this.#patienceMs = patienceMs;
  }

  get waiting(): number {
    return this.#queue.size;
  }

  /** False if no place came free in time. After true, the caller must call `giveBack` once. */
  async take(): Promise<boolean> {
    if (this.#freePlaces > 0) {
      this.#freePlaces--;
      return true;
    }
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        this.#queue.delete(admit);
        resolve(false);
      }, this.#patienceMs);
      function admit(): void {
        clearTimeout(timer);
        resolve(true);
      }
      this.#queue.add(admit);
    });
  }

  /** The place goes straight to the first in the queue, so a newcomer cannot overtake it. */
  giveBack(): void {
    const [admitFirst] = this.#queue;
    if (admitFirst) {
      this.#queue.delete(admitFirst);
      admitFirst();
    } else {
      this.#freePlaces++;
    }
  }
}
