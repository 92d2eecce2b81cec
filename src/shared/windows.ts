/** The one counter of every rate limit and budget. No I/O. */

export interface Window {
  /** In milliseconds, by the clock that the caller gives. */
  readonly startedAt: number;
  count: number;
}

/**
 * Fixed windows by key. A window begins at the first use of its key after the last window ended. Give it a monotonic
 * clock: by the wall clock, a window would last as long as a step back. Keys are kept for good, so they must come from
 * the configuration or from fixed lists, and never from a caller.
 */
export class WindowCounter {
  readonly #windows = new Map<string, Window>();

  /** The window that is open at `now`. The caller adds to its count, and may take that back later. */
  current(key: string, lengthMs: number, now: number): Window {
    const open = this.#windows.get(key);
    if (open && now - open.startedAt < lengthMs) return open;
    const next = { startedAt: now, count: 0 };
    this.#windows.set(key, next);
    return next;
  }
}
