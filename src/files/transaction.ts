import { existsSync, mkdirSync, rmdirSync, rmSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { readBytes } from "./read.js";
import { createFile, handOver, type Owner, replaceFile } from "./write.js";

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

  /** Adds the undoing of something that is not a file. */
  onFailure(undo: () => Promise<unknown>): void {
    this.#undo.push(() => undo().catch(() => {}));
  }

  folder(path: string, owner?: Owner): void {
    if (existsSync(path)) return;
    this.folder(dirname(path), owner);
    mkdirSync(path, 0o755);
    this.#undo.push(() => rmdirSync(path));
    handOver(path, owner);
  }

  /** Fails if the file exists. */
  create(path: string, content: string, mode: number, owner?: Owner): void {
    this.folder(dirname(path), owner);
    createFile(path, content, mode, owner);
    this.#undo.push(() => rmSync(path));
  }

  /** Replaces a file's content atomically, and keeps its mode unless given one. */
  replace(path: string, content: string, mode?: number): void {
    const old = readBytes(path);
    const oldMode = statSync(path).mode & 0o777;
    replaceFile(path, content, mode ?? oldMode);
    this.#undo.push(() => replaceFile(path, old, oldMode));
  }
}
