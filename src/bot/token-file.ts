/** Keeping a token in a file, for a bot in any language. */
import { accessSync, constants, existsSync, realpathSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { TokenSource } from "../client/index.js";
import { printToStderr } from "../shared/command/terminal.js";
import { readContents } from "../shared/encoding/contents.js";
import { Failure, orUndefined, toFailure } from "../shared/failure.js";
import { SECRET } from "../shared/files/access.js";
import { readBytes } from "../shared/files/read.js";
import { replaceFile } from "../shared/files/write.js";
import { isSealed } from "../signer/keys/seal.js";

const POLL_MS = 1000;

/** The alphabet of a bearer token (RFC 6750). LINE's are far longer than a passphrase or a PIN, and are not hex. */
const TOKEN_SHAPE = /^(?![0-9a-f]+$)[\w.~+/-]{80,}=*$/i;

function holdsTokenOrNothing(path: string): boolean {
  if (!statSync(path).isFile()) return false;
  const bytes = readBytes(path);
  const text = bytes.toString("latin1").trimEnd();
  const isKey = isSealed(bytes) || (orUndefined(() => readContents(bytes, path)) ?? []).length > 0;
  return text === "" || (TOKEN_SHAPE.test(text) && !isKey);
}

function isSameFile(path: string, other: string | undefined): boolean {
  if (!other) return false;
  return realpathSync(path) === orUndefined(() => realpathSync(other));
}

/**
 * Refuses to replace a device, a folder, or a file such as the bot's key that a slip of the hand has named. It runs
 * before the exchange, or a sidecar that restarts in a loop would use up the channel's 30 tokens.
 */
export function checkTokenFile(path: string, passphraseFile?: string): void {
  const exists = existsSync(path);
  if (exists && (isSameFile(path, passphraseFile) || !holdsTokenOrNothing(path))) {
    throw new Failure(`${path} holds something other than a token`, "It was left alone. Give --out another path.");
  }
  const folder = dirname(exists ? realpathSync(path) : path);
  try {
    accessSync(`${folder}/`, constants.W_OK);
  } catch (error) {
    const { message } = toFailure(error, folder);
    throw new Failure(`cannot write ${path}: ${message}`, "Give --out a path in a folder that this user can write.");
  }
  // Only a try shows that the file is no mount point.
  if (exists) writeToken(path, readBytes(path).toString("latin1"));
}

/** Root leaves the file with the user who has it. */
export function writeToken(path: string, token: string): void {
  const keepsOwner = process.getuid?.() === 0 && existsSync(path);
  replaceFile(path, token, { access: keepsOwner ? { ...SECRET, like: path } : SECRET });
}

/**
 * Keeps the file fresh until `stop`. While no valid token can be had the file is empty, so that it never holds
 * an expired one. A failed write is reported once and tried again.
 */
export async function watchTokenFile(path: string, tokens: TokenSource, stop: AbortSignal): Promise<void> {
  let lastProblem: string | undefined;
  while (!stop.aborted) {
    // A renewal can hang for longer than the old token lasts, so the loop does not wait for one.
    const token = await Promise.race([tokens.get().catch(() => ""), sleep(POLL_MS, "", { ref: false })]);
    try {
      if (orUndefined(() => readBytes(path).toString()) !== token) writeToken(path, token);
      lastProblem = undefined;
    } catch (error) {
      const { message, hint } = toFailure(error, path);
      if (message !== lastProblem) printToStderr(`warning: ${message}`, `  ${hint}`);
      lastProblem = message;
    }
    await sleep(POLL_MS, undefined, { signal: stop }).catch(() => {});
  }
}
