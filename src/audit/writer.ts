/** Writes the chain. Events that arrive during one sync share the next. */
import type { Socket } from "node:net";
import { basename, join } from "node:path";
import { errorCode, toFailure } from "../failure.js";
import type { Lock } from "../files/lock.js";
import type { CheckpointKey } from "../keys/checkpoint-key.js";
import { type ChainState, type Entry, extend } from "./chain.js";
import { takeLock } from "./folder.js";
import { FORMAT, fileName, type Opening } from "./format.js";
import { FileLost, LogFile } from "./log-file.js";
import { resumeChain } from "./resume.js";

export interface WriterOptions {
  folder: string;
  maxFileSize: number;
  checkpointKey: CheckpointKey | undefined;
  /** Seconds. */
  checkpointInterval: number;
  now(): number;
  /** Gets each connection to the folder's lock, which is how commands find the signer. */
  onConnection?: ((socket: Socket) => void) | undefined;
  /** Gets the lines once they are on disk. */
  mirror(lines: string): void;
  /** Told the cause when writing stops working, and undefined when it works again. */
  onHealth(cause: string | undefined): void;
}

const WRITE_PATIENCE_MS = 2000;
const LOCK_CHECK_MS = 250;
const MAX_BATCH = 500;
const MAX_NOTES = 100_000;

interface Queued {
  entry: Entry;
  /** Absent for a note, which waits out a fault instead of failing. */
  settle?: (written: boolean) => void;
}

export class AuditWriter {
  readonly #options: WriterOptions;
  #lock: Lock;
  #lockCheckedAt = 0;
  #state: ChainState;
  #file: LogFile | undefined;
  #day = "";
  #opening: Opening = "start";
  #queue: Queued[] = [];
  #running: Promise<void> | undefined;
  #fault: { cause: string; since: string; refused: number } | undefined;

  private constructor(options: WriterOptions, lock: Lock, state: ChainState) {
    this.#options = options;
    this.#lock = lock;
    this.#state = state;
  }

  static async open(options: WriterOptions): Promise<AuditWriter> {
    const lock = await takeLock(options.folder, options.onConnection);
    try {
      const { head, notes } = resumeChain(options.folder);
      const writer = new AuditWriter(options, lock, { ...head, unsignedSince: undefined });
      writer.#queue = notes.map((entry) => ({ entry }));
      return writer;
    } catch (error) {
      lock.release();
      throw error;
    }
  }

  /** Why nothing can be written just now, if that is so. */
  get fault(): string | undefined {
    return this.#fault?.cause;
  }

  get seq(): number {
    return this.#state.seq;
  }

  /** True once the event, and every one before it, is on disk. False, and quickly, if that cannot be promised. */
  record(entry: Entry): Promise<boolean> {
    if (this.#fault) {
      this.#fault.refused++;
      return Promise.resolve(false);
    }
    return new Promise((settle) => {
      this.#queue.push({ entry, settle });
      this.tick();
    });
  }

  /** For events that happen whether or not they can be recorded. They are kept through a fault. */
  note(entry: Entry): void {
    if (this.#queue.length < MAX_NOTES) this.#queue.push({ entry });
    else if (this.#fault) this.#fault.refused++;
    if (!this.#fault) this.tick();
  }

  /** Call it at least every second: it notices a lost file, writes checkpoints that are due, and retries after a fault. */
  tick(): void {
    // Starting on the next turn of the event loop lets all that arrived in this one share the sync.
    this.#running ??= new Promise(setImmediate).then(() => this.#drain());
  }

  /** Writes what is queued and a last checkpoint. If that fails, `fault` says why. */
  async close(): Promise<void> {
    await new Promise((settle) => {
      this.#queue.push({ entry: "checkpoint", settle });
      if (this.#running && this.#fault?.cause === "write_hung") settle(false);
      this.tick();
    });
    if (this.#fault?.cause === "write_hung") return;
    await this.#running;
    await this.#file?.close();
    this.#lock.release();
  }

  async #drain(): Promise<void> {
    do {
      const batch = this.#queue.splice(0, MAX_BATCH);
      const watchdog = setTimeout(() => this.#fail("write_hung", batch), WRITE_PATIENCE_MS);
      try {
        await this.#write(batch.map(({ entry }) => entry));
        for (const { settle } of batch) settle?.(true);
      } catch (error) {
        this.#fail(errorCode(error) ?? toFailure(error).message, batch);
        this.#queue.unshift(...batch.filter(({ settle }) => !settle));
        // At once, since the signer may be stopped before it tries again.
        await this.#file?.undoFailedAppend().catch(() => {});
      } finally {
        clearTimeout(watchdog);
      }
    } while (this.#fault ? this.#queue.some(({ settle }) => settle) : this.#queue.length > 0);
    this.#running = undefined;
  }

  #fail(cause: string, batch: Queued[]): void {
    const isNews = this.#fault?.cause !== cause;
    this.#fault = { since: new Date(this.#options.now()).toISOString(), refused: 0, ...this.#fault, cause };
    for (const { settle } of [...batch, ...this.#queue]) settle?.(false);
    this.#queue = this.#queue.filter(({ settle }) => !settle);
    if (isNews) this.#options.onHealth(cause);
  }

  async #write(entries: Entry[]): Promise<void> {
    const { maxFileSize, checkpointInterval } = this.#options;
    const now = this.#options.now();
    const fault = this.#fault;
    if (fault) await this.#mend();
    else if (performance.now() - this.#lockCheckedAt > LOCK_CHECK_MS) await this.#checkLock();

    const lines: Entry[] = fault ? [{ event: "log.recovered", ...fault }, ...entries] : entries;
    const { unsignedSince = now } = this.#state;
    if (this.#options.checkpointKey && Math.abs(now - unsignedSince) >= checkpointInterval * 1000)
      lines.unshift("checkpoint");
    if (lines.length === 0) return this.#file?.checkInPlace();

    const day = new Date(now).toISOString().slice(0, 10);
    if (this.#file?.size && (this.#file.size >= maxFileSize || this.#day !== day)) {
      await this.#append(this.#file, ["checkpoint"], now);
      await this.#leaveFile(this.#day === day ? "size" : "day");
    }
    if (!this.#file) {
      this.#file = await LogFile.create(join(this.#options.folder, fileName(this.#state.seq + 1, day)));
      this.#day = day;
    }
    // The verifier demands this checkpoint. Within a file's first block, no crash can part it from the opening.
    if (this.#file.size === 0)
      lines.unshift({ event: "log.opened", format: FORMAT, reason: this.#opening }, "checkpoint");
    await this.#append(this.#file, lines, now);
    // A write that hung on the way leaves a fault of its own, for the next round.
    if (fault && this.#fault === fault) {
      this.#fault = undefined;
      this.#options.onHealth(undefined);
    }
  }

  async #append(file: LogFile, entries: Entry[], now: number): Promise<void> {
    const { text, state } = extend(this.#state, entries, now, this.#options.checkpointKey);
    if (text === "") return;
    await file.append(text);
    this.#state = state;
    this.#options.mirror(text);
  }

  async #leaveFile(reason: Opening): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    this.#opening = reason;
    await file?.close();
  }

  async #checkLock(): Promise<void> {
    if (!(await this.#lock.held())) throw Object.assign(new Error(), { code: "lock_lost" });
    this.#lockCheckedAt = performance.now();
  }

  /** Brings the folder and the file back to the last state that was known to be on disk. */
  async #mend(): Promise<void> {
    if (!(await this.#lock.held())) {
      const lock = await takeLock(this.#options.folder, this.#options.onConnection);
      this.#lock.release();
      this.#lock = lock;
      // Another signer may have continued the chain meanwhile.
      const { head, notes } = resumeChain(this.#options.folder);
      if (head.seq > this.#state.seq) {
        this.#state = { ...head, unsignedSince: undefined };
        for (const entry of notes) this.note(entry);
        await this.#leaveFile("start");
      }
    }
    const file = this.#file;
    try {
      await file?.undoFailedAppend();
      await file?.checkInPlace();
    } catch (error) {
      if (!file || !(error instanceof FileLost)) throw error;
      this.note({ event: "log.lost", file: basename(file.path), lastSeq: this.#state.seq });
      await this.#leaveFile("recovery");
    }
  }
}
