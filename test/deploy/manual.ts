import { readFileSync } from "node:fs";
import { join } from "node:path";
import { CHECKOUT } from "./must.js";

/** The commands in docs/deployment.md that begin with `prefix`, as the words after it. */
export function manualCommands(prefix: string) {
  const lines = readFileSync(join(CHECKOUT, "docs/deployment.md"), "utf8").replaceAll("\\\n", "").split("\n");
  return lines
    .filter((line) => line.startsWith(`${prefix} `))
    .map((line) => line.slice(prefix.length).replace(/#.*/, "").trim().split(/\s+/));
}
