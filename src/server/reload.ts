/** Keeps the running signer on the latest configuration that is valid as a whole. */
import type { Server } from "node:https";
import type { AuditWriter } from "../audit/writer.js";
import { changesBetween, needingRestart } from "../config/changes.js";
import { type Location, loadSnapshot, type Snapshot } from "../config/load.js";
import { toFailures } from "../failure.js";
import type { Sources } from "../files/sources.js";
import type { Signer } from "./signer.js";
import { tlsOptions } from "./tls.js";

const POLL_MS = 400;
/** Files that belong together, such as a certificate and its key, are seldom written in one instant. */
const SETTLE_MS = 100;
/** A configuration can become valid with no change to it: a certificate that was not valid yet. */
const RETRY_MS = 30_000;
const MAX_PROBLEMS_RECORDED = 20;

export interface Reloader {
  reload(trigger: "signal" | "change" | "retry"): Promise<void>;
  stop(): Promise<void>;
}

export interface ReloadOptions {
  location: Location;
  sources: Sources;
  server: Server;
  audit: AuditWriter;
  onLoaded(): void;
}

/** Records the snapshot that the signer started with, and then watches for the next. */
export function startReloader(signer: Signer, { location, sources, server, audit, onLoaded }: ReloadOptions): Reloader {
  const { log, metrics } = signer;
  const started = signer.snapshot;
  let turn = Promise.resolve();
  let timer: NodeJS.Timeout | undefined;
  let failedAt: number | undefined;

  /** Synchronous, so the records stand in the log before any assertion that the new snapshot grants. */
  function adopt(snapshot: Snapshot, earlier: Snapshot | undefined, trigger: string): void {
    const changes = changesBetween(earlier, snapshot);
    const needsRestart = needingRestart(started, snapshot);
    if (earlier) server.setSecureContext(tlsOptions(snapshot.tls));
    signer.snapshot = snapshot;
    audit.note({ event: "config.loaded", trigger, sha256: snapshot.sha256, changes: changes.length, needsRestart });
    for (const change of changes) audit.note(change);
    sources.sweep();

    metrics.loadedAt.set(signer.now() / 1000);
    metrics.needsRestart.set(Number(needsRestart.length > 0));
    log.info({ trigger, changes: changes.length }, "configuration loaded");
    for (const { message, hint } of snapshot.warnings) log.warn({ hint }, message);
    if (needsRestart.length > 0)
      log.warn({ settings: needsRestart }, "these settings take effect only after a restart");
    metrics.reloadOk.set(1);
    failedAt = undefined;
    onLoaded();
  }

  async function load(trigger: string): Promise<void> {
    if (signer.phase === "draining") return;
    try {
      adopt(await loadSnapshot(location, { sources }), signer.snapshot, trigger);
    } catch (error) {
      metrics.reloadOk.set(0);
      failedAt = performance.now();
      if (trigger === "retry") return;
      const failures = toFailures(error).slice(0, MAX_PROBLEMS_RECORDED);
      audit.note({ event: "config.rejected", trigger, problems: failures.map(({ message }) => message) });
      for (const { message, hint } of failures)
        log.error({ hint }, `reload failed, the last good configuration stays: ${message}`);
    }
  }

  function reload(trigger: string): Promise<void> {
    turn = turn.then(() => load(trigger));
    return turn;
  }

  /** Waits for changed files to hold still, but not for long. */
  async function poll(earlier: string, waits: number): Promise<void> {
    await turn;
    const changes = sources.changes();
    const isSettling = changes !== "" && changes !== earlier && waits < 5;
    if (changes !== "" && !isSettling) await reload("change");
    else if (failedAt !== undefined && performance.now() - failedAt > RETRY_MS) await reload("retry");
    if (signer.phase === "draining") return;
    timer = isSettling ? setTimeout(poll, SETTLE_MS, changes, waits + 1) : setTimeout(poll, POLL_MS, "", 0);
  }

  adopt(started, undefined, "start");
  void poll("", 0);
  return {
    reload,
    stop() {
      clearTimeout(timer);
      return turn;
    },
  };
}
