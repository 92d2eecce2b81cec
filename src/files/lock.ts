/**
 * An exclusive lock on a folder that dies with its process, also across containers on one host.
 *
 * A contender listens on a Unix socket of its own in the folder, then looks at the others' sockets: one that
 * answers is a live rival, and one that refuses was left by a killed process. Each announces itself before
 * it looks, so two contenders may both step back, but can never both win.
 */
import { hash, randomBytes, randomInt } from "node:crypto";
import { once } from "node:events";
import { closeSync, openSync, readdirSync, realpathSync, rmSync } from "node:fs";
import { access } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { errorCode, Failure, toFailure } from "../failure.js";

export interface Lock {
  /** False once its socket or the folder has been removed. */
  held(): Promise<boolean>;
  release(): void;
}

const MAX_SOCKET_PATH = 100;

async function answers(address: string): Promise<boolean> {
  const socket = connect(address);
  try {
    await once(socket, "connect");
    return true;
  } catch (error) {
    return !["ECONNREFUSED", "ENOENT"].includes(errorCode(error) ?? "");
  } finally {
    socket.destroy();
  }
}

async function listenOn(address: string): Promise<() => void> {
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen({ path: address, writableAll: true }), "listening");
  return () => server.close();
}

/** Windows has named pipes instead, and gives each name to one process. */
async function claimPipe(folder: string, prefix: string): Promise<Lock | undefined> {
  const pipe = `\\\\.\\pipe\\line-signer${prefix}${hash("sha256", realpathSync(folder))}`;
  const release = await listenOn(pipe).catch(() => undefined);
  return release && { held: async () => true, release };
}

async function claimSocket(folder: string, prefix: string): Promise<Lock | undefined> {
  const own = prefix + randomBytes(6).toString("hex");
  const isLong = Buffer.byteLength(join(folder, own)) > MAX_SOCKET_PATH;
  if (isLong && process.platform !== "linux") {
    throw new Failure(`${folder} has too long a path to be locked`, "Use a folder with a shorter path.");
  }
  const fd = openSync(folder, "r");
  const base = isLong ? `/proc/self/fd/${fd}` : folder;
  let stopListening: (() => void) | undefined;
  const lock: Lock = {
    held: () =>
      access(join(folder, own)).then(
        () => true,
        () => false,
      ),
    release() {
      stopListening?.();
      closeSync(fd);
    },
  };
  let won = false;
  try {
    stopListening = await listenOn(join(base, own));
    for (const other of readdirSync(folder).filter((name) => name.startsWith(prefix) && name !== own)) {
      if (await answers(join(base, other))) return undefined;
      rmSync(join(folder, other), { force: true });
    }
    // A rival may have taken this socket for a dead one in the instant before it listened.
    won = await lock.held();
    return won ? lock : undefined;
  } finally {
    if (!won) lock.release();
  }
}

/** Takes the lock called `name`, or gives undefined if a live process still has it after `patienceMs`. */
export async function lockFolder(folder: string, name: string, patienceMs: number): Promise<Lock | undefined> {
  const claim = process.platform === "win32" ? claimPipe : claimSocket;
  const end = performance.now() + patienceMs;
  try {
    for (;;) {
      const lock = await claim(folder, `.${name}-lock-`);
      if (lock || performance.now() > end) return lock;
      await sleep(randomInt(10, 80));
    }
  } catch (error) {
    throw toFailure(error, folder);
  }
}
