/** Follows one folder's hash chain, and finds the first place where it was changed. */
import { type AuditRecord, lineHash, parseRecord } from "../../signer/log/format.js";
import type { Line } from "./files.js";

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
export interface Flaws {
  broken?: Break | undefined;
  unfinished?: Place | undefined;
  /** The unfinished end is more than a line that is just being written. */
  isEndLost?: boolean;
}

const CARRIAGE_RETURN = 13;
const BYTE_ORDER_MARK_START = 0xef;

export const breakAt = ({ file, line }: Place, cause: string): Break => ({ file, line, cause });

/** `link` does not follow `before`. Whether `after` follows `link` tells which of the two is at fault. */
function blame(before: Link, link: Link, after: Link | undefined): Break {
  const { seq, prev } = link.record;
  const expected = before.record.seq + 1;
  if (link.hash === before.hash) return breakAt(link, `a copy of record ${seq} was inserted`);
  if (prev === before.hash)
    return breakAt(link, `this line was edited or inserted: it is numbered ${seq}, not ${expected}`);
  if (seq > expected) {
    const missing = seq === expected + 1 ? `record ${expected} is` : `records ${expected} to ${seq - 1} are`;
    return breakAt(link, `${missing} missing here: removed or reordered`);
  }
  const isSound = after === undefined || after.record.prev === link.hash;
  if (seq === expected) {
    return isSound
      ? breakAt(before, "this line was edited: the next one holds another hash for it")
      : breakAt(link, "this line was edited or inserted");
  }
  if (seq === before.record.seq && prev === before.record.prev && isSound && after)
    return breakAt(before, "this line was inserted");
  return breakAt(link, `record ${seq} stands where ${expected} belongs: inserted or reordered`);
}

function whyUnreadable(bytes: Buffer): string | undefined {
  const isRewritten =
    bytes.includes(CARRIAGE_RETURN) || bytes[0] === BYTE_ORDER_MARK_START || bytes.subarray(0, 4).includes(0);
  return isRewritten ? "its line ends or encoding were changed, as by an editor or a text-mode copy" : undefined;
}

/** Every readable record, also past a break. */
export function* followLinks(lines: Iterable<Line>, flaws: Flaws): Generator<Link> {
  let last: Link | undefined;
  let suspects: [Link, Link] | undefined;
  for (const { bytes, ending, file, line } of lines) {
    if (ending === "unfinished" && !bytes.includes(CARRIAGE_RETURN)) {
      flaws.unfinished = { file, line };
      flaws.isEndLost = line === 1 || bytes.includes(0);
      break;
    }
    const record = ending === "whole" ? parseRecord(bytes) : undefined;
    const link = record && { file, line, record, hash: lineHash(bytes) };
    if (suspects) flaws.broken ??= blame(...suspects, link);
    if (!link || bytes.at(-1) === CARRIAGE_RETURN) {
      flaws.broken ??= { file, line, cause: whyUnreadable(bytes) ?? "this line is not a whole audit record" };
    }
    if (!link) continue;
    if (last && (link.record.prev !== last.hash || link.record.seq !== last.record.seq + 1)) suspects = [last, link];
    yield link;
    last = link;
  }
  if (suspects) flaws.broken ??= blame(...suspects, undefined);
}
