/** A client's `limits`, as its gateway counts them, or with `record` the signer. No I/O. */

import type { CallEntry } from "./call-records.js";
import { type RateLimitReply, RECIPIENTS } from "./protocol.js";
import { routeByTemplate } from "./routes.js";
import { type Window, WindowCounter } from "./windows.js";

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

/** After `ok`, `giveBack` undoes the count. */
export type Taken = { ok: true; giveBack(): void } | { ok: false; excess: Excess };

type CountedCall = Pick<CallEntry, "route" | "names" | "aside" | "to">;

/** How much a call adds to one entry of `limits`. A call that is `aside` counts only where its own path is named. */
function countCall(entry: string, call: CountedCall): number {
  const route = routeByTemplate(call.route);
  if (route?.isNotice && (entry === "push" || entry === RECIPIENTS)) return 1;
  if (entry === RECIPIENTS) return !call.aside && route?.messages ? call.to.length : 0;
  const isPath = entry.includes("/");
  return call.names.includes(entry) && (isPath || !call.aside) ? 1 : 0;
}

export function listCharges(limits: Limits, call: CountedCall): Charge[] {
  const charges: Charge[] = [];
  for (const [entry, limit] of Object.entries(limits)) {
    const amount = countCall(entry, call);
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

  /** Counts all of the charges, or counts none and gives the limit with the longest wait. */
  take(owner: string, charges: Charge[], now: number): Taken {
    const counts: { window: Window; amount: number }[] = [];
    let excess: Excess | undefined;
    for (const charge of charges) {
      const window = this.#windows.current(`${owner} ${charge.entry} ${charge.window}`, charge.seconds * 1000, now);
      counts.push({ window, amount: charge.amount });
      if (window.count + charge.amount <= charge.max) continue;
      const wait = Math.ceil(charge.seconds - (now - window.startedAt) / 1000);
      if (!excess || wait > excess.retry_after) excess = { limit: charge.entry, retry_after: wait };
    }
    if (excess) return { ok: false, excess };

    for (const { window, amount } of counts) window.count += amount;
    const giveBack = (): void => {
      for (const { window, amount } of counts) window.count -= amount;
    };
    return { ok: true, giveBack };
  }
}
