/** Decides what one folder of a log proves, and says what it does not. */
import { FORMAT, GENESIS, type Head } from "../../signer/log/format.js";
import { Checkpoints, type CheckpointVerifier } from "./checkpoints.js";
import { readLines } from "./files.js";
import { type Break, breakAt, type Flaws, followLinks, type Link, type Place } from "./links.js";
import { findPruneNote } from "./pruned.js";
import type { Selection } from "./selection.js";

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
  isStartMissing?: boolean | undefined;
  /** When `audit prune` says that it removed the records before it. */
  prunedAt?: string | undefined;
  /** The newest file is empty, or its end is zeroed. A power cut can do that, and so can an intruder. */
  lostEnd?: Place | undefined;
  unproven: string[];
}

export interface Verdict {
  ok: boolean;
  chains: ChainReport[];
  missingHeads: string[];
}

export function toVerdict(chains: ChainReport[], missingHeads: string[]): Verdict {
  return { ok: missingHeads.length === 0 && chains.every(({ problem }) => !problem), chains, missingHeads };
}

export class FolderCheck {
  readonly selection: Selection;
  /** Those of the given heads that stand before any break. */
  readonly foundHeads: Set<string> = new Set();
  readonly #evidence: Evidence;
  readonly #signatures: Checkpoints | undefined;
  readonly #flaws: Flaws = {};
  /** The first line that has its place in the chain, and is wrong in itself. */
  #unsound: Break | undefined;
  /** The first problem is known, so the lines after it are read and not judged. */
  #isSettled = false;
  #first: Link | undefined;
  #last: Link | undefined;
  #records = 0;
  #checkpoints = 0;
  #keptThrough = 0;
  /** A signer continues from whatever it finds, so it would sign over a cut that was made while it was stopped. */
  readonly #restarts = { count: 0, afterCrash: 0 };
  #isStopped = false;

  constructor(selection: Selection, evidence: Evidence) {
    this.selection = selection;
    this.#evidence = evidence;
    this.#signatures = evidence.keys.length > 0 ? new Checkpoints(evidence.keys) : undefined;
  }

  /** Every readable record, also past a break. */
  *read(onRead: (bytes: number) => void): Generator<Link> {
    const { files, skippedAfter } = this.selection;
    const newest = skippedAfter.at(-1) ?? files.at(-1);
    for (const link of followLinks(readLines(files, newest, onRead), this.#flaws)) {
      // One line past a bad checkpoint is judged, since a break in the chain is the more exact finding.
      if (this.#flaws.broken || (this.#unsound && link.record.prev === this.#last?.hash)) this.#isSettled = true;
      if (!this.#isSettled) this.#check(link);
      yield link;
    }
  }

  /** Once all is read. `otherEnds` has the hash of the last line of each folder that was named. */
  report(otherEnds: Set<string | undefined>): ChainReport {
    const { folder, skippedBefore } = this.selection;
    const first = this.#first?.record;
    const last = this.#last;
    const report: ChainReport = {
      folder,
      records: this.#records,
      first: first && { seq: first.seq, time: first.time, prev: first.prev },
      head: last && { seq: last.record.seq, hash: last.hash, time: last.record.time },
      checkpoints: this.#checkpoints,
      signedThrough: this.#signatures?.signedThrough ?? null,
      problem: this.#findProblem(),
      lostEnd: this.#flaws.isEndLost ? this.#flaws.unfinished : undefined,
      unproven: this.#listUnproven(),
    };
    if (this.#first && skippedBefore.length === 0 && !otherEnds.has(this.#first.record.prev)) {
      this.#judgeStart(report, this.#first);
    }
    return report.problem ? { ...report, unproven: [] } : report;
  }

  #check(link: Link): void {
    const { event, reason, prev, format, seq } = link.record;
    const { heads } = this.#evidence;
    if (event === "log.opened" && reason === "start" && this.#last && !heads.includes(prev)) {
      this.#restarts.count++;
      if (!this.#isStopped) this.#restarts.afterCrash++;
    }
    if (event === "checkpoint") this.#checkpoints++;
    else this.#isStopped = event === "server.stopped";
    this.#first ??= link;
    this.#last = link;
    this.#records++;
    if (event === "log.opened" && format !== FORMAT) {
      this.#unsound ??= breakAt(link, "this file has a format that only a newer line-signer reads");
    }
    this.#unsound ??= this.#signatures?.check(link);
    if (heads.includes(link.hash)) {
      this.foundHeads.add(link.hash);
      this.#keptThrough = seq;
    }
  }

  #findProblem(): Break | undefined {
    const { folder, nextPrev } = this.selection;
    const found = this.#flaws.broken ?? this.#unsound;
    if (found) return found;
    if (!this.#last) return { file: folder, line: 0, cause: "there is no whole record in this folder" };
    if (nextPrev !== undefined && nextPrev !== this.#last.hash) {
      return breakAt(this.#last, "the next file does not continue from this line: records were changed or removed");
    }
    return this.#signatures?.finish();
  }

  /** For a folder that continues no other. */
  #judgeStart(report: ChainReport, first: Link): void {
    const { seq, prev, time } = first.record;
    if (seq === 1) {
      if (prev !== GENESIS)
        report.problem = breakAt(first, "this line was edited: the first record must follow no other");
      return;
    }
    report.prunedAt = findPruneNote(report.folder, first.record)?.at;
    if (this.#evidence.from.includes(prev)) {
      report.unproven.unshift(
        `records 1 to ${seq - 1}: they were not read; the log continues from the head in --from.`,
      );
    } else if (report.prunedAt) {
      report.unproven.unshift(
        `records 1 to ${seq - 1}: the log is kept from ${time}. A note says that \`audit prune\` removed them on ` +
          `${report.prunedAt}. Check that this fits how long you keep calls.`,
      );
    } else {
      if (!report.problem) report.isStartMissing = true;
      report.problem = breakAt(
        first,
        `the start is missing: this begins at record ${seq}, and no given folder ends at ${seq - 1}. ` +
          "Name the archive that does, or give its head with --from",
      );
    }
  }

  #listUnproven(): string[] {
    const { skippedBefore, skippedAfter } = this.selection;
    const signatures = this.#signatures;
    const { count, afterCrash } = this.#restarts;
    const { unfinished } = this.#flaws;
    const end = this.#last?.record.seq ?? 0;
    const covered = Math.max(signatures?.signedThrough ?? end, this.#keptThrough);
    const skipped = skippedBefore.length + skippedAfter.length;
    const unproven: string[] = [];
    if (skipped > 0) unproven.push(`${skipped} files that this period does not need. \`audit verify\` checks them.`);
    if (!signatures) unproven.push("that the signer wrote this log: anyone can recompute a chain. Give --public-key.");
    if (covered < end) unproven.push(`records ${covered + 1} to ${end}: no checkpoint covers them yet.`);
    if (signatures?.inherited) {
      unproven.push(
        `that ${signatures.inherited} records stayed unchanged between a crash and the restart that signed them.`,
      );
    }
    if (count > 0) {
      unproven.push(
        `that nothing was cut off while the signer was stopped (restarts: ${count}; after a crash: ${afterCrash}). ` +
          "Give --head with a head that you saved before each restart.",
      );
    }
    if (this.#keptThrough < end) {
      unproven.push(`that nothing was cut off after record ${end}. Give --head with the latest hash kept elsewhere.`);
    }
    if (unfinished) unproven.push(`line ${unfinished.line} of ${unfinished.file}: it is unfinished, and was left out.`);
    return unproven;
  }
}
