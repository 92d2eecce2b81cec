import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { basename, dirname, join } from "node:path";
import { toFailure } from "../failure.js";

export const SECRET = 0o600;
export const PUBLIC = 0o644;

export interface Owner {
  uid: number;
  gid: number;
}

/** Makes a folder's list of names durable. */
function syncFolder(path: string): void {
  if (process.platform === "win32") return;
  const fd = fs.openSync(path, "r");
  try {
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** Root hands what it writes to `owner`, so that a command run with sudo locks no service out. */
export function handOver(path: string, owner: Owner | undefined): void {
  if (owner && process.getuid?.() === 0) fs.chownSync(path, owner.uid, owner.gid);
}

/** Creates a file that must not exist yet, and syncs it. A failure leaves no part of it behind. */
export function createFile(path: string, content: string | Uint8Array, mode: number, owner?: Owner): void {
  const fd = fs.openSync(path, "wx", mode);
  try {
    fs.fchmodSync(fd, mode);
    handOver(path, owner);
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

const draftPrefix = (target: string): string => `.draft-${basename(target).slice(0, 64)}-`;

/** Removes what a crash in `replaceFile` left behind. Nobody else may be replacing the file. */
export function removeDrafts(path: string): void {
  const target = fs.realpathSync(path);
  for (const name of fs.readdirSync(dirname(target)))
    if (name.startsWith(draftPrefix(target))) fs.rmSync(join(dirname(target), name));
}

/** Writes a file atomically: a reader, or a crash, sees the old content or the new. Keeps a symlink and the owner. */
export function replaceFile(path: string, content: string | Uint8Array, mode: number): void {
  const old = fs.statSync(path, { throwIfNoEntry: false });
  const target = old ? fs.realpathSync(path) : path;
  const draft = join(dirname(target), draftPrefix(target) + randomBytes(6).toString("hex"));
  try {
    createFile(draft, content, mode, old);
    fs.renameSync(draft, target);
  } catch (error) {
    if (fs.existsSync(draft)) fs.rmSync(draft);
    throw toFailure(error, path);
  }
  syncFolder(dirname(target));
}
