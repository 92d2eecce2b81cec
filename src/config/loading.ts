import { dirname, resolve } from "node:path";
import type { Sources } from "../files/sources.js";
import type { Keyring } from "../keys/keyring.js";
import type { Findings } from "./findings.js";
import type { Author } from "./journal.js";
import type { Settings } from "./schema.js";

/** Where the configuration is, and the seal key if it is not where the configuration says. */
export interface Location {
  config: string;
  seal?: string | undefined;
  /** Of the changes that are made through it. */
  author?: Author | undefined;
}

/** What the parts of one load share. */
export interface Loading {
  findings: Findings;
  sources: Sources;
  keyring: Keyring;
  now: number;
  /** Resolves a path of the configuration. */
  at(path: string): string;
}

export function pathFrom(location: Location, path: string): string {
  return resolve(dirname(location.config), path);
}

export function sealFileOf(location: Location, { seal }: Pick<Settings, "seal">): string | undefined {
  return location.seal ? resolve(location.seal) : seal && pathFrom(location, seal);
}
