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

const POLL_MS = 400;
/** Files that belong together, such as a certificate and its key, are seldom written in one instant. */
const SETTLE_MS = 100;
const MAX_SETTLE_WAITS = 5;
/** A fault can end with no change to a file: a certificate that was not valid yet. */
const RETRY_MS = 30_000;

/** `retry` is a load that no change asked for: after a fault, or when a certificate or a CRL begins or ends. */
type Trigger = "start" | "signal" | "change" | "retry";

export interface ReloadOptions {
  location: Location;
  sources: Sources;
  server: Server;
  audit: AuditWriter;
  authors: Authors;
  health: Health;
}

export class Reloader {
  readonly #signer: Signer;
  readonly #options: ReloadOptions;
  /** Resolves when the loads that were asked for have ended. One runs at a time. */
  #queue = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #loadedAt = performance.now();
  #isStopped = false;

  constructor(signer: Signer, options: ReloadOptions) {
    this.#signer = signer;
    this.#options = options;
  }

  /** Records the snapshot that the signer started with, and then watches for the next. */
  start(): void {
    this.#adopt(this.#signer.snapshot, undefined, "start");
    void this.#poll();
  }

  reload(trigger: Trigger): Promise<void> {
    return this.#enqueue(trigger, () => true);
  }

  /** Resolves once the signer has loaded its files as they are now. */
  async catchUp(): Promise<void> {
    await this.#enqueue("change", () => this.#options.sources.changes() !== "");
    await this.#enqueue("retry", () => this.#isRetryDue());
  }

  /** At once, and apart from any load, which may be slow or hang. */
  block(order: Order): void {
    const signer = this.#signer;
    const { audit, authors, health } = this.#options;
    const earlier = signer.snapshot;
    signer.blocks.begin(blockRecords.parse(order.blocks));
    signer.snapshot = withBlocks(earlier, signer.blocks.ids);
    health.awaitEdit();
    if (order.claim) authors.announce(order.claim);
    for (const change of changesBetween(earlier, signer.snapshot)) audit.note(change);
  }

  stop(): Promise<void> {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    return this.#queue;
  }

  /** Waits for changed files to hold still, but not for long. `earlier` is what the last poll found changed. */
  async #poll(earlier = "", waits = 0): Promise<void> {
    await this.#queue;
    const changes = this.#options.sources.changes();
    const isSettling = changes !== "" && changes !== earlier && waits < MAX_SETTLE_WAITS;
    if (changes === "") await this.#enqueue("retry", () => this.#isRetryDue());
    else if (!isSettling) await this.catchUp();
    if (this.#isStopped) return;
    if (isSettling) this.#timer = setTimeout(() => this.#poll(changes, waits + 1), SETTLE_MS);
    else this.#timer = setTimeout(() => this.#poll(), POLL_MS);
  }

  #isRetryDue(): boolean {
    const { faults, tls } = this.#signer.snapshot;
    const now = this.#signer.now();
    if (now < tls.span.since || now >= tls.span.until) return true;
    return faults.length > 0 && performance.now() - this.#loadedAt > RETRY_MS;
  }

  /** Each load decides only when its turn has come whether it is still needed. */
  #enqueue(trigger: Trigger, isNeeded: () => boolean): Promise<void> {
    this.#queue = this.#queue.then(async () => {
      if (!this.#isStopped && isNeeded()) await this.#load(trigger);
    });
    return this.#queue;
  }

  async #load(trigger: Trigger): Promise<void> {
    const signer = this.#signer;
    try {
      const loaded = await reloadFiles(this.#options.location, signer.snapshot, this.#options);
      // A block may have replaced `signer.snapshot` during the load.
      this.#adopt(loaded, signer.snapshot, trigger);
    } catch (error) {
      signer.metrics.reloadOk.set(0);
      signer.log.error({ cause: toFailure(error).message }, "a reload failed unexpectedly");
    }
    this.#loadedAt = performance.now();
  }

  /** Synchronous, so that in the log each assertion stands after the records of the snapshot that granted it. */
  #adopt(loaded: Loaded, earlier: Snapshot | undefined, trigger: Trigger): void {
    const signer = this.#signer;
    const { sources, server, health } = this.#options;
    signer.blocks.takeUp(loaded, signer.now());
    const snapshot = withBlocks(loaded, signer.blocks.ids);
    signer.snapshot = snapshot;
    this.#record(snapshot, earlier, trigger);
    signer.certificateUsage.keepOnly(snapshot.settings.clients);
    signer.metrics.reloadOk.set(Number(snapshot.faults.length === 0));
    signer.metrics.needsRestart.set(Number(health.needsRestart().length > 0));
    health.probeKeys();
    health.report();
    sources.sweep();
    if (earlier) server.setSecureContext(tlsOptions(snapshot.tls));
  }

  /** Writes that there was a load, then who made its changes, and then the changes. */
  #record(snapshot: Snapshot, earlier: Snapshot | undefined, trigger: Trigger): void {
    const { audit, authors } = this.#options;
    const changes = changesBetween(earlier, snapshot);
    const isIdleRetry = trigger === "retry" && changes.length === 0 && snapshot.readSha256 === earlier?.readSha256;
    if (!isIdleRetry) {
      if (snapshot.mistakes.length > 0) this.#recordRejected(snapshot, trigger);
      else this.#recordLoaded(snapshot, trigger, changes.length);
    }
    const wasEdited = changes.length > 0 && (trigger === "change" || trigger === "signal");
    authors.record(snapshot.journal, snapshot.written.revision, wasEdited);
    for (const change of changes) audit.note(change);
  }

  #recordRejected({ mistakes }: Snapshot, trigger: Trigger): void {
    this.#options.audit.note({ event: "config.rejected", trigger, problems: mistakes.map(({ message }) => message) });
    const outcome = "the last good configuration stays, less what the new one takes away";
    for (const { message, hint } of mistakes) this.#signer.log.error({ hint }, `reload failed, ${outcome}: ${message}`);
  }

  #recordLoaded({ sha256, written, warnings }: Snapshot, trigger: Trigger, changes: number): void {
    const { log, metrics } = this.#signer;
    const { audit, health } = this.#options;
    const needsRestart = health.needsRestart();
    audit.note({ event: "config.loaded", trigger, sha256, changes, needsRestart, revision: written.revision });
    metrics.loadedAt.set(this.#signer.now() / 1000);
    log.info({ trigger, changes }, "configuration loaded");
    for (const { message, hint } of warnings) log.warn({ hint }, message);
    if (needsRestart.length > 0) {
      log.warn({ settings: needsRestart }, "these settings take effect only after a restart");
    }
  }
}

export function startReloader(signer: Signer, options: ReloadOptions): Reloader {
  const reloader = new Reloader(signer, options);
  reloader.start();
  return reloader;
}
