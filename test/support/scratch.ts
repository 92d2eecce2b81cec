import { mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, onTestFinished } from "vitest";

const atEnd: (() => unknown)[] = [];

afterAll(async () => {
  for (const undo of atEnd.reverse()) await undo();
});

/** Runs `undo` after the current test, or after the file when called from a hook. */
export function cleanUp(undo: () => unknown) {
  try {
    onTestFinished(async () => void (await undo()));
  } catch {
    atEnd.push(undo);
  }
}

export function tempFolder() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "line-signer-")));
  atEnd.unshift(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
