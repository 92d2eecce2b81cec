/** The earlier releases, built from git's history with this checkout's packages. */
import { execFileSync, spawnSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { tempFolder } from "./scratch.js";

const COMMITS = { "0.1.0": "d044c02", "0.2.0": "e066e2c" };
const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));

/** For `skipIf`. A shallow clone or an archive has no history, which is no error. */
export function lacksReleased() {
  if (spawnSync("git", ["cat-file", "-e", `${COMMITS["0.1.0"]}^{commit}`], { cwd: CHECKOUT }).status === 0)
    return false;
  process.stderr.write("SKIPPED: the tests that need the earlier releases from git's history\n");
  return true;
}

const mains = new Map<string, string>();

/** The path of a release's command. */
export function releasedMain(version: keyof typeof COMMITS = "0.1.0") {
  if (mains.has(version)) return mains.get(version) as string;
  const folder = tempFolder();
  const archive = execFileSync("git", ["archive", COMMITS[version], "src", "package.json", "tsconfig.json"], {
    cwd: CHECKOUT,
    maxBuffer: 2 ** 26,
  });
  execFileSync("tar", ["-x"], { cwd: folder, input: archive });
  symlinkSync(join(CHECKOUT, "node_modules"), join(folder, "node_modules"));
  execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "--noCheck"], { cwd: folder });
  const main = join(folder, "dist/cli/main.js");
  mains.set(version, main);
  return main;
}
