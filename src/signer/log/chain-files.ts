/** The files of one chain, and the lock on their folder. Only one call may be under way. */
import type { Socket } from "node:net";
import { basename, join } from "node:path";
import type { Lock } from "../../shared/files/lock.js";
import type { CheckpointKey } from "../keys/checkpoint-key.js";
import { type ChainState, type Entry, extend } from "./chain.js";
import { takeLock } from "./folder.js";
import { FORMAT, fileName, type Head, type Opening } from "./format.js";
import { FileLost, LogFile } from "./log-file.js";
import { resumeChain } from "./resume.js";

export interface ChainOptions {
  folder: string;
  /** Each file of a call log says so, and a reader can then tell the two logs apart. */
  holds?: "calls" | undefined;
  maxFileSize: number;
  checkpointKey: CheckpointKey | undefined;
  /** Seconds. */
  checkpointInterval: number;
  /** Gets each connection to the folder's lock, which is how commands find the signer. */
  onConnection?: ((socket: Socket) => void) | undefined;
  /** Gets the lines once they are on disk. */
  mirror(lines: string): void;
}

type FileState = { name: "open"; file: LogFile; day: string; opening: Opening } | { name: "closed"; opening: Opening };

const LOCK_CHECK_MS = 250;

class LockLost extends Error {
  readonly code = "lock_lost";
}

export class ChainFiles {
  readonly #options: ChainOptions;
  #lock: Lock;
  #lockCheckedAt = 0;
  #chain: ChainState;
  /** `opening` is the reason that the first line of the file gives, or will give. */
  #current: FileState = { name: "closed", opening: "start" };

  constructor(options: ChainOptions, lock: Lock, head: Head) {
    this.#options = options;
    this.#lock = lock;
    this.#chain = { ...head, unsignedSince: undefined };
  }

  get seq(): number {
    return this.#chain.seq;
  }

  get head(): Head {
    return this.#chain;
  }

  holdsFolder(): Promise<boolean> {
    return this.#lock.held();
  }

  get #file(): LogFile | undefined {
    return this.#current.name === "open" ? this.#current.file : undefined;
  }

  /** Resolves once the entries are on disk. With none, it writes a checkpoint if one is due. */
  async write(entries: Entry[], now: number): Promise<void> {
    if (performance.now() - this.#lockCheckedAt > LOCK_CHECK_MS) await this.#checkLock();
    const lines: Entry[] = this.#isCheckpointDue(now) ? ["checkpoint", ...entries] : entries;
    if (lines.length === 0) return this.#file?.checkInPlace();
    const file = await this.#openFile(now);
    if (file.size > 0) return this.#append(file, lines, now);
    // The verifier demands this checkpoint. Within a file's first block, no crash can part it from the opening.
    const { holds } = this.#options;
    const opened: Entry = { event: "log.opened", format: FORMAT, reason: this.#current.opening, holds };
    return this.#append(file, [opened, "checkpoint", ...lines], now);
  }

  /** Brings the folder and the file back to the last state that was known to be on disk. `note` gets what was found. */
  async recover(note: (entry: Entry) => void): Promise<void> {
    if (!(await this.#lock.held())) await this.#lockAgain(note);
    const file = this.#file;
    try {
      await file?.undoFailedAppend();
      await file?.checkInPlace();
    } catch (error) {
      if (!file || !(error instanceof FileLost)) throw error;
      note({ event: "log.lost", file: basename(file.path), lastSeq: this.seq });
      await this.#closeFile("recovery");
    }
  }

  async undoFailedWrite(): Promise<void> {
    await this.#file?.undoFailedAppend();
  }

  async close(): Promise<void> {
    await this.#file?.close();
    this.#lock.release();
  }

  #isCheckpointDue(now: number): boolean {
    const { checkpointKey, checkpointInterval } = this.#options;
    const { unsignedSince = now } = this.#chain;
    return checkpointKey !== undefined && Math.abs(now - unsignedSince) >= checkpointInterval * 1000;
  }

  /** The open file, or a new one when that is full or from another day. */
  async #openFile(now: number): Promise<LogFile> {
    const day = new Date(now).toISOString().slice(0, 10);
    const current = this.#current;
    if (current.name === "open") {
      const { file } = current;
      const hasRoom = file.size < this.#options.maxFileSize && current.day === day;
      if (hasRoom || file.size === 0) return file;
      await this.#append(file, ["checkpoint"], now);
      await this.#closeFile(current.day === day ? "size" : "day");
    }
    const file = await LogFile.create(join(this.#options.folder, fileName(this.seq + 1, day)));
    this.#current = { name: "open", file, day, opening: this.#current.opening };
    return file;
  }

  async #append(file: LogFile, entries: Entry[], now: number): Promise<void> {
    const { text, state } = extend(this.#chain, entries, now, this.#options.checkpointKey);
    if (text === "") return;
    await file.append(text);
    this.#chain = state;
    this.#options.mirror(text);
  }

  async #closeFile(nextOpening: Opening): Promise<void> {
    const file = this.#file;
    this.#current = { name: "closed", opening: nextOpening };
    await file?.close();
  }

  async #checkLock(): Promise<void> {
    if (!(await this.#lock.held())) throw new LockLost();
    this.#lockCheckedAt = performance.now();
  }

  async #lockAgain(note: (entry: Entry) => void): Promise<void> {
    const lock = await takeLock(this.#options.folder, this.#options.onConnection);
    this.#lock.release();
    this.#lock = lock;
    // Another signer may have continued the chain meanwhile.
    const { head, notes } = resumeChain(this.#options.folder);
    if (head.seq <= this.seq) return;
    this.#chain = { ...head, unsignedSince: undefined };
    for (const entry of notes) note(entry);
    await this.#closeFile("start");
  }
}
