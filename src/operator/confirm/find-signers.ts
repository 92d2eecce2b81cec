/** Finds the audit folders in which a signer of a configuration may run on this host. Its sockets are there. */
import { statSync } from "node:fs";
import { connect } from "node:net";
import { resolve } from "node:path";
import { orUndefined } from "../../shared/failure.js";
import { readField } from "../../signer/blocks/read-restrictions.js";
import { type Location, pathFrom } from "../../signer/config/location.js";
import { FIELDS } from "../../signer/config/schema.js";
import { readConfigText } from "../../signer/config/settings.js";
import { valueAt } from "../../signer/config/yaml/values.js";
import { beaconAddresses } from "../../signer/ops/beacon.js";
import { readLine } from "../../signer/ops/questions.js";
import { parsePart } from "../edit/parse-part.js";

const BEACON_TIMEOUT_MS = 1000;
/** Where the files in deploy/ put the two. Such a signer has a network namespace of its own, which hides its beacon. */
const DEPLOYED = { config: "/etc/line-signer/signer.yaml", auditDir: "/var/lib/line-signer/audit" };

export interface LocalSigners {
  /** The audit folders in which one may run. */
  folders: string[];
  /** The folder that the next signer to start will use, if that is known. */
  auditDir: string | undefined;
  /** A beacon has answered, so a signer may run even if none of the folders has one. */
  hasBeacon: boolean;
}

/** Any user can put up a beacon, so it counts only for a folder of root, of this user or of the file's owner. */
function isCredible(folder: string, config: string): boolean {
  const findOwner = (path: string): number | undefined => orUndefined(() => statSync(path).uid);
  const owner = findOwner(folder);
  return owner !== undefined && [0, process.getuid?.(), findOwner(config)].includes(owner);
}

async function followBeacon(config: string): Promise<{ hasBeacon: boolean; folder?: string }> {
  for (const address of beaconAddresses(config)) {
    let hasBeacon = false;
    const socket = connect(address, () => {
      hasBeacon = true;
    });
    socket.setTimeout(BEACON_TIMEOUT_MS, () => socket.destroy());
    const folder = await readLine(socket);
    socket.destroy();
    if (hasBeacon) return folder && isCredible(folder, config) ? { hasBeacon, folder } : { hasBeacon };
  }
  return { hasBeacon: false };
}

/** The rest of signer.yaml may be broken. */
async function readAuditDir(location: Location): Promise<string | undefined> {
  const text = orUndefined(() => readConfigText(location.config)) ?? "";
  const { value } = await parsePart(text, ["audit"]);
  const dir = readField(valueAt(value, ["audit"]), "dir", FIELDS.audit.dir);
  return dir && pathFrom(location, dir);
}

/** The same for all paths to one folder. */
function folderId(path: string): string {
  const stats = orUndefined(() => statSync(path));
  return stats ? `${stats.dev}:${stats.ino}` : path;
}

export async function findSigners(location: Location): Promise<LocalSigners> {
  const configured = await readAuditDir(location);
  const deployed = resolve(location.config) === DEPLOYED.config ? DEPLOYED.auditDir : undefined;
  const { hasBeacon, folder: announced } = await followBeacon(location.config);
  const folders = [deployed, announced, configured].filter((folder) => folder !== undefined);
  const distinct = new Map(folders.map((folder) => [folderId(folder), folder]));
  return { folders: [...distinct.values()], auditDir: configured ?? deployed, hasBeacon };
}
