/** `audit prune`: removes a call log's oldest files. It takes no lock of the signer's, and leaves the open file alone. */
import { rmSync } from "node:fs";
import { type Command, InvalidArgumentError } from "commander";
import { durationOption, print, printJson } from "../../shared/command/terminal.js";
import { Failure } from "../../shared/failure.js";
import { lockFolder } from "../../shared/files/lock.js";
import { syncFolder } from "../../shared/files/write.js";
import { listFiles, peekFirstRecord } from "../read/files.js";
import type { Link } from "../read/links.js";
import type { Source } from "../read/logs.js";
import { writePruneNote } from "../read/pruned.js";
import { LogWalk } from "../read/walk.js";
import { findSource } from "./options.js";
import { when } from "./period.js";

interface Pruned {
  folder: string;
  removedFiles: number;
  keptFrom: string | null;
  /** Of the last line that was removed. Releases up to 0.3 need it as `--from`. */
  head: string | null;
}

/** In seconds. A number with no unit would be seconds too, and `--keep 90` would remove nearly everything. */
export function keepOption(text: string): number {
  if (durationOption(text) > 0 && /[a-z]\s*$/i.test(text)) return durationOption(text);
  throw new InvalidArgumentError("Give a duration with its unit, such as 90d.");
}

/** The last line of each file that may go, oldest first. Throws unless all of them verify. */
function findRemovable(folder: string, source: Source, before: number): Link[] {
  const walk = new LogWalk([folder], source, { until: before });
  const lastLinks = new Map<string, Link>();
  const young = new Set<string>();
  for (const { link } of walk.links()) {
    lastLinks.set(link.file, link);
    if (!(Date.parse(link.record.time) < before)) young.add(link.file);
  }
  const problem = walk.reports()[0]?.problem;
  if (problem) {
    const hint = "Nothing was removed. Keep these files as evidence, unless you removed earlier ones yourself.";
    throw new Failure(`${problem.file}:${problem.line}: ${problem.cause}`, hint);
  }
  const files = listFiles(folder);
  const removable: Link[] = [];
  for (const [index, file] of files.entries()) {
    const last = lastLinks.get(file);
    const next = files[index + 1];
    // A signer continues from the newest whole record, so the file that has it stays.
    if (!last || young.has(file) || !next || peekFirstRecord(next)?.prev !== last.hash) break;
    removable.push(last);
  }
  return removable;
}

function pruneFolder(folder: string, source: Source, before: number): Pruned {
  const removable = findRemovable(folder, source, before);
  const last = removable.at(-1);
  const at = new Date(Date.now()).toISOString();
  if (last) {
    // The note first, and then from the oldest on: whenever this is killed, what is left verifies.
    writePruneNote(folder, { version: 1, at, lastSeq: last.record.seq, head: last.hash }, last.file);
    for (const { file } of removable) {
      rmSync(file);
      syncFolder(folder);
    }
  }
  const [oldest = ""] = listFiles(folder);
  const first = peekFirstRecord(oldest);
  if (!last && first && source.evidence?.from.includes(first.prev)) {
    // The user has removed the earlier files. With the note, the next prune needs no --from.
    writePruneNote(folder, { version: 1, at, lastSeq: first.seq - 1, head: first.prev }, oldest);
  }
  return { folder, removedFiles: removable.length, keptFrom: first?.time ?? null, head: last?.hash ?? null };
}

export async function prune(
  given: string[],
  options: { keep: number; json?: boolean },
  command: Command,
): Promise<void> {
  const source = await findSource(given, command);
  if (source.calls.length === 0) {
    throw new Failure(
      "there is no call log here, and the audit log is never pruned",
      "Name the call log's folder, or the audit folder that holds it.",
    );
  }
  const before = Date.now() - options.keep * 1000;
  const results: Pruned[] = [];
  for (const folder of source.calls) {
    const lock = await lockFolder(folder, "prune", 0);
    if (!lock) throw new Failure(`another \`audit prune\` is at work in ${folder}`, "Wait until it has ended.");
    try {
      const result = pruneFolder(folder, source, before);
      results.push(result);
      const { removedFiles, keptFrom } = result;
      if (!options.json) print(`${folder}: files removed: ${removedFiles}. The log is kept from ${when(keptFrom)}.`);
    } finally {
      lock.release();
    }
  }
  if (options.json) printJson({ logs: results });
}
