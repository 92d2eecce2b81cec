/** What a running signer does by the clock. */
import { SUMMARY_INTERVAL_MS } from "../audit/tally.js";
import type { AuditWriter } from "../audit/writer.js";
import { expiriesOf, expiryWarnings } from "../config/load-tls.js";
import { toFailure } from "../failure.js";
import type { Signer } from "./signer.js";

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
    metrics.clockJumps.inc();
    log.warn({ seconds }, "the wall clock jumped");
  };
}

/** Asks each active key for its public half, which also keeps an HSM's session open. */
function keyProbe(signer: Signer): () => void {
  const { log, metrics } = signer;
  const faults = new Map<string, string | undefined>();
  return () => {
    const { channels } = signer.snapshot;
    for (const channel of faults.keys()) {
      if (channels.get(channel)?.active) continue;
      faults.delete(channel);
      metrics.keyUp.remove({ channel });
    }
    for (const [channel, { active }] of channels) {
      const fault = active?.key.publicJwk().then(() => undefined, toFailure);
      void fault?.then((failure) => {
        metrics.keyUp.set({ channel }, Number(!failure));
        if (failure?.message !== faults.get(channel)) {
          if (failure) log.error({ channel, hint: failure.hint }, `the key is unavailable: ${failure.message}`);
          else log.info({ channel }, "the key is available again");
        }
        faults.set(channel, failure?.message);
      });
    }
  };
}

export function startUpkeep(signer: Signer, audit: AuditWriter): { probeKeys(): void; stop(): void } {
  const probeKeys = keyProbe(signer);
  const warnOfExpiry = (): void => {
    for (const { cause, hint } of expiryWarnings(expiriesOf(signer.snapshot.tls), signer.now()))
      signer.log.warn({ hint }, cause);
  };
  const timers = [
    setInterval(clockWatch(signer, audit), 1000),
    setInterval(() => audit.tick(), 500),
    // Through a fault the counts keep adding up in place.
    setInterval(() => audit.fault ?? signer.recorder.summarise(), SUMMARY_INTERVAL_MS),
    setInterval(probeKeys, KEY_PROBE_MS),
    setInterval(warnOfExpiry, EXPIRY_WARNING_MS),
  ];
  return { probeKeys, stop: () => timers.forEach(clearInterval) };
}
