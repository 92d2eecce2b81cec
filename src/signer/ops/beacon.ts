/**
 * Leads a command from a configuration's path to the audit folder of the signer that runs from it. signer.yaml does not
 * always do that: `audit.dir` may have been changed since the start, or the file may be broken. The beacon is a socket
 * in Linux's abstract namespace, so it needs no file and ends with its process.
 */
import { hash } from "node:crypto";
import { realpathSync, statSync } from "node:fs";
import { connect, createServer } from "node:net";
import { resolve } from "node:path";
import { orUndefined } from "../../shared/failure.js";
import { readLine } from "./questions.js";

const PATIENCE_MS = 1000;
/** The whole length of an address. Versions of Node pad a shorter one in different ways. */
const ADDRESS_LENGTH = 108;

function addressesOf(config: string): string[] {
  if (process.platform !== "linux") return [];
  const paths = new Set([resolve(config), orUndefined(() => realpathSync(config)) ?? resolve(config)]);
  return [...paths].map((path) => `\0line-signer:${hash("sha256", path)}`.padEnd(ADDRESS_LENGTH, "-"));
}

/** Gives the way to stop it. It reads nothing from those who connect. */
export function startBeacon(config: string, auditDir: string): () => void {
  const servers = addressesOf(config).map((address) =>
    createServer((socket) => socket.on("error", () => {}).end(`${auditDir}\n`, () => socket.destroy()))
      .on("error", () => {})
      .listen(address)
      .unref(),
  );
  return () => {
    for (const server of servers) server.close();
  };
}

/** Any user can put up a beacon, so it counts only for a folder of root, of this user or of the file's owner. */
function isCredible(folder: string, config: string): boolean {
  const ownerOf = (path: string): number | undefined => orUndefined(() => statSync(path).uid);
  const owner = ownerOf(folder);
  return owner !== undefined && [0, process.getuid?.(), ownerOf(config)].includes(owner);
}

/** Undefined if there is no beacon. Otherwise a signer may run, and this is its folder, if that can be learnt. */
export async function followBeacon(config: string): Promise<{ folder: string | undefined } | undefined> {
  for (const address of addressesOf(config)) {
    let isThere = false;
    const socket = connect(address, () => {
      isThere = true;
    });
    const folder = await readLine(socket.setTimeout(PATIENCE_MS, () => socket.destroy()));
    socket.destroy();
    if (isThere) return { folder: folder && isCredible(folder, config) ? folder : undefined };
  }
  return undefined;
}
