/** Keeps the running signer on what its files say now. */
import type { Server } from "node:https";
import { toFailure } from "../../shared/failure.js";
import type { Sources } from "../../shared/files/sources.js";
import { blockRecords } from "../blocks/file.js";
import { tlsOptions } from "../http/tls/connections.js";
import type { AuditWriter } from "../log/writer.js";
import type { Health } from "../ops/health.js";
import type { Order } from "../ops/questions.js";
import type { Signer } from "../signer.js";
import type { Authors } from "./authors.js";
import { changesBetween } from "./load/changes.js";
import { type Loaded, reloadFiles, type Snapshot, withBlocks } from "./load/snapshot.js";
import type { Location } from "./location.js";
import type { PieceCache } from "./yaml/values.js";

const POLL_MS = 400;
/** Files that belong together, such as a certificate and its key, are seldom written in one instant. */
const SETTLE_MS = 100;
const MAX_SETTLE_WAITS = 5;
/** A fault can end with no change to a file: a certificate that was not valid yet. */
const RETRY_MS = 30_000;

/** `retry` is a load that no change asked for: after a fault, or when a certificate or a CRL begins or ends. */
type Trigger = "start" | "signal" | "change" | "retry";

export interface Reloader {
  reload(trigger: Trigger): Promise<void>;
  /** Resolves once the signer has loaded its files as they are now. */
  catchUp(): Promise<void>;
  /** At once, and apart from any load, which may be slow or hang. */
  block(order: Order): void;
  stop(): Promise<void>;
}

export interface ReloadOptions {
  location: Location;
  sources: Sources;
  cache?: PieceCache;
  server: Server;
  audit: AuditWriter;
  authors: Authors;
  health: Health;
}

/** Records the snapshot that the signer started with, and then watches for the next. */
export function startReloader(signer: Signer, options: ReloadOptions): Reloader {
  const { location, sources, server, audit, authors, health } = options;
  const { log, metrics, blocks } = signer;
  let turn = Promise.resolve();
  let timer: NodeJS.Timeout | undefined;
  let loadedAt = performance.now();
  let isStopped = false;

  function announce({ sha256, written, mistakes, warnings }: Snapshot, trigger: Trigger, changes: number): void {
    if (mistakes.length > 0) {
      audit.note({ event: "config.rejected", trigger, problems: mistakes.map(({ message }) => message) });
      const outcome = "the last good configuration stays, less what the new one takes away";
      for (const { message, hint } of mistakes) log.error({ hint }, `reload failed, ${outcome}: ${message}`);
      return;
    }
    const needsRestart = health.needsRestart();
    audit.note({ event: "config.loaded", trigger, sha256, changes, needsRestart, revision: written.revision });
    metrics.loadedAt.set(signer.now() / 1000);
    log.info({ trigger, changes }, "configuration loaded");
    for (const { message, hint } of warnings) log.warn({ hint }, message);
    if (needsRestart.length > 0) {
      log.warn({ settings: needsRestart }, "these settings take effect only after a restart");
    }
  }

  /** Synchronous, so that in the log each assertion stands after the records of the snapshot that granted it. */
  function adopt(loaded: Loaded, earlier: Snapshot | undefined, trigger: Trigger): void {
    blocks.takeUp(loaded, signer.now());
    const snapshot = withBlocks(loaded, blocks.ids);
    signer.snapshot = snapshot;
    const changes = changesBetween(earlier, snapshot);
    const isNews = trigger !== "retry" || changes.length > 0 || snapshot.readSha256 !== earlier?.readSha256;
    if (isNews) announce(snapshot, trigger, changes.length);
    authors.record(
      snapshot.journal,
      snapshot.written.revision,
      changes.length > 0 && (trigger === "change" || trigger === "signal"),
    );
    for (const change of changes) audit.note(change);
    signer.certificates.keepOnly(snapshot.settings.clients);
    metrics.reloadOk.set(Number(snapshot.faults.length === 0));
    metrics.needsRestart.set(Number(health.needsRestart().length > 0));
    health.probeKeys();
    health.report();
    sources.sweep();
    if (earlier) server.setSecureContext(tlsOptions(snapshot.tls));
  }

  function block(order: Order): void {
    const earlier = signer.snapshot;
    blocks.begin(blockRecords.parse(order.blocks));
    signer.snapshot = withBlocks(earlier, blocks.ids);
    health.awaitEdit();
    if (order.claim) authors.announce(order.claim);
    for (const change of changesBetween(earlier, signer.snapshot)) audit.note(change);
  }

  async function load(trigger: Trigger): Promise<void> {
    try {
      adopt(await reloadFiles(location, signer.snapshot, options), signer.snapshot, trigger);
    } catch (error) {
      metrics.reloadOk.set(0);
      log.error({ cause: toFailure(error).message }, "a reload failed unexpectedly");
    }
    loadedAt = performance.now();
  }

  /** Loads take turns. Each decides only when its turn has come whether it is still needed. */
  function inTurn(trigger: Trigger, isNeeded: () => boolean): Promise<void> {
    turn = turn.then(() => (!isStopped && isNeeded() ? load(trigger) : undefined));
    return turn;
  }

  function isRetryDue(): boolean {
    const { faults, tls } = signer.snapshot;
    if (signer.now() < tls.span.since || signer.now() >= tls.span.until) return true;
    return faults.length > 0 && performance.now() - loadedAt > RETRY_MS;
  }

  async function catchUp(): Promise<void> {
    await inTurn("change", () => sources.changes() !== "");
    await inTurn("retry", isRetryDue);
  }

  /** Waits for changed files to hold still, but not for long. */
  async function poll(earlier: string, waits: number): Promise<void> {
    await turn;
    const changes = sources.changes();
    const isSettling = changes !== "" && changes !== earlier && waits < MAX_SETTLE_WAITS;
    if (changes === "") await inTurn("retry", isRetryDue);
    else if (!isSettling) await catchUp();
    if (isStopped) return;
    timer = isSettling ? setTimeout(poll, SETTLE_MS, changes, waits + 1) : setTimeout(poll, POLL_MS, "", 0);
  }

  adopt(signer.snapshot, undefined, "start");
  void poll("", 0);
  return {
    reload: (trigger) => inTurn(trigger, () => true),
    catchUp,
    block,
    stop() {
      isStopped = true;
      clearTimeout(timer);
      return turn;
    },
  };
}
