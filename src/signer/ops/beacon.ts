/**
 * Leads a command from a configuration's path to the audit folder of the signer that runs from it. signer.yaml does not
 * always do that: `audit.dir` may have been changed since the start, or the file may be broken. The beacon is a socket
 * in Linux's abstract namespace, so it needs no file and ends with its process.
 */
import { hash } from "node:crypto";
import { realpathSync } from "node:fs";
import { createServer } from "node:net";
import { resolve } from "node:path";
import { orUndefined } from "../../shared/failure.js";

/** The whole length of an address. Versions of Node pad a shorter one in different ways. */
const ADDRESS_LENGTH = 108;

/** One for the path as it was given, and one with its symbolic links resolved. */
export function beaconAddresses(config: string): string[] {
  if (process.platform !== "linux") return [];
  const paths = new Set([resolve(config), orUndefined(() => realpathSync(config)) ?? resolve(config)]);
  return [...paths].map((path) => `\0line-signer:${hash("sha256", path)}`.padEnd(ADDRESS_LENGTH, "-"));
}

/** Tells the folder to whoever connects, and reads nothing from them. Returns the function that stops it. */
export function startBeacon(config: string, auditDir: string): () => void {
  const servers = beaconAddresses(config).map((address) =>
    createServer((socket) => socket.on("error", () => {}).end(`${auditDir}\n`, () => socket.destroy()))
      .on("error", () => {})
      .listen(address)
      .unref(),
  );
  return () => {
    for (const server of servers) server.close();
  };
}
