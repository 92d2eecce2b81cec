/** Streams the lines of one audit folder in constant memory. */
import { closeSync, openSync, readSync, statSync } from "node:fs";
import { join } from "node:path";
import { Failure, toFailure } from "../../shared/failure.js";
import { logFilesIn, MAX_LINE_BYTES } from "../../signer/log/format.js";

export interface Line {
  file: string;
  line: number;
  /** Without its newline. Valid only until the next line is read. */
  bytes: Buffer;
  /** `unfinished` is the very end of the log with no newline yet; `cut` is the same anywhere else. */
  ending: "whole" | "unfinished" | "cut";
}

export type Progress = (bytesRead: number, bytesInAll: number) => void;

function filesOf(folder: string): string[] {
  let names: string[];
  try {
    if (statSync(folder).isFile())
      throw new Failure(`${folder} is a file`, "Name the folder that holds the *.jsonl files.");
    names = logFilesIn(folder);
  } catch (error) {
    throw toFailure(error, folder);
  }
  if (names.length === 0)
    throw new Failure(`${folder} holds no audit log`, "Name each folder that has *.jsonl files, such as evidence/*.");
  const files = names.map((name) => join(folder, name));
  const odd = files.find((file) => !statSync(file).isFile());
  if (odd) throw new Failure(`${odd} is not a plain file`, "Move it out of the log's folder.");
  return files;
}

export function* linesOf(folder: string, progress?: Progress): Generator<Line> {
  const files = filesOf(folder);
  const total = files.reduce((sum, file) => sum + statSync(file).size, 0);
  const buffer = Buffer.allocUnsafe(MAX_LINE_BYTES);
  let done = 0;
  for (const file of files) {
    const fd = openSync(file, "r");
    try {
      let line = 0;
      let kept = 0;
      for (let read = -1; read !== 0; ) {
        read = readSync(fd, buffer, kept, buffer.length - kept, null);
        const chunk = buffer.subarray(0, kept + read);
        let start = 0;
        for (let end = chunk.indexOf(10); end >= 0; end = chunk.indexOf(10, start)) {
          yield { file, line: ++line, bytes: chunk.subarray(start, end), ending: "whole" };
          start = end + 1;
        }
        kept = chunk.copy(buffer, 0, start);
        done += read;
        progress?.(done, total);
      }
      const ending = file === files.at(-1) && kept < buffer.length ? "unfinished" : "cut";
      if (kept > 0 || (line === 0 && ending === "unfinished"))
        yield { file, line: line + 1, bytes: buffer.subarray(0, kept), ending };
    } finally {
      closeSync(fd);
    }
  }
}
