/** Which of the named folders hold an audit log and which a call log, and which of them continue each other. */
import { join, resolve } from "node:path";
import { orUndefined } from "../../shared/failure.js";
import { type AuditRecord, CALLS_FOLDER, logFilesIn } from "../../signer/log/format.js";
import { Coverage } from "./coverage.js";
import { type Link, linksOf } from "./links.js";
import type { Progress } from "./reader.js";
import { type Evidence, type Verdict, verifyLogs } from "./verify.js";

/** In each, an archive comes before the folder that continues it. */
export interface Logs {
  audit: string[];
  calls: string[];
}

/** What is needed to read them. */
export interface Source extends Logs {
  evidence: Evidence;
  progress?: Progress | undefined;
}

export const holdsLog = (folder: string): boolean => Boolean(orUndefined(() => logFilesIn(folder).length));

/** A call log that lies inside a named folder counts as named. */
export function logsIn(named: string[]): Logs {
  const all = named.flatMap((folder) => [folder, ...[join(folder, CALLS_FOLDER)].filter(holdsLog)]);
  const folders = [...new Map(all.map((folder) => [resolve(folder), folder])).values()].map((folder) => {
    const [first] = linksOf(folder, {});
    const isCalls = first ? first.record.holds === "calls" : !named.includes(folder);
    return { folder, isCalls, seq: first?.record.seq ?? 0 };
  });
  folders.sort((a, b) => a.seq - b.seq);
  const having = (calls: boolean): string[] =>
    folders.flatMap(({ folder, isCalls }) => (isCalls === calls ? folder : []));
  return { audit: having(false), calls: having(true) };
}

/** One signer's log, in one folder or several. */
export interface Chain {
  /** The last one. */
  folder: string;
  start: Link;
  last: Link;
}

export interface Walked {
  verdict: Verdict;
  coverage: Coverage;
  chains: Chain[];
  /** Of the heads that the user gave. */
  lackedHeads: Set<string>;
}

/** Verifies the folders, and shows `onRecord` every readable record, in one pass. */
export function walkChains(
  folders: string[],
  { evidence, progress }: Pick<Source, "evidence" | "progress">,
  onRecord: (record: AuditRecord, chain: Chain) => void,
): Walked {
  const coverage = new Coverage();
  const chains: Chain[] = [];
  const lackedHeads = new Set(evidence.heads);
  let chain: Chain | undefined;
  const verdict = verifyLogs(folders, evidence, progress, (folder, link) => {
    if (chain?.folder !== folder) {
      chain = chains.find(({ last }) => last.hash === link.record.prev) ?? { folder, start: link, last: link };
      if (chain.start === link) chains.push(chain);
      chain.folder = folder;
    }
    chain.last = link;
    lackedHeads.delete(link.hash);
    coverage.add(folder, link);
    onRecord(link.record, chain);
  });
  for (const { folder, problem, isStartMissing, lostEnd } of verdict.chains) {
    if (problem && !isStartMissing) coverage.addBreak(folder, problem);
    else if (lostEnd) coverage.addLostEnd(folder, lostEnd);
  }
  return { verdict, coverage, chains, lackedHeads };
}
