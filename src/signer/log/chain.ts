import type { CheckpointKey } from "../keys/checkpoint-key.js";
import { type AuditEvent, checkpointMessage, type Head, lineHash } from "./format.js";

/** Where a chain stands. `unsignedSince` is the time of the first record after the last checkpoint. */
export interface ChainState extends Head {
  unsignedSince: number | undefined;
}

export type Entry = AuditEvent | "checkpoint";

const WARNINGS = /\.(refused|rejected|jumped|torn|lost|missing|recovered|began)$|^(request|tls|call)\.summary$/;

/** The lines that continue a chain with `entries`, and its state once they are on disk. Writes nothing. */
export function extend(
  start: ChainState,
  entries: Entry[],
  now: number,
  key: CheckpointKey | undefined,
): { text: string; state: ChainState } {
  const time = new Date(now).toISOString();
  let { seq, hash: prev, unsignedSince } = start;
  let text = "";
  for (const entry of entries) {
    let event: AuditEvent;
    if (entry !== "checkpoint") {
      event = entry;
      unsignedSince ??= now;
    } else if (key && unsignedSince !== undefined) {
      event = { event: entry, keySha256: key.id, signature: key.sign(checkpointMessage({ seq: seq + 1, prev, time })) };
      unsignedSince = undefined;
    } else {
      continue;
    }
    seq++;
    const level = WARNINGS.test(event.event) ? "warn" : "info";
    const line = JSON.stringify({ level, time, seq, prev, ...event });
    text += `${line}\n`;
    prev = lineHash(line);
  }
  return { text, state: { seq, hash: prev, unsignedSince } };
}
