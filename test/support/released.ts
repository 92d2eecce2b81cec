/** The earlier releases, built from git's history with this checkout's packages. */
import { execFileSync, spawnSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, mkdtempSync, realpathSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const COMMITS = { "0.1.0": "d044c02", "0.2.0": "e066e2c", "0.3.0": "6990c7c" };
const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
const PACKAGES = realpathSync(join(CHECKOUT, "node_modules"));
/** Here a release finds the packages, and `npm ci` removes it with them. */
const CACHE = join(PACKAGES, ".cache/line-signer");

/** For `skipIf`. A shallow clone or an archive has no history, which is no error. */
export function lacksReleased() {
  if (spawnSync("git", ["cat-file", "-e", `${COMMITS["0.1.0"]}^{commit}`], { cwd: CHECKOUT }).status === 0)
    return false;
  process.stderr.write("SKIPPED: the tests that need the earlier releases from git's history\n");
  return true;
}

/** The folder appears whole or not at all, so several workers may build one commit at once. */
function build(commit: string, folder: string) {
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(`${folder}-draft-`);
  try {
    const archive = execFileSync("git", ["archive", commit, "src", "package.json", "tsconfig.json"], {
      cwd: CHECKOUT,
      maxBuffer: 2 ** 26,
    });
    execFileSync("tar", ["-x"], { cwd: draft, input: archive });
    execFileSync(process.execPath, [join(PACKAGES, "typescript/bin/tsc"), "--noCheck"], { cwd: draft });
    // Some tests run commands as another user.
    chmodSync(draft, 0o755);
    renameSync(draft, folder);
  } catch (error) {
    const anotherWasFirst = existsSync(folder);
    if (!anotherWasFirst) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

/** The path of a release's command. The first test to ask for a release builds it, for all later tests and runs. */
export function releasedMain(version: keyof typeof COMMITS = "0.1.0") {
  const folder = join(CACHE, COMMITS[version]);
  if (!existsSync(folder)) build(COMMITS[version], folder);
  return join(folder, "dist/cli/main.js");
}
