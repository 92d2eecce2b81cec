/** What the audit commands share: their folders, their period, and how a gap ends them. */
import { dirname, resolve } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { Failure } from "../../shared/failure.js";
import { readBytes } from "../../shared/files/read.js";
import type { Gap, Period } from "../../signer/audit/coverage.js";
import type { Progress } from "../../signer/audit/reader.js";
import { parseTime, TIME_RULE, timeAmbiguity } from "../../signer/audit/times.js";
import type { Evidence } from "../../signer/audit/verify.js";
import { checkpointVerifier } from "../../signer/keys/checkpoint-key.js";
import { locate } from "../location.js";
import { invalidValue, printToStderr, repeated } from "../terminal.js";
import { describeGap } from "./text.js";

export interface EvidenceOptions {
  publicKey?: string[];
  head?: string[];
  from?: string[];
}

export const showProgress: Progress = (done, total) => {
  if (!process.stderr.isTTY) return;
  process.stderr.write(done < total ? `Reading: ${Math.floor((100 * done) / total)}%\r` : "\x1b[K");
};

function hashes(text: string, earlier: string[] = []): string[] {
  const hash = /^(?:\d+:)?([0-9a-f]{64})$/.exec(text.trim().toLowerCase())?.[1];
  if (!hash) throw new InvalidArgumentError("Give the 64 hex digits of a head that `audit verify` printed.");
  return [...earlier, hash];
}

export function withEvidenceOptions(command: Command): Command {
  return command
    .option("--public-key <file>", "the checkpoint key's public half; repeatable", repeated)
    .option(
      "--head <hash>",
      "a head that you saved earlier; fails if that record is gone or changed; repeatable",
      hashes,
    )
    .option("--from <hash>", "the head of an archive that you do not name, whose time stays a gap; repeatable", hashes);
}

export function evidenceOf({ publicKey = [], head = [], from = [] }: EvidenceOptions): Evidence {
  return { keys: publicKey.map((file) => checkpointVerifier(readBytes(file), file)), heads: head, from };
}

export function withTimeOptions(command: Command): Command {
  const time = (edge: "start" | "end") => (text: string) => {
    const at = parseTime(text, Date.now(), edge);
    if (at === undefined) throw invalidValue(TIME_RULE, timeAmbiguity(text));
    return at;
  };
  return command
    .option("--since <time>", "2h, yesterday, 2027-01-31 (UTC) or 2027-01-31T09:00+07:00", time("start"))
    .option("--until <time>", "the same forms; a date includes its whole day", time("end"))
    .hook("preAction", () => {
      const { since = 0, until = Infinity } = command.opts<Period>();
      if (since > Date.now()) printToStderr("warning: --since is in the future");
      if (since > until) command.error("error: --since is later than --until");
    });
}

/** The given folders, or else the configured one. */
export async function foldersOf(given: string[], command: Command): Promise<string[]> {
  if (given.length > 0) return [...new Map(given.map((folder) => [resolve(folder), folder])).values()];
  const { config } = locate(command);
  const { readSettings } = await import("../../signer/config/settings.js");
  return [resolve(dirname(config), (await readSettings(config)).audit.dir)];
}

/** After the answer has been printed. */
export function failOnGaps(gaps: Gap[]): void {
  const hint =
    "This answer may be incomplete. Name the archive too, ask for another period, or use your log collector's copy.";
  if (gaps.length > 0) throw new AggregateError(gaps.map((gap) => new Failure(describeGap(gap), hint)));
}
