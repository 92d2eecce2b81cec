import { type FileHandle, open, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { errorCode } from "../../shared/failure.js";

/** The file was deleted, moved, cut or written to by someone else. */
export class FileLost extends Error {
  readonly code = "file_lost";
}

/** One file of the log, open for appending. No call blocks the event loop, and only one may be under way. */
export class LogFile {
  readonly path: string;
  /** The bytes that are known to be on disk. */
  size = 0;
  readonly #handle: FileHandle;
  readonly #identity: string;
  #attempted = 0;

  private constructor(path: string, handle: FileHandle, identity: string) {
    this.path = path;
    this.#handle = handle;
    this.#identity = identity;
  }

  static async create(path: string): Promise<LogFile> {
    // An empty file may be left from an attempt that failed. One with content fails `checkInPlace`.
    const handle = await open(path, "a", 0o640);
    try {
      const { dev, ino, size } = await handle.stat();
      if (size > 0) throw new FileLost();
      if (process.platform !== "win32") {
        const folder = await open(dirname(path), "r");
        await folder.sync().finally(() => folder.close());
      }
      return new LogFile(path, handle, `${dev}:${ino}`);
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  /** Resolves once the text is on disk, in a file that is still where an auditor will look. */
  async append(text: string): Promise<void> {
    const bytes = Buffer.from(text);
    this.#attempted = bytes.length;
    for (let done = 0; done < bytes.length; ) done += (await this.#handle.write(bytes, done)).bytesWritten;
    const size = this.size + bytes.length;
    // Both must have ended before a failure is reported, since only one call may be under way.
    const outcomes = await Promise.allSettled([this.#handle.datasync(), this.checkInPlace(size)]);
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
    this.size = size;
    this.#attempted = 0;
  }

  async checkInPlace(size: number = this.size): Promise<void> {
    const found = await stat(this.path).catch((error) => {
      throw errorCode(error) === "ENOENT" ? new FileLost() : error;
    });
    if (`${found.dev}:${found.ino}` !== this.#identity || found.size !== size) throw new FileLost();
  }

  /** Takes back what a failed append left, for which no assertion was sent. Anyone else's bytes stay, as evidence. */
  async undoFailedAppend(): Promise<void> {
    const surplus = (await this.#handle.stat()).size - this.size;
    if (surplus > 0 && surplus <= this.#attempted) {
      await this.#handle.truncate(this.size);
      await this.#handle.datasync();
    }
    this.#attempted = 0;
  }

  close(): Promise<void> {
    return this.#handle.close();
  }
}
