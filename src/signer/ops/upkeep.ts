/** What a running signer does by the clock. */

import { expiryWarnings } from "../config/load/expiries.js";
import { SUMMARY_INTERVAL_MS } from "../log/tally.js";
import type { AuditWriter } from "../log/writer.js";
import type { Signer } from "../signer.js";
import type { Health } from "./health.js";

const CLOCK_JUMP_MS = 2000;
const KEY_PROBE_MS = 10_000;
const EXPIRY_WARNING_MS = 3_600_000;

/** Compares the wall clock with the monotonic one. */
function clockWatch({ now, log, metrics }: Signer, audit: AuditWriter): () => void {
  let offset = now() - performance.now();
  return () => {
    const earlier = offset;
    offset = now() - performance.now();
    if (Math.abs(offset - earlier) < CLOCK_JUMP_MS) return;
    const seconds = Math.round((offset - earlier) / 1000);
    audit.note({ event: "clock.jumped", seconds });
    metrics.clockJumps.inc({});
    log.warn({ seconds }, "the wall clock jumped");
  };
}

/** Gives the way to stop it. */
export function startUpkeep(signer: Signer, audit: AuditWriter, health: Health): () => void {
  const warnOfExpiry = (): void => {
    for (const { cause, hint } of expiryWarnings(signer.snapshot.tls.expiries, signer.now())) {
      signer.log.warn({ hint }, cause);
    }
  };
  const summarise = (): void => {
    // Through a fault the counts keep adding up in place.
    if (!audit.fault) signer.recorder.summarise();
    signer.calls.summarise();
  };
  const timers = [
    setInterval(clockWatch(signer, audit), 1000),
    setInterval(() => audit.tick(), 500),
    setInterval(() => signer.calls.tick(signer.snapshot.recordedClients > 0), 500),
    setInterval(() => signer.certificateUsage.save(), 1000),
    setInterval(() => signer.blocks.save(), 1000),
    setInterval(summarise, SUMMARY_INTERVAL_MS),
    setInterval(() => health.report(), 1000),
    setInterval(() => health.probeKeys(), KEY_PROBE_MS),
    setInterval(warnOfExpiry, EXPIRY_WARNING_MS),
  ];
  return () => timers.forEach(clearInterval);
}
