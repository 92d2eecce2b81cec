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

/** The shell blocks of one section of a page. */
export function shellBlocks(page: string, heading: string) {
  const sections = readFileSync(join(CHECKOUT, "docs", page), "utf8").split("\n## ");
  const section = sections.find((each) => each.startsWith(heading)) ?? "";
  return [...section.matchAll(/```sh\n(.*?)```/gs)].map(([, block]) => block.trim());
}
