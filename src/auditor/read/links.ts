/** Follows one folder's hash chain, and finds the first place where it was changed. */
import { type AuditRecord, lineHash, parseRecord } from "../../signer/log/format.js";
import { linesOf, type Progress } from "./reader.js";

export interface Place {
  file: string;
  line: number;
}

export interface Break extends Place {
  cause: string;
}

export interface Link extends Place {
  record: AuditRecord;
  hash: string;
}

/** Filled in as the links are read. */
export interface Walk {
  broken?: Break | undefined;
  unfinished?: Place | undefined;
  /** The unfinished end is more than a line that is just being written. */
  isEndLost?: boolean;
}

const at = ({ file, line }: Place, cause: string): Break => ({ file, line, cause });

/** `link` does not follow `before`. Whether `after` follows `link` tells which of the two is at fault. */
function blame(before: Link, link: Link, after: Link | undefined): Break {
  const { seq, prev } = link.record;
  const expected = before.record.seq + 1;
  if (link.hash === before.hash) return at(link, `a copy of record ${seq} was inserted`);
  if (prev === before.hash) return at(link, `this line was edited or inserted: it is numbered ${seq}, not ${expected}`);
  if (seq > expected) {
    const missing = seq === expected + 1 ? `record ${expected} is` : `records ${expected} to ${seq - 1} are`;
    return at(link, `${missing} missing here: removed or reordered`);
  }
  const isSound = after === undefined || after.record.prev === link.hash;
  if (seq === expected) {
    return isSound
      ? at(before, "this line was edited: the next one holds another hash for it")
      : at(link, "this line was edited or inserted");
  }
  if (seq === before.record.seq && prev === before.record.prev && isSound && after)
    return at(before, "this line was inserted");
  return at(link, `record ${seq} stands where ${expected} belongs: inserted or reordered`);
}

function whyUnreadable(bytes: Buffer): string | undefined {
  const isRewritten = bytes.includes(13) || bytes[0] === 0xef || bytes.subarray(0, 4).includes(0);
  return isRewritten ? "its line ends or encoding were changed, as by an editor or a text-mode copy" : undefined;
}

/** Every readable record, also past a break. */
export function* linksOf(folder: string, walk: Walk, progress?: Progress): Generator<Link> {
  let last: Link | undefined;
  let suspects: [Link, Link] | undefined;
  for (const { bytes, ending, file, line } of linesOf(folder, progress)) {
    if (ending === "unfinished" && !bytes.includes(13)) {
      walk.unfinished = { file, line };
      walk.isEndLost = line === 1 || bytes.includes(0);
      break;
    }
    const record = ending === "whole" ? parseRecord(bytes) : undefined;
    const link = record && { file, line, record, hash: lineHash(bytes) };
    if (suspects) walk.broken ??= blame(...suspects, link);
    if (!link || bytes.at(-1) === 13) {
      walk.broken ??= { file, line, cause: whyUnreadable(bytes) ?? "this line is not a whole audit record" };
    }
    if (!link) continue;
    if (last && (link.record.prev !== last.hash || link.record.seq !== last.record.seq + 1)) suspects = [last, link];
    yield link;
    last = link;
  }
  if (suspects) walk.broken ??= blame(...suspects, undefined);
}
