/** Which of the named folders hold an audit log, and which a call log. */
import { join, resolve } from "node:path";
import { orUndefined } from "../../shared/failure.js";
import { CALLS_FOLDER, logFilesIn } from "../../signer/log/format.js";
import { listFiles, peekFirstRecord } from "./files.js";
import type { WalkOptions } from "./walk.js";

/** In each, an archive comes before the folder that continues it. */
export interface Logs {
  audit: string[];
  calls: string[];
}

/** What is needed to read them. */
export type Source = Logs & WalkOptions;

export const holdsLog = (folder: string): boolean => Boolean(orUndefined(() => logFilesIn(folder).length));

/** A call log that lies inside a named folder counts as named. */
export function findLogs(named: string[]): Logs {
  const all = named.flatMap((folder) => [folder, ...[join(folder, CALLS_FOLDER)].filter(holdsLog)]);
  const distinct = new Map(all.map((folder) => [resolve(folder), folder]));
  const folders = [...distinct.values()].map((folder) => {
    const first = listFiles(folder).map(peekFirstRecord).find(Boolean);
    const isCalls = first ? first.holds === "calls" : !named.includes(folder);
    return { folder, isCalls, seq: first?.seq ?? 0 };
  });
  folders.sort((a, b) => a.seq - b.seq);
  return {
    audit: folders.filter(({ isCalls }) => !isCalls).map(({ folder }) => folder),
    calls: folders.filter(({ isCalls }) => isCalls).map(({ folder }) => folder),
  };
}
