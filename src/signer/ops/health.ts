/** What is wrong with a running signer, and whether it can serve anyone. */
import { type Failure, toFailure } from "../../shared/failure.js";
import { blockFilePath } from "../blocks/file.js";
import { blockFaults } from "../blocks/status.js";
import { EDIT_MS } from "../config/authors.js";
import { needingRestart } from "../config/load/changes.js";
import type { Fault } from "../config/load/faults.js";
import { chainFailure } from "../config/load/server.js";
import type { Snapshot } from "../config/load/snapshot.js";
import type { SigningKey } from "../core/mint.js";
import type { SharedStore } from "../http/limits/redis.js";
import { PATIENCE_MS, silent } from "../keys/deadlines.js";
import type { AuditWriter } from "../log/writer.js";
import type { Signer } from "../signer.js";

/** Undefined for a key that answered its last probe. A key that has not been probed yet has no entry. */
type KeyFaults = ReadonlyMap<string, Failure | undefined>;

/** These parts report themselves, in records and messages of their own. */
const SELF_RECORDED: Fault["part"][] = ["config", "audit", "restart"];

/**
 * Why faults leave nobody to serve, if they do. What the operator chose is no fault: a signer with every channel
 * disabled stays ready, and goes on telling its bots so.
 */
export function whyNobodyIsServed(
  { tls, channels }: Snapshot,
  now: number,
  keyFaults: KeyFaults = new Map(),
): string | undefined {
  if (!tls.server) return "the server's certificate and key have not loaded";
  const failure = chainFailure(tls.server.chain, "the server's certificate", now);
  if (failure) return failure.message;
  if (!tls.review.admitsAnyone) return `no CA admits any client: ${tls.review.description[0] ?? "none has loaded"}`;
  let hasFault = false;
  for (const [name, channel] of channels) {
    if (channel.secret || (channel.active && !keyFaults.get(name))) return undefined;
    hasFault ||= channel.hasFault || keyFaults.get(name) !== undefined;
  }
  return hasFault ? "no channel's key is available" : undefined;
}

export class Health {
  readonly #signer: Signer;
  readonly #audit: AuditWriter;
  readonly #store: SharedStore | undefined;
  readonly #started: Snapshot;
  readonly #keyFaults = new Map<string, Failure | undefined>();
  /** By cause. */
  #reported = new Map<string, Fault>();
  #editDueAt = 0;

  /** `started` is the snapshot whose listeners, audit folder and Redis are in use. */
  constructor(signer: Signer, started: Snapshot, audit: AuditWriter, store: SharedStore | undefined) {
    this.#signer = signer;
    this.#audit = audit;
    this.#store = store;
    this.#started = started;
  }

  get keyFaults(): KeyFaults {
    return this.#keyFaults;
  }

  needsRestart(): string[] {
    return needingRestart(this.#started, this.#signer.snapshot);
  }

  /** The reason, or undefined when the signer can serve someone. */
  notReady(): string | undefined {
    const { phase, snapshot, now } = this.#signer;
    if (phase !== "serving") return phase;
    if (this.#audit.fault) return `audit_unavailable (${this.#audit.fault})`;
    return whyNobodyIsServed(snapshot, now(), this.#keyFaults);
  }

  faults(): Fault[] {
    const { snapshot, blocks, calls } = this.#signer;
    const { auditDir, callsDir } = this.#started;
    const faults = [...snapshot.faults, ...blockFaults(snapshot, blocks.failure)];
    for (const [channel, failure] of this.#keyFaults) {
      if (!failure) continue;
      const cause = `the key of "${channel}" is unavailable: ${failure.message}`;
      faults.push({ part: "channel", channel, cause, fix: failure.hint });
    }
    if (this.#audit.fault) {
      const cause = `the audit log cannot be written (${this.#audit.fault}), so nothing is issued`;
      faults.push({ part: "audit", cause, fix: `Check the disk and the permissions of ${auditDir}.` });
    }
    if (calls.fault) {
      const cause = `the call log cannot be written (${calls.fault}), so bots with \`record\` send nothing`;
      faults.push({ part: "calls", cause, fix: `Check the permissions of ${callsDir}, and free some space there.` });
    }
    for (const client of calls.stoppedClients) {
      const cause = `"${client}" writes too much to the call log for the room that is left, so its bot sends nothing`;
      faults.push({ part: "calls", cause, fix: `Check that bot, and free some space in ${callsDir}.` });
    }
    const redisError = this.#store?.error();
    if (redisError) {
      const cause = "Redis is unavailable, so this replica enforces the rate limits alone";
      faults.push({ part: "redis", cause, fix: `The error is ${redisError}. Check Redis, and its ACL.` });
    }
    const waiting = this.needsRestart();
    if (waiting.length > 0) {
      const cause = `the change to ${waiting.join(" and ")} takes effect only after a restart`;
      const mustMoveBlocks = snapshot.auditDir !== auditDir && blocks.ids.length > 0;
      const move = `Stop the signer, copy ${blockFilePath(auditDir)} to the new folder, and start it.`;
      faults.push({ part: "restart", cause, fix: mustMoveBlocks ? move : "Restart the signer." });
    }
    return faults;
  }

  /** A command orders a block first, and edits signer.yaml second. The moment in between is not worth a record. */
  awaitEdit(): void {
    this.#editDueAt = performance.now() + EDIT_MS;
  }

  endEdit(): void {
    this.#editDueAt = 0;
  }

  /** Puts each fault that has begun or ended since the last call in the audit log and the messages. */
  report(): void {
    const { log } = this.#signer;
    const faults = this.faults().filter((fault) => this.#shouldReport(fault));
    const present = new Map(faults.map((fault) => [fault.cause, fault]));
    for (const { part, channel, cause } of this.#reported.values()) {
      if (present.has(cause)) continue;
      this.#audit.note({ event: "fault.ended", part, channel, cause });
      log.info({ part, channel }, `a fault has ended: ${cause}`);
    }
    for (const { part, channel, cause, fix } of present.values()) {
      if (this.#reported.has(cause)) continue;
      this.#audit.note({ event: "fault.began", part, channel, cause });
      log.error({ part, channel, hint: fix }, cause);
    }
    this.#reported = present;
  }

  #shouldReport({ part, cause }: Fault): boolean {
    if (SELF_RECORDED.includes(part)) return false;
    const isNewBlockFault = part === "block" && !this.#reported.has(cause);
    return !(isNewBlockFault && performance.now() < this.#editDueAt);
  }

  /** Asks each active key for its public half, which also keeps an HSM's session open. */
  probeKeys(): void {
    const { channels } = this.#signer.snapshot;
    for (const name of this.#keyFaults.keys()) if (!channels.get(name)?.active) this.#keyFaults.delete(name);
    for (const [name, { active }] of channels) if (active) void this.#probeKey(name, active.key);
  }

  async #probeKey(channel: string, key: SigningKey): Promise<void> {
    // A module that is slow to start counts as a fault until it has answered.
    const timer = setTimeout(() => this.#noteProbe(channel, key, silent()), PATIENCE_MS.public).unref();
    const failure = await key.publicJwk().then(() => undefined, toFailure);
    clearTimeout(timer);
    this.#noteProbe(channel, key, failure);
  }

  #noteProbe(channel: string, key: SigningKey, failure: Failure | undefined): void {
    // A reload may have replaced the key during the probe.
    if (this.#signer.snapshot.channels.get(channel)?.active?.key !== key) return;
    const hasChanged = failure?.message !== this.#keyFaults.get(channel)?.message;
    this.#keyFaults.set(channel, failure);
    if (hasChanged) this.report();
  }
}
