/** The queue in front of the chain. Events that arrive during one sync share the next. */
import { errorCode, toFailure } from "../../shared/failure.js";
import type { Entry } from "./chain.js";
import { ChainFiles, type ChainOptions } from "./chain-files.js";
import { takeLock } from "./folder.js";
import type { Head } from "./format.js";
import { resumeChain } from "./resume.js";

export interface WriterOptions extends ChainOptions {
  now(): number;
  /** Told the cause when writing stops working, and undefined when it works again. */
  onHealth(cause: string | undefined): void;
}

const WRITE_PATIENCE_MS = 2000;
const MAX_BATCH = 500;
/** Bounds the queue during a fault. A healthy log drains it, and takes however many records a configuration needs. */
const MAX_NOTES = 100_000;
const HUNG = "write_hung";

interface Queued {
  entry: Entry;
  /** Absent for a note, which waits out a fault instead of failing. */
  settle?: (written: boolean) => void;
}

/** A write that fails or hangs leads to `failed`. Each tick then tries to recover, which leads back to `healthy`. */
type State = { name: "healthy" } | { name: "failed"; cause: string; since: string; refused: number };

export class AuditWriter {
  readonly #options: WriterOptions;
  readonly #files: ChainFiles;
  #state: State = { name: "healthy" };
  #queue: Queued[];
  /** Notes that found no room during a fault, and that no `log.recovered` has counted yet. */
  #dropped = 0;
  /** The one run of writes that is under way. */
  #writing: Promise<void> | undefined;

  private constructor(options: WriterOptions, files: ChainFiles, notes: Entry[]) {
    this.#options = options;
    this.#files = files;
    this.#queue = notes.map((entry) => ({ entry }));
  }

  static async open(options: WriterOptions): Promise<AuditWriter> {
    const lock = await takeLock(options.folder, options.onConnection);
    try {
      const { head, notes } = resumeChain(options.folder);
      return new AuditWriter(options, new ChainFiles(options, lock, head), notes);
    } catch (error) {
      lock.release();
      throw error;
    }
  }

  /** Why nothing can be written just now, if that is so. */
  get fault(): string | undefined {
    return this.#state.name === "failed" ? this.#state.cause : undefined;
  }

  get seq(): number {
    return this.#files.seq;
  }

  /** Of what is on disk. */
  get head(): Head {
    return this.#files.head;
  }

  holdsFolder(): Promise<boolean> {
    return this.#files.holdsFolder();
  }

  /** True once the event, and every one before it, is on disk. False, and quickly, if that cannot be promised. */
  record(entry: Entry): Promise<boolean> {
    if (this.#state.name === "failed") {
      this.#state.refused++;
      return Promise.resolve(false);
    }
    return new Promise((settle) => {
      this.#queue.push({ entry, settle });
      this.tick();
    });
  }

  /** For events that happen whether or not they can be recorded. They are kept through a fault. */
  note(entry: Entry): void {
    if (this.#state.name === "healthy") {
      this.#queue.push({ entry });
      this.tick();
    } else if (this.#queue.length < MAX_NOTES) {
      this.#queue.push({ entry });
    } else {
      this.#dropped++;
    }
  }

  /** Call it at least every second: it notices a lost file, writes checkpoints that are due, and retries after a fault. */
  tick(): void {
    // Starting on the next turn of the event loop lets all that arrived in this one share the sync.
    this.#writing ??= new Promise(setImmediate).then(() => this.#writeQueue());
  }

  /** Writes what is queued and a last checkpoint. If that fails, `fault` says why. */
  async close(): Promise<void> {
    await new Promise((settle) => {
      this.#queue.push({ entry: "checkpoint", settle });
      if (this.#writing && this.fault === HUNG) settle(false);
      this.tick();
    });
    if (this.fault === HUNG) return;
    await this.#writing;
    await this.#files.close();
  }

  async #writeQueue(): Promise<void> {
    do {
      const batch = this.#queue.splice(0, MAX_BATCH);
      const isWritten = await this.#writeBatch(batch);
      for (const { settle } of batch) settle?.(isWritten);
    } while (this.#hasUrgentWork());
    this.#writing = undefined;
  }

  /** After a failure, notes wait for the next tick. */
  #hasUrgentWork(): boolean {
    return this.#state.name === "healthy" ? this.#queue.length > 0 : this.#queue.some(({ settle }) => settle);
  }

  async #writeBatch(batch: Queued[]): Promise<boolean> {
    const entries = batch.map(({ entry }) => entry);
    const watchdog = setTimeout(() => this.#fail(HUNG, batch), WRITE_PATIENCE_MS);
    try {
      if (this.#state.name === "failed") await this.#recoverAndWrite(this.#state, entries);
      else await this.#files.write(entries, this.#options.now());
      return true;
    } catch (error) {
      this.#fail(errorCode(error) ?? toFailure(error).message, batch);
      this.#queue.unshift(...batch.filter(({ settle }) => !settle));
      // At once, since the signer may be stopped before it tries again.
      await this.#files.undoFailedWrite().catch(() => {});
      return false;
    } finally {
      clearTimeout(watchdog);
    }
  }

  async #recoverAndWrite(failed: State & { name: "failed" }, entries: Entry[]): Promise<void> {
    await this.#files.recover((entry) => this.note(entry));
    const { since, refused, cause } = failed;
    const dropped = this.#dropped;
    const recovered: Entry = { event: "log.recovered", since, refused, dropped, cause };
    await this.#files.write([recovered, ...entries], this.#options.now());
    this.#dropped -= dropped;
    // A write that hung on the way, or a note that was dropped during it, needs a record of its own in the next round.
    if (this.#state !== failed || this.#dropped > 0) return;
    this.#state = { name: "healthy" };
    this.#options.onHealth(undefined);
  }

  #fail(cause: string, batch: Queued[]): void {
    const isNews = this.fault !== cause;
    if (this.#state.name === "failed") this.#state = { ...this.#state, cause };
    else this.#state = { name: "failed", cause, since: new Date(this.#options.now()).toISOString(), refused: 0 };
    for (const { settle } of [...batch, ...this.#queue]) settle?.(false);
    this.#queue = this.#queue.filter(({ settle }) => !settle);
    if (isNews) this.#options.onHealth(cause);
  }
}
