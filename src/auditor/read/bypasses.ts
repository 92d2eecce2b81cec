/**
 * Finds who got a client's assertions without being one of its recording gateways: a bot that uses the library, an old
 * gateway, or a thief with the certificate. Their calls are in no call log.
 */

import type { AuditRecord } from "../../signer/log/format.js";
import { isIssue, usableUntil } from "../queries/queries.js";
import { type Gap, overlaps, type Period } from "./coverage.js";

export class Bypasses {
  readonly #client: string;
  readonly #period: Period;
  /** By address, the time in which its tokens could work. */
  readonly #holders = new Map<unknown, Gap & { from: string; to: string }>();
  #hasRecord = false;

  constructor(client: string, period: Period) {
    this.#client = client;
    this.#period = period;
  }

  /** Give it all records of the audit logs first. */
  addAudit(record: AuditRecord): void {
    if (record.client !== this.#client) return;
    if (record.event === "config.changed" && record.kind === "client") {
      this.#hasRecord = Object(Object(record.after).gateway).record === true;
    }
    if (!this.#hasRecord || !isIssue(record)) return;
    const span = { from: record.time, to: new Date(usableUntil(record)).toISOString() };
    if (!overlaps(span, this.#period)) return;
    const { address } = record.peer;
    const cause = `${address} got assertions for "${this.#client}", and no gateway has recorded anything from there`;
    const gap = this.#holders.get(address) ?? { folder: "the call log", ...span, cause };
    if (span.from < gap.from) gap.from = span.from;
    if (span.to > gap.to) gap.to = span.to;
    this.#holders.set(address, gap);
  }

  /** A gateway that records says so when it starts, so even an idle one is in a call log. */
  addCall({ client, address }: AuditRecord): void {
    if (client === this.#client) this.#holders.delete(address);
  }

  gaps(): Gap[] {
    return [...this.#holders.values()];
  }
}
