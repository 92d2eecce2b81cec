import type { Sources } from "../../../shared/files/sources.js";
import type { Keyring } from "../../keys/keyring.js";
import type { Findings } from "../findings.js";

/** What the parts of one load share. */
export interface Loading {
  findings: Findings;
  sources: Sources;
  keyring: Keyring;
  now: number;
  /** Resolves a path of the configuration. */
  at(path: string): string;
}
