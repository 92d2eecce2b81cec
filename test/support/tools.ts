import { spawnSync } from "node:child_process";

/** For `skipIf`. A skip is announced, and is an error when LINE_SIGNER_NO_SKIP is set. */
export function lacks(what: string, isThere = spawnSync("sh", ["-c", 'command -v "$0"', what]).status === 0) {
  if (isThere) return false;
  if (process.env.LINE_SIGNER_NO_SKIP) throw new Error(`these tests need ${what}, and no skip is allowed`);
  process.stderr.write(`SKIPPED: the tests that need ${what}\n`);
  return true;
}

/** Mounts and network namespaces. */
export function lacksRoot() {
  return lacks("root", process.getuid?.() === 0 && spawnSync("unshare", ["--mount", "--net", "true"]).status === 0);
}
