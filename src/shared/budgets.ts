/** A client's `limits`, as its gateway counts them, or with `record` the signer. No I/O. */
import type { CallEntry } from "./call-records.js";
import { type RateLimitReply, RECIPIENTS, sendingGroupOf } from "./protocol.js";

export type Limits = Record<string, RateLimitReply | RateLimitReply[]>;

/** What one call takes from one window of a limit. */
export interface Charge {
  entry: string;
  /** Tells the windows of one entry apart. An only window has none, so a new one goes on from the count of the old. */
  window: number | undefined;
  max: number;
  seconds: number;
  amount: number;
}

export interface Excess {
  limit: string;
  /** Seconds. */
  retry_after: number;
}

export function chargesOf(limits: Limits, call: Pick<CallEntry, "route" | "names" | "aside" | "to">): Charge[] {
  const amountFor = (entry: string): number => {
    if (entry !== RECIPIENTS) return Number(call.names.includes(entry) && (entry.includes("/") || !call.aside));
    return !call.aside && sendingGroupOf(call.route) ? call.to.length : 0;
  };
  return Object.entries(limits).flatMap(([entry, limit]) => {
    const amount = amountFor(entry);
    return (amount > 0 ? [limit].flat() : []).map(({ max, window_seconds: seconds }, _, all) => ({
      entry,
      window: all.length > 1 ? seconds : undefined,
      max,
      seconds,
      amount,
    }));
  });
}

/** Fixed windows, by the monotonic clock. */
export class Budgets {
  readonly #windows = new Map<string, { start: number; count: number }>();

  /** Counts all of the charges and gives the way to take them back, or counts none and says which is too much. */
  take(owner: string, charges: Charge[], now: number): Excess | (() => void) {
    const windows = charges.map((charge) => {
      const key = `${owner} ${charge.entry} ${charge.window}`;
      let window = this.#windows.get(key);
      if (!window || now - window.start >= charge.seconds * 1000) window = { start: now, count: 0 };
      this.#windows.set(key, window);
      return { ...charge, window, wait: Math.ceil(charge.seconds - (now - window.start) / 1000) };
    });
    const [full] = windows
      .filter(({ window, amount, max }) => window.count + amount > max)
      .sort((a, b) => b.wait - a.wait);
    if (full) return { limit: full.entry, retry_after: full.wait };
    for (const { window, amount } of windows) window.count += amount;
    return () => {
      for (const { window, amount } of windows) window.count -= amount;
    };
  }
}
