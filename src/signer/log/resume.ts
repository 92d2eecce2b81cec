/** Finds where a stopped signer left its chain. Reads only the end of the newest file. */
import * as fs from "node:fs";
import { join } from "node:path";
import { Failure } from "../../shared/failure.js";
import {
  type AuditEvent,
  GENESIS,
  type Head,
  isOwnFile,
  lineHash,
  logFilesIn,
  MAX_LINE_BYTES,
  parseRecord,
} from "./format.js";

/** The last whole line, if any, and the bytes after it. */
export function readEnd(path: string): { last: Buffer | undefined; torn: Buffer; size: number } {
  const fd = fs.openSync(path, "r");
  try {
    const { size } = fs.fstatSync(fd);
    for (let length = 4096; ; length *= 8) {
      const end = Buffer.alloc(Math.min(size, length));
      fs.readSync(fd, end, 0, end.length, size - end.length);
      const stop = end.lastIndexOf("\n");
      const start = stop > 0 ? end.lastIndexOf("\n", stop - 1) + 1 : 0;
      if (start > 0 || end.length === size) {
        return { last: stop < 0 ? undefined : end.subarray(start, stop), torn: end.subarray(stop + 1), size };
      }
      if (length > 2 * MAX_LINE_BYTES) throw notALog(path);
    }
  } finally {
    fs.closeSync(fd);
  }
}

function notALog(path: string): Failure {
  return new Failure(
    `the last line of ${path} is not an audit record`,
    "Run `line-signer audit verify` on the folder. Move the folder aside as evidence, and a new chain begins.",
  );
}

/** The chain's head, and the files that a crash left with a torn end. Changes nothing, and passes over others' files. */
export function findHead(folder: string): { head: Head; repairs: { path: string; torn: Buffer; keep: number }[] } {
  const repairs = [];
  for (const name of logFilesIn(folder).filter(isOwnFile).reverse()) {
    const path = join(folder, name);
    const { last, torn, size } = readEnd(path);
    if (torn.length > 0 || !last) repairs.push({ path, torn, keep: size - torn.length });
    if (!last) continue;
    const record = parseRecord(last);
    if (!record) throw notALog(path);
    return { head: { seq: record.seq, hash: lineHash(last) }, repairs };
  }
  return { head: { seq: 0, hash: GENESIS }, repairs };
}

/** The chain's head, and a note for a line that a crash tore. The torn bytes move to a file of their own. */
export function resumeChain(folder: string): { head: Head; notes: AuditEvent[] } {
  const { head, repairs } = findHead(folder);
  // Named for the head, so that the note is still written if this start is cut short too.
  const keptIn = `torn-after-${head.seq}.bin`;
  const aside = join(folder, keptIn);
  for (const { path, torn, keep } of repairs) {
    if (torn.length > 0) fs.appendFileSync(aside, torn, { mode: 0o640, flush: true });
    if (keep === 0) {
      fs.rmSync(path);
    } else {
      fs.truncateSync(path, keep);
      fs.appendFileSync(path, "", { flush: true });
    }
  }
  if (!fs.existsSync(aside)) return { head, notes: [] };
  const torn = fs.readFileSync(aside);
  return { head, notes: [{ event: "log.torn", keptIn, bytes: torn.length, sha256: lineHash(torn) }] };
}
