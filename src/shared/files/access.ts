/** Who may read a file that a command writes. The service often runs as another user than the command does. */
import { spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { Failure, orUndefined } from "../failure.js";

/** A mode, or the owner, group and mode of another file. With both, the mode is the given one. */
export type Access = { mode: number; like?: undefined } | { mode?: number; like: string };

export const SECRET: Access = { mode: 0o600 };
export const PUBLIC: Access = { mode: 0o644 };

const GROUP_READS = 0o040;
const ALL_READ = 0o004;

function isInGroup(uid: number, gid: number): boolean {
  const { stdout } = spawnSync("id", ["-G", String(uid)], { encoding: "utf8" });
  return (stdout ?? "").split(/\s+/).includes(String(gid));
}

/** Whether everyone who could read `model` can read `made`. */
function keepsReaders(model: fs.Stats, made: fs.Stats): boolean {
  if (made.mode & ALL_READ) return true;
  const groupReads = (made.mode & GROUP_READS) !== 0;
  if (groupReads && made.gid !== model.gid) return false;
  return made.uid === model.uid || model.uid === 0 || (groupReads && isInGroup(model.uid, made.gid));
}

/** Gives a new file or folder its access, or throws if that would lock out one of the model's readers. */
export function giveAccess(path: string, access: Access): void {
  if (access.like === undefined) {
    fs.chmodSync(path, access.mode);
    return;
  }
  const model = fs.statSync(access.like);
  // Only root can give a file away. Any user can give it to one of their groups.
  for (const uid of [-1, model.uid]) orUndefined(() => fs.chownSync(path, uid, model.gid));
  const mode = access.mode ?? model.mode & (model.isDirectory() ? 0o2777 : 0o777);
  // With an access control list, the group's bits are its mask. Node has no call that copies the list.
  if (process.platform === "linux" && model.isFile() && mode & GROUP_READS && !(mode & ALL_READ)) {
    spawnSync("cp", ["--attributes-only", "--preserve=mode", "--", access.like, path]);
  }
  fs.chmodSync(path, mode);
  if (keepsReaders(model, fs.statSync(path))) return;
  throw new Failure(
    `this user cannot give a new file the owner and group of ${access.like} (${model.uid}:${model.gid}), so the signer might not read it`,
    "Nothing was saved. Run the command as root, or as that owner and a member of that group.",
  );
}
