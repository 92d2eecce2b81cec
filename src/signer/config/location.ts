import { dirname, resolve } from "node:path";
import { CALLS_FOLDER } from "../log/format.js";
import type { Signature } from "./journal.js";
import type { Settings } from "./schema.js";

/** Where the configuration is, and the seal key if it is not where the configuration says. */
export interface Location {
  config: string;
  seal?: string | undefined;
  /** Of the changes that are made through it. */
  author?: Signature | undefined;
}

export function pathFrom(location: Location, path: string): string {
  return resolve(dirname(location.config), path);
}

export function findSealFile(location: Location, { seal }: Pick<Settings, "seal">): string | undefined {
  return location.seal ? resolve(location.seal) : seal && pathFrom(location, seal);
}

export function callsDirOf(
  location: Location,
  { dir, callsDir }: { dir: string; callsDir?: string | undefined },
): string {
  return pathFrom(location, callsDir ?? `${dir}/${CALLS_FOLDER}`);
}
