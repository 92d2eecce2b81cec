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
import { connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { errorCode, Failure, toFailure } from "../failure.js";

export interface Lock {
  /** False once its socket or the folder has been removed. */
  held(): Promise<boolean>;
  release(): void;
}

const MAX_SOCKET_PATH = 100;
const MAX_SOCKET_NAME = 26;

/** Undefined if nothing listens there. */
export async function connectTo(address: string): Promise<Socket | undefined> {
  const socket = connect(address);
  try {
    await once(socket, "connect");
    return socket.on("error", () => {});
  } catch (error) {
    if (["ECONNREFUSED", "ECONNRESET", "ENOENT"].includes(errorCode(error) ?? "")) return undefined;
    throw error;
  }
}

/** A socket that cannot be tested counts as alive, so that a live lock is never removed. */
async function isAlive(address: string): Promise<boolean> {
  try {
    const socket = await connectTo(address);
    socket?.destroy();
    return socket !== undefined;
  } catch {
    return true;
  }
}

function exists(path: string): Promise<boolean> {
  return access(path).then(
    () => true,
    () => false,
  );
}

type OnConnection = (socket: Socket) => void;

export const socketPrefix = (name: string): string => `.${name}-lock-`;

export const pipeName = (folder: string, prefix: string): string =>
  `\\\\.\\pipe\\line-signer${prefix}${hash("sha256", realpathSync(folder))}`;

/** Opens the folder, and gives a path to it that is short enough for a socket inside. */
export function openFolder(folder: string): { fd: number; base: string } {
  const isLong = Buffer.byteLength(folder) > MAX_SOCKET_PATH - MAX_SOCKET_NAME;
  if (isLong && process.platform !== "linux") {
    throw new Failure(`${folder} has too long a path to be locked`, "Use a folder with a shorter path.");
  }
  const fd = openSync(folder, "r");
  return { fd, base: isLong ? `/proc/self/fd/${fd}` : folder };
}

interface Listener {
  onConnection: OnConnection;
  /** Only this user and root can connect. */
  isPrivate: boolean;
}

/** Gives the way to stop. */
async function listenOn(address: string, { onConnection, isPrivate }: Listener): Promise<() => void> {
  const server = createServer(onConnection).unref();
  // To connect, a user must be able to write the socket. A later chmod would leave a moment in which others can.
  const mask = isPrivate ? process.umask(0o027) : undefined;
  try {
    server.listen({ path: address, writableAll: !isPrivate });
  } finally {
    if (mask !== undefined) process.umask(mask);
  }
  await once(server, "listening");
  return () => server.close();
}

/** Windows has named pipes instead, and gives each name to one process. */
async function claimPipe(folder: string, prefix: string, listener: Listener): Promise<Lock | undefined> {
  const release = await listenOn(pipeName(folder, prefix), listener).catch(() => undefined);
  return release && { held: async () => true, release };
}

async function claimSocket(folder: string, prefix: string, listener: Listener): Promise<Lock | undefined> {
  const own = prefix + randomBytes(6).toString("hex");
  const { fd, base } = openFolder(folder);
  let stopListening: (() => void) | undefined;
  const lock: Lock = {
    held: () => exists(join(folder, own)),
    release() {
      stopListening?.();
      closeSync(fd);
    },
  };
  let won = false;
  try {
    stopListening = await listenOn(join(base, own), listener);
    const others = readdirSync(folder).filter((name) => name.startsWith(prefix) && name !== own);
    for (const other of others) {
      if (!listener.isPrivate && (await isAlive(join(base, other)))) return undefined;
      rmSync(join(folder, other), { force: true });
    }
    // A rival may have taken this socket for a dead one in the instant before it listened.
    won = await lock.held();
    return won ? lock : undefined;
  } catch (error) {
    // The same, found out a little earlier: Node could not set the mode of the socket.
    if (errorCode(error) === "ENOENT" && !stopListening) return undefined;
    throw error;
  } finally {
    if (!won) lock.release();
  }
}

const claim = process.platform === "win32" ? claimPipe : claimSocket;

/**
 * Listens in a folder for this user and root alone, who find it with `connectToHolder`. The caller must hold a lock on
 * the folder, since any other socket of this name is taken for a dead one.
 */
export function listenPrivately(folder: string, name: string, onConnection: OnConnection): Promise<Lock | undefined> {
  return claim(folder, socketPrefix(name), { onConnection, isPrivate: true });
}

/** Takes the lock called `name`, or gives undefined if a live process still has it after `patienceMs`. */
export async function lockFolder(
  folder: string,
  name: string,
  patienceMs: number,
  onConnection: OnConnection = (socket) => socket.destroy(),
): Promise<Lock | undefined> {
  const end = performance.now() + patienceMs;
  try {
    for (;;) {
      const lock = await claim(folder, socketPrefix(name), { onConnection, isPrivate: false });
      if (lock || performance.now() > end) return lock;
      await sleep(randomInt(10, 80));
    }
  } catch (error) {
    throw toFailure(error, folder);
  }
}
