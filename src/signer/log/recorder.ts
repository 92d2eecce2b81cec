/** Sends each outcome to the audit log and the metrics. */

import type { Peer } from "../core/policy.js";
import { RequestRefusal } from "../core/refusal.js";
import type { Metrics } from "../ops/metrics.js";
import type { Counted, Issued, PeerFields, Refused } from "./format.js";
import { Tally } from "./tally.js";
import type { AuditWriter } from "./writer.js";

export function peerFields({ address, serial, keySha256 }: Peer): PeerFields {
  return { address, serial, keySha256 };
}

export class Recorder {
  readonly #audit: AuditWriter;
  readonly #metrics: Metrics;
  readonly #tally: Tally;

  constructor(audit: AuditWriter, metrics: Metrics, now: () => number) {
    this.#audit = audit;
    this.#metrics = metrics;
    this.#tally = new Tally(now);
  }

  /** Resolves once the record is on disk. If it rejects, the assertion must not leave. */
  async issued(record: Issued): Promise<void> {
    const { client, channel } = record;
    if (!(await this.#audit.record(record))) {
      const detail =
        "The signer cannot write its audit log, so it issues nothing. Try another replica, or again shortly.";
      throw new RequestRefusal("audit_unavailable", "audit_unavailable", detail, { channel });
    }
    this.#metrics.issued.inc({ client, channel });
  }

  /** Never rejects: a refusal stands whether or not it can be recorded. One that repeats by design is only counted. */
  async refused(record: Refused, isRepeated = false): Promise<void> {
    const { client, channel, code, reason } = record;
    this.#metrics.refused.inc({ client: client ?? "", channel: channel ?? "", code });
    const kind: Counted = { event: "request.summary", client, channel, code, reason };
    const isWanted = !isRepeated && !this.#audit.fault && this.#tally.admits(kind);
    const isWritten = isWanted && (await this.#audit.record(record));
    if (!isWritten) this.#tally.count(kind, record.peer.address);
  }

  handshakeFailed(reason: string, peer: PeerFields, cause?: string, claimedClient?: string): void {
    this.#metrics.handshakesFailed.inc({ reason });
    const kind: Counted = { event: "tls.summary", reason };
    if (!this.#audit.fault && this.#tally.admits(kind))
      this.#audit.note({ event: "tls.refused", reason, peer, cause, claimedClient });
    else this.#tally.count(kind, peer.address);
  }

  /** Anyone on the internet can cause these, so they are only ever counted. */
  webhook(client: string, channel: string | undefined, result: string, address: string): void {
    this.#metrics.webhooks.inc({ client, channel: channel ?? "", result });
    this.#tally.count({ event: "webhook.summary", client, channel, result }, address);
  }

  summarise(): void {
    for (const summary of this.#tally.summaries()) this.#audit.note(summary);
  }
}
