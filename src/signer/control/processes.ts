/**
 * Finds the signers that run from a configuration by looking at Linux's processes. signer.yaml alone does not always
 * lead to them: `audit.dir` may have been changed since they started, or may have a mistake in it.
 */
import { readdirSync, readFileSync, statSync } from "node:fs";
import { basename, dirname, isAbsolute } from "node:path";
import { orUndefined } from "../../shared/failure.js";

export interface SignerProcess {
  pid: number;
  /** The folders that it has open, of which one is its audit folder. Undefined if this user may not look. */
  folders: string[] | undefined;
}

export function fileId(path: string): string | undefined {
  const stats = orUndefined(() => statSync(path));
  return stats && `${stats.dev}:${stats.ino}`;
}

const wordsOf = (file: string): string[] | undefined => orUndefined(() => readFileSync(file, "utf8").split("\0"));

function configOf(words: string[], base: string): string {
  const valueIn = (all: string[] | undefined, start: string): string | undefined =>
    all?.findLast((word) => word.startsWith(start))?.slice(start.length);
  const given = words.includes("--config") ? words[words.lastIndexOf("--config") + 1] : valueIn(words, "--config=");
  return given || valueIn(wordsOf(`${base}/environ`), "LINE_SIGNER_CONFIG=") || "signer.yaml";
}

/** By the folder too, since each save gives the file a new identity. */
function isSameFile(a: string, b: string): boolean {
  const isSame = (one: string, other: string): boolean => fileId(one) !== undefined && fileId(one) === fileId(other);
  return isSame(a, b) || (basename(a) === basename(b) && isSame(dirname(a), dirname(b)));
}

export function signerProcesses(config: string): SignerProcess[] {
  const pids = (orUndefined(() => readdirSync("/proc")) ?? []).filter((name) => /^\d+$/.test(name));
  return pids.flatMap((pid): SignerProcess[] => {
    const base = `/proc/${pid}`;
    const words = wordsOf(`${base}/cmdline`) ?? [];
    const isProgram = words.some((word) => /(^|\/)(line-signer|cli\/main\.js)$/.test(word));
    if (!isProgram || !words.includes("serve") || Number(pid) === process.pid) return [];
    const named = configOf(words, base);
    const descriptors = orUndefined(() => readdirSync(`${base}/fd`));
    if (!descriptors || !fileId(`${base}/cwd`)) {
      return isAbsolute(named) && isSameFile(named, config) ? [{ pid: Number(pid), folders: undefined }] : [];
    }
    if (!isSameFile(isAbsolute(named) ? `${base}/root${named}` : `${base}/cwd/${named}`, config)) return [];
    const folders = descriptors
      .map((fd) => `${base}/fd/${fd}`)
      .filter((fd) => orUndefined(() => statSync(fd).isDirectory()));
    // With none it is a wrapper such as sudo, or a signer that is starting and will read the file again.
    return folders.length > 0 ? [{ pid: Number(pid), folders }] : [];
  });
}
