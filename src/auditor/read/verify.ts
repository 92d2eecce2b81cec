/** Decides what a set of audit folders proves, and says what it does not. */
import type { CheckpointVerifier } from "../../signer/keys/checkpoint-key.js";
import { FORMAT, GENESIS, type Head } from "../../signer/log/format.js";
import { Checkpoints } from "./checkpoints.js";
import { type Break, type Link, linksOf, type Place, type Walk } from "./links.js";
import type { Progress } from "./reader.js";

export interface Evidence {
  keys: CheckpointVerifier[];
  /** Hashes, kept elsewhere, of lines that must be in the log. */
  heads: string[];
  /** Hashes of the last archived line, after which a folder may begin. */
  from: string[];
}

export interface ChainReport {
  folder: string;
  records: number;
  first?: { seq: number; time: string; prev: string } | undefined;
  head?: (Head & { time: string }) | undefined;
  checkpoints: number;
  /** The number of the last checkpoint that a given key verifies. */
  signedThrough: number | null;
  problem?: Break | undefined;
  /** Its only problem is that the records before it were not given. */
  isStartMissing?: boolean;
  /** The newest file is empty, or its end is zeroed. A power cut can do that, and so can an intruder. */
  lostEnd?: Place | undefined;
  unproven: string[];
}

export interface Verdict {
  ok: boolean;
  chains: ChainReport[];
  missingHeads: string[];
}

/** Gets every readable record, also past a break. */
export type OnLink = (folder: string, link: Link) => void;

function verifyChain(
  folder: string,
  evidence: Evidence,
  found: Set<string>,
  progress?: Progress,
  onLink?: OnLink,
): { report: ChainReport; start?: Link | undefined } {
  const walk: Walk = {};
  const signatures = evidence.keys.length > 0 ? new Checkpoints(evidence.keys) : undefined;
  const heads = new Set(evidence.heads);
  let records = 0;
  let checkpoints = 0;
  let anchoredThrough = 0;
  let start: Link | undefined;
  let last: Link | undefined;
  let unsound: Break | undefined;
  let isSettled = false;
  // A signer continues from whatever it finds, so it would sign over a cut that was made while it was stopped.
  const restarts = { count: 0, afterCrash: 0, isStopped: false };
  for (const link of linksOf(folder, walk, progress)) {
    onLink?.(folder, link);
    // One line past a bad checkpoint is read, since a break in the chain is the more exact finding.
    isSettled ||= Boolean(walk.broken || (unsound && last !== undefined && link.record.prev === last.hash));
    if (isSettled && onLink) continue;
    if (isSettled) break;
    const { event, reason, prev } = link.record;
    if (event === "log.opened" && reason === "start" && last && !heads.has(prev)) {
      restarts.count++;
      if (!restarts.isStopped) restarts.afterCrash++;
    }
    if (event !== "checkpoint") restarts.isStopped = event === "server.stopped";
    start ??= link;
    last = link;
    records++;
    if (event === "checkpoint") checkpoints++;
    if (event === "log.opened" && link.record.format !== FORMAT) {
      unsound ??= {
        file: link.file,
        line: link.line,
        cause: "this file has a format that only a newer line-signer reads",
      };
    }
    unsound ??= signatures?.check(link);
    if (heads.has(link.hash)) {
      found.add(link.hash);
      anchoredThrough = link.record.seq;
    }
  }
  const empty = start ? undefined : { file: folder, line: 0, cause: "there is no whole record in this folder" };
  const problem = walk.broken ?? unsound ?? empty ?? signatures?.finish();
  const signedThrough = signatures?.signedThrough ?? null;
  const end = last?.record.seq ?? 0;

  const unproven: string[] = [];
  if (!signatures) unproven.push("that the signer wrote this log: anyone can recompute a chain. Give --public-key.");
  const covered = Math.max(signedThrough ?? end, anchoredThrough);
  if (covered < end) unproven.push(`records ${covered + 1} to ${end}: no checkpoint covers them yet.`);
  if (signatures?.inherited) {
    unproven.push(
      `that ${signatures.inherited} records stayed unchanged between a crash and the restart that signed them.`,
    );
  }
  if (restarts.count > 0) {
    unproven.push(
      `that nothing was cut off while the signer was stopped (restarts: ${restarts.count}; after a crash: ` +
        `${restarts.afterCrash}). Give --head with a head that you saved before each restart.`,
    );
  }
  if (anchoredThrough < end) {
    unproven.push(`that nothing was cut off after record ${end}. Give --head with the latest hash kept elsewhere.`);
  }
  if (walk.unfinished)
    unproven.push(`line ${walk.unfinished.line} of ${walk.unfinished.file}: it is unfinished, and was left out.`);

  const first = start && { seq: start.record.seq, time: start.record.time, prev: start.record.prev };
  const head = last && { seq: end, hash: last.hash, time: last.record.time };
  const lostEnd = walk.isEndLost ? walk.unfinished : undefined;
  const report = { folder, records, first, head, checkpoints, signedThrough, problem, lostEnd };
  return { start, report: { ...report, unproven: problem ? [] : unproven } };
}

export function verifyLogs(folders: string[], evidence: Evidence, progress?: Progress, onLink?: OnLink): Verdict {
  const found = new Set<string>();
  const chains = folders.map((folder) => verifyChain(folder, evidence, found, progress, onLink));
  for (const { report, start } of chains) {
    if (!start) continue;
    const { seq, prev } = start.record;
    const isContinued = chains.some(({ report: other }) => other.head?.hash === prev && other.head.seq === seq - 1);
    if ((seq === 1 && prev === GENESIS) || isContinued) continue;
    if (evidence.from.includes(prev)) {
      report.unproven.unshift(
        `records 1 to ${seq - 1}: they were not read; the log continues from the head in --from.`,
      );
    } else {
      const cause =
        seq === 1
          ? "this line was edited: the first record must follow no other"
          : `the start is missing: this begins at record ${seq}, and no given folder ends at ${seq - 1}. Name the archive that does, or give its head with --from`;
      if (!report.problem && seq !== 1) report.isStartMissing = true;
      report.problem = { file: start.file, line: start.line, cause };
      report.unproven = [];
    }
  }
  const reports = chains.map(({ report }) => report);
  const isWhole = reports.every(({ problem }) => !problem);
  const missingHeads = isWhole ? evidence.heads.filter((head) => !found.has(head)) : [];
  return { ok: isWhole && missingHeads.length === 0, chains: reports, missingHeads };
}
