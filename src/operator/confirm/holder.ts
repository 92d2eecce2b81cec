/** Reaches the process that holds a folder's lock. shared/files/lock.ts is the other side. */
import { closeSync, readdirSync } from "node:fs";
import type { Socket } from "node:net";
import { join } from "node:path";
import { errorCode, toFailure } from "../../shared/failure.js";
import { connectTo, openFolder, pipeName, socketPrefix } from "../../shared/files/lock.js";
import { LOCK_NAME } from "../../signer/log/folder.js";

/** A connection to the live process that has the lock, if there is one. It writes nothing, and throws if it cannot tell. */
export async function connectToHolder(folder: string, name: string): Promise<Socket | undefined> {
  const prefix = socketPrefix(name);
  let fd: number | undefined;
  try {
    if (process.platform === "win32") return await connectTo(pipeName(folder, prefix));
    const opened = openFolder(folder);
    fd = opened.fd;
    for (const each of readdirSync(folder).filter((file) => file.startsWith(prefix))) {
      const socket = await connectTo(join(opened.base, each));
      if (socket) return socket;
    }
    return undefined;
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw toFailure(error, folder);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/** A connection to the signer that writes to the folder, of whatever version, if one runs on this host. */
export function connectToWriter(folder: string): Promise<Socket | undefined> {
  return connectToHolder(folder, LOCK_NAME);
}
