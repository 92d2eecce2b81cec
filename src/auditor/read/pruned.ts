/** The note that `audit prune` leaves in a call log's folder. It is a claim: whoever can remove files can write it. */
import { join } from "node:path";
import { z } from "zod";
import { orUndefined } from "../../shared/failure.js";
import { readBytes } from "../../shared/files/read.js";
import { replaceFile } from "../../shared/files/write.js";
import type { AuditRecord } from "../../signer/log/format.js";

/** It does not end in .jsonl, which every release would take for a part of the log. */
const FILE = "pruned.json";

const shape = z.object({ version: z.literal(1), at: z.iso.datetime(), lastSeq: z.int(), head: z.string() });

/** At the time `at`, the records up to `lastSeq` were removed. `head` is the hash of the last one. */
export type PruneNote = z.output<typeof shape>;

/** The note that explains why a folder begins with this record, if there is one. Only a call log can have it. */
export function findPruneNote(folder: string, first: AuditRecord): PruneNote | undefined {
  if (first.event !== "log.opened" || first.holds !== "calls") return undefined;
  const note = orUndefined(() => shape.parse(JSON.parse(readBytes(join(folder, FILE)).toString())));
  if (!note) return undefined;
  // A prune that was killed has left some of the files that it meant to remove.
  const isUnfinished = first.seq <= note.lastSeq;
  return first.prev === note.head || isUnfinished ? note : undefined;
}

/** Whoever may read the file `like` may read the note. */
export function writePruneNote(folder: string, note: PruneNote, like: string): void {
  replaceFile(join(folder, FILE), `${JSON.stringify(note)}\n`, { access: { like } });
}
