/** The audit folder: whether it can be written, and the lock that the signer holds on it. */
import { accessSync, constants, existsSync, statSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import type { Socket } from "node:net";
import { dirname } from "node:path";
import { Failure, toFailure } from "../../shared/failure.js";
import { type Lock, lockFolder } from "../../shared/files/lock.js";

export const LOCK_NAME = "audit";
const LOCK_PATIENCE_MS = 1000;

class FolderInUse extends Failure {
  readonly code = "locked_by_another_signer";
}

/** The audit folder need not exist yet, as long as it can be made. */
export function checkWritable(folder: string): void {
  if (!existsSync(folder)) {
    checkWritable(dirname(folder));
    return;
  }
  if (!statSync(folder).isDirectory()) {
    throw new Failure(`${folder} is not a folder`, "Name a folder for the audit log.");
  }
  try {
    accessSync(folder, constants.W_OK);
  } catch (error) {
    throw toFailure(error, folder);
  }
}

/** It waits a moment, since a command that finds no signer holds the lock while it stores a block. */
export async function takeLock(folder: string, onConnection?: (socket: Socket) => void): Promise<Lock> {
  await mkdir(folder, { recursive: true, mode: 0o750 });
  const lock = await lockFolder(folder, LOCK_NAME, LOCK_PATIENCE_MS, onConnection);
  if (lock) return lock;
  throw new FolderInUse(
    `another signer is writing to ${folder}`,
    "Stop it, or give each signer an audit folder of its own.",
  );
}
