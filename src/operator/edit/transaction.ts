import { existsSync, mkdirSync, rmdirSync, rmSync } from "node:fs";
import { dirname } from "node:path";
import { type Access, giveAccess } from "../../shared/files/access.js";
import { readBytes } from "../../shared/files/read.js";
import { createFile, replaceFile, syncFolder } from "../../shared/files/write.js";

/** File writes that are all taken back if the command fails. */
export class Transaction {
  readonly #undo: (() => unknown)[] = [];

  static async run<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    const transaction = new Transaction();
    try {
      return await work(transaction);
    } catch (error) {
      for (const undo of transaction.#undo.reverse()) await undo();
      throw error;
    }
  }

  get isEmpty(): boolean {
    return this.#undo.length === 0;
  }

  /** Adds the undoing of something that is not a file. */
  onFailure(undo: () => Promise<unknown>): void {
    this.#undo.push(() => undo().catch(() => {}));
  }

  /** For a file that follows another's access, each new folder follows the one above it. */
  #makeFolder(path: string, followsParent: boolean): void {
    if (existsSync(path)) return;
    this.#makeFolder(dirname(path), followsParent);
    mkdirSync(path, 0o755);
    this.#undo.push(() => rmdirSync(path));
    if (followsParent) giveAccess(path, { like: dirname(path) });
    syncFolder(dirname(path));
  }

  /** Fails if the file exists. */
  create(path: string, content: string, access: Access): void {
    this.#makeFolder(dirname(path), access.like !== undefined);
    createFile(path, content, access);
    this.#undo.push(() => rmSync(path));
  }

  /** Replaces a file's content atomically, if it still holds `old`. */
  replace(path: string, content: string | Buffer, old: Buffer = readBytes(path)): void {
    replaceFile(path, content, { expected: old });
    this.#undo.push(() => replaceFile(path, old));
  }
}
