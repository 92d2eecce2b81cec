/** A client's `limits`, as its gateway counts them, or with `record` the signer. No I/O. */

import type { CallEntry } from "./call-records.js";
import { type RateLimitReply, RECIPIENTS } from "./protocol.js";
import { routeByTemplate } from "./routes.js";
import { WindowCounter } from "./windows.js";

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
  const charges: Charge[] = [];
  for (const [entry, limit] of Object.entries(limits)) {
    let amount = Number(call.names.includes(entry) && (entry.includes("/") || !call.aside));
    if (entry === RECIPIENTS) amount = !call.aside && routeByTemplate(call.route)?.messages ? call.to.length : 0;
    if (amount === 0) continue;
    const windows = Array.isArray(limit) ? limit : [limit];
    for (const { max, window_seconds: seconds } of windows) {
      charges.push({ entry, window: windows.length > 1 ? seconds : undefined, max, seconds, amount });
    }
  }
  return charges;
}

/** Fixed windows, by the monotonic clock. */
export class Budgets {
  readonly #windows = new WindowCounter();

  /** Counts all of the charges and gives the way to take them back, or counts none and gives the longest wait. */
  take(owner: string, charges: Charge[], now: number): Excess | (() => void) {
    let excess: Excess | undefined;
    const taken = charges.map(({ entry, window: length, max, seconds, amount }) => {
      const key = `${owner} ${entry} ${length}`;
      const window = this.#windows.current(key, seconds * 1000, now);
      const wait = Math.ceil(seconds - (now - window.startedAt) / 1000);
      if (window.count + amount > max && wait > (excess?.retry_after ?? 0))
        excess = { limit: entry, retry_after: wait };
      return { window, amount };
    });
    if (excess) return excess;
    for (const { window, amount } of taken) window.count += amount;
    return () => {
      for (const { window, amount } of taken) window.count -= amount;
    };
  }
}
