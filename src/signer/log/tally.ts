/** Keeps floods out of the log: the first events of a kind get a record each, and the rest are counted. */
import { WindowCounter } from "../../shared/windows.js";
import type { AuditEvent, Counted } from "./format.js";

export const SUMMARY_INTERVAL_MS = 10_000;
const BUDGET_INTERVAL_MS = 60_000;
const RECORDS_PER_KIND = 50;
/** Handshakes and requests have a budget each, so strangers cannot crowd out the refusals of known clients. */
const RECORDS_PER_EVENT = 200;
const ADDRESSES_PER_SUMMARY = 10;

/** The kinds are bounded by the configuration and by fixed lists of reasons. Callers cannot make more. */
export class Tally {
  readonly #now: () => number;
  readonly #counts = new Map<string, { kind: Counted; count: number; since: string; addresses: Map<string, number> }>();
  readonly #budgets = new WindowCounter();

  constructor(now: () => number) {
    this.#now = now;
  }

  /** Whether one more event of this kind may have a record of its own. */
  admits(kind: Counted): boolean {
    const now = performance.now();
    const ofKind = this.#budgets.current(JSON.stringify(kind), BUDGET_INTERVAL_MS, now);
    const ofEvent = this.#budgets.current(kind.event, BUDGET_INTERVAL_MS, now);
    if (ofKind.count >= RECORDS_PER_KIND || ofEvent.count >= RECORDS_PER_EVENT) return false;
    ofKind.count++;
    ofEvent.count++;
    return true;
  }

  count(kind: Counted, address: string, by = 1): void {
    const id = JSON.stringify(kind);
    const entry = this.#counts.get(id) ?? {
      kind,
      count: 0,
      since: new Date(this.#now()).toISOString(),
      addresses: new Map(),
    };
    this.#counts.set(id, entry);
    entry.count += by;
    const place = entry.addresses.has(address) || entry.addresses.size < ADDRESSES_PER_SUMMARY ? address : "others";
    entry.addresses.set(place, (entry.addresses.get(place) ?? 0) + by);
  }

  /** One record for each kind that was counted since the last call. */
  summaries(): AuditEvent[] {
    const entries = [...this.#counts.values()];
    this.#counts.clear();
    return entries.map(({ kind, count, since, addresses }) => ({
      ...kind,
      count,
      since,
      addresses: Object.fromEntries(addresses),
    }));
  }
}
