/** How a command writes a file: synced, and never half done. */
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { basename, dirname, join } from "node:path";
import { Failure, toFailure } from "../failure.js";
import { type Access, giveAccess } from "./access.js";

/** Someone else saved the file after it was read. */
export class ChangedMeanwhile extends Failure {
  constructor(path: string) {
    super(
      `${path} was changed while this command ran`,
      "That change is kept, and nothing else was saved. Run the command again.",
    );
  }
}

/** Makes a folder's list of names durable. */
export function syncFolder(path: string): void {
  if (process.platform === "win32") return;
  const fd = fs.openSync(path, "r");
  try {
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** Creates a file that must not exist yet, and syncs it. A failure leaves no part of it behind. */
export function createFile(path: string, content: string | Uint8Array, access: Access): void {
  const fd = fs.openSync(path, "wx", 0o600);
  try {
    giveAccess(path, access);
    fs.writeFileSync(fd, content);
    fs.fsyncSync(fd);
  } catch (error) {
    fs.rmSync(path);
    throw toFailure(error, path);
  } finally {
    fs.closeSync(fd);
  }
  syncFolder(dirname(path));
}

const temporaryPrefix = (target: string): string => `.draft-${basename(target).slice(0, 64)}-`;

/** Removes what a crash in `replaceFile` left behind. Nobody else may be replacing the file. */
export function removeTemporaryFiles(path: string): void {
  const target = fs.realpathSync(path);
  for (const name of fs.readdirSync(dirname(target)))
    if (name.startsWith(temporaryPrefix(target))) fs.rmSync(join(dirname(target), name));
}

/**
 * Writes a file atomically: a reader, or a crash, sees the old content or the new. It keeps a symlink, and by default
 * the file's access. With `expected`, it fails unless the file still holds those bytes.
 */
export function replaceFile(
  path: string,
  content: string | Uint8Array,
  { access = { like: path }, expected }: { access?: Access; expected?: Buffer } = {},
): void {
  const target = fs.existsSync(path) ? fs.realpathSync(path) : path;
  const temporary = join(dirname(target), temporaryPrefix(target) + randomBytes(6).toString("hex"));
  try {
    createFile(temporary, content, access);
    // As late as can be, since an editor takes no lock.
    if (expected && !fs.readFileSync(path).equals(expected)) throw new ChangedMeanwhile(path);
    fs.renameSync(temporary, target);
  } catch (error) {
    if (fs.existsSync(temporary)) fs.rmSync(temporary);
    throw toFailure(error, path);
  }
  syncFolder(dirname(target));
}
