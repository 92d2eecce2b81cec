import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { tempFolder } from "./scratch.js";
import { writeAtomically } from "./site.js";

/** Steers faults.mjs in the process that gets `env`. */
export function faults() {
  const file = join(tempFolder(), "faults.json");
  const set = (orders: {
    clock?: number;
    holdSync?: boolean;
    dieAtRename?: number;
    holdSignatures?: boolean;
    holdDrafts?: boolean;
  }) => writeAtomically(file, JSON.stringify(orders));
  set({});
  return {
    env: { FAULTS: file, NODE_OPTIONS: `--import=${new URL("./faults.mjs", import.meta.url)}` },
    set,
    isHolding: () => existsSync(`${file}.holding`),
    syncsBegun: () => Number(readFileSync(`${file}.syncs`, "utf8")),
  };
}
