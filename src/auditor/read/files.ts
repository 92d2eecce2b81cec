/** The files of a log's folder: their lines in constant memory, and a look at their ends. */
import { closeSync, openSync, readSync, statSync } from "node:fs";
import { join } from "node:path";
import { Failure, orUndefined, toFailure } from "../../shared/failure.js";
import { type AuditRecord, lineHash, logFilesIn, MAX_LINE_BYTES, parseRecord } from "../../signer/log/format.js";
import { readEnd } from "../../signer/log/resume.js";

export interface Line {
  file: string;
  line: number;
  /** Without its newline. Valid only until the next line is read. */
  bytes: Buffer;
  /** `unfinished` is the very end of the log with no newline yet; `cut` is the same anywhere else. */
  ending: "whole" | "unfinished" | "cut";
}

const NEWLINE = 10;
/** Each file begins with a `log.opened`, which is far shorter. */
const FIRST_LINE_BYTES = 4096;

/** The paths, oldest first. Throws if there is none. */
export function listFiles(folder: string): string[] {
  let names: string[];
  try {
    if (statSync(folder).isFile()) {
      throw new Failure(`${folder} is a file`, "Name the folder that holds the *.jsonl files.");
    }
    names = logFilesIn(folder);
  } catch (error) {
    throw toFailure(error, folder);
  }
  if (names.length === 0) {
    throw new Failure(`${folder} holds no audit log`, "Name each folder that has *.jsonl files, such as evidence/*.");
  }
  const files = names.map((name) => join(folder, name));
  const odd = files.find((file) => !statSync(file).isFile());
  if (odd) throw new Failure(`${odd} is not a plain file`, "Move it out of the log's folder.");
  return files;
}

/** Not verified. Undefined if the file does not begin with a record. */
export function peekFirstRecord(file: string): AuditRecord | undefined {
  const fd = openSync(file, "r");
  try {
    const bytes = Buffer.alloc(FIRST_LINE_BYTES);
    readSync(fd, bytes);
    return parseRecord(bytes.subarray(0, Math.max(0, bytes.indexOf(NEWLINE))));
  } finally {
    closeSync(fd);
  }
}

/** The hash of the last whole line in these files. Not verified. */
export function peekLastHash(files: string[]): string | undefined {
  for (const file of files.toReversed()) {
    const last = orUndefined(() => readEnd(file).last);
    if (last) return lineHash(last);
  }
  return undefined;
}

/** `newest` is the last file of their folder. `onRead` is told the size of each piece that was read. */
export function* readLines(
  files: string[],
  newest: string | undefined,
  onRead: (bytes: number) => void,
): Generator<Line> {
  const buffer = Buffer.allocUnsafe(MAX_LINE_BYTES);
  for (const file of files) {
    const fd = openSync(file, "r");
    try {
      let line = 0;
      let kept = 0;
      let read: number;
      do {
        read = readSync(fd, buffer, kept, buffer.length - kept, null);
        const chunk = buffer.subarray(0, kept + read);
        let start = 0;
        for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE, start)) {
          yield { file, line: ++line, bytes: chunk.subarray(start, end), ending: "whole" };
          start = end + 1;
        }
        kept = chunk.copy(buffer, 0, start);
        onRead(read);
      } while (read > 0);
      const ending = file === newest && kept < buffer.length ? "unfinished" : "cut";
      if (kept > 0 || (line === 0 && ending === "unfinished")) {
        yield { file, line: line + 1, bytes: buffer.subarray(0, kept), ending };
      }
    } finally {
      closeSync(fd);
    }
  }
}
