/** Small hidden files in the audit folder, in which a signer remembers things over a restart. They prove nothing. */
import { rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { orUndefined } from "../../shared/failure.js";
import { readBytes } from "../../shared/files/read.js";

const memoPath = (folder: string, name: string): string => join(folder, `.${name}.json`);

/** Undefined if there is none that can be read. */
export function readMemo(folder: string, name: string): unknown {
  return orUndefined(() => JSON.parse(readBytes(memoPath(folder, name)).toString()));
}

/**
 * Gives a way to save a memo, which never rejects. Only one write runs at a time, so that a hung disk cannot take up
 * every I/O thread.
 */
export function memoWriter(folder: string, name: string): (value: unknown) => Promise<void> {
  const path = memoPath(folder, name);
  let waiting: unknown;
  let turn = Promise.resolve();
  async function write(): Promise<void> {
    const text = JSON.stringify(waiting);
    waiting = undefined;
    await writeFile(`${path}.new`, text);
    await rename(`${path}.new`, path);
  }
  return (value) => {
    if (waiting === undefined) turn = turn.then(write).catch(() => {});
    waiting = value;
    return turn;
  };
}
