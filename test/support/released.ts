/** Version 0.1.0, built from git's history with this checkout's packages. */
import { execFileSync, spawnSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { tempFolder } from "./scratch.js";

const COMMIT = "d044c02";
const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));

/** For `skipIf`. A shallow clone or an archive has no history, which is no error. */
export function lacksReleased() {
  if (spawnSync("git", ["cat-file", "-e", `${COMMIT}^{commit}`], { cwd: CHECKOUT }).status === 0) return false;
  process.stderr.write("SKIPPED: the tests that need version 0.1.0 from git's history\n");
  return true;
}

let main: string | undefined;

/** The path of its command. */
export function releasedMain() {
  if (main) return main;
  const folder = tempFolder();
  const archive = execFileSync("git", ["archive", COMMIT, "src", "package.json", "tsconfig.json"], {
    cwd: CHECKOUT,
    maxBuffer: 2 ** 26,
  });
  execFileSync("tar", ["-x"], { cwd: folder, input: archive });
  symlinkSync(join(CHECKOUT, "node_modules"), join(folder, "node_modules"));
  execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "--noCheck"], { cwd: folder });
  main = join(folder, "dist/cli/main.js");
  return main;
}
