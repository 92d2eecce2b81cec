/** Which of a folder's files hold a period, by the time at which each begins. */
import { listFiles, peekFirstRecord, peekLastHash } from "./files.js";
import type { Period } from "./period.js";

export interface Selection {
  folder: string;
  /** At least one, and none is left out between them. */
  files: string[];
  skippedBefore: string[];
  skippedAfter: string[];
  /** The hash that the first file after them holds for their last line. */
  nextPrev: string | undefined;
  /** By these two, of the whole folder, an archive is joined to the folder that continues it. */
  firstPrev: string | undefined;
  lastHash: string | undefined;
}

/**
 * The times are not verified here. A false one gains nothing: the first file that is read must itself begin before the
 * period, and the audit log's heads must be found in what is read.
 */
export function selectFiles(folder: string, { since = -Infinity, until = Infinity }: Period): Selection {
  const all = listFiles(folder);
  const openings = all.map(peekFirstRecord);
  const begins = openings.map((record) => Date.parse(record?.time ?? ""));
  // The clock may have been set back, so each end is sought from its own side. A time that is NaN keeps its file.
  const firstInPeriod = begins.findIndex((time) => !(time < since));
  const first = Math.max(0, (firstInPeriod < 0 ? all.length : firstInPeriod) - 1);
  const lastInPeriod = begins.findLastIndex((time) => !(time > until));
  const end = Math.max(first, lastInPeriod) + 1;
  return {
    folder,
    files: all.slice(first, end),
    skippedBefore: all.slice(0, first),
    skippedAfter: all.slice(end),
    nextPrev: openings[end]?.prev,
    firstPrev: openings[0]?.prev,
    lastHash: peekLastHash(all),
  };
}
