/** The one way to read logs. It verifies as it reads, and gives the records of all replicas in the order of time. */
import { statSync } from "node:fs";
import { Failure } from "../../shared/failure.js";
import { type LogEvent, toEvent } from "./events.js";
import type { Link } from "./links.js";
import type { Period, Span } from "./period.js";
import { selectFiles } from "./selection.js";
import { type ChainReport, type Evidence, FolderCheck, toVerdict, type Verdict } from "./verify.js";

export type Progress = (bytesRead: number, bytesInAll: number) => void;

export interface WalkOptions {
  evidence?: Evidence | undefined;
  progress?: Progress | undefined;
}

/** One signer's log: a folder, after the archives that it continues. It is filled in as the records are read. */
export interface Chain {
  /** The last one. */
  folder: string;
  checks: FolderCheck[];
  first?: Link;
  last?: Link;
  /** The first record whose fields no signer writes. */
  malformed?: Link;
  /** The times of earlier logs in this place, which the signer found gone. */
  wiped: Span[];
}

export interface Entry {
  chain: Chain;
  link: Link;
  event: LogEvent;
}

interface Cursor {
  chain: Chain;
  link: Link;
  rest: Generator<Link>;
}

export class LogWalk {
  readonly chains: Chain[] = [];
  readonly #checks: FolderCheck[];
  readonly #evidence: Evidence;
  readonly #progress: Progress | undefined;
  readonly #bytesInAll: number;
  #bytesRead = 0;

  /** An archive must come before the folder that continues it. Files that hold nothing of `period` are not read. */
  constructor(folders: string[], { evidence, progress }: WalkOptions = {}, period: Period = {}) {
    this.#evidence = evidence ?? { keys: [], heads: [], from: [] };
    this.#progress = progress;
    this.#checks = folders.map((folder) => new FolderCheck(selectFiles(folder, period), this.#evidence));
    const files = this.#checks.flatMap(({ selection }) => selection.files);
    this.#bytesInAll = files.reduce((sum, file) => sum + statSync(file).size, 0);
    for (const check of this.#checks) {
      const { folder, firstPrev } = check.selection;
      const continued = this.chains.find(({ checks }) => firstPrev && checks.at(-1)?.selection.lastHash === firstPrev);
      if (continued) {
        continued.checks.push(check);
        continued.folder = folder;
      } else {
        this.chains.push({ folder, checks: [check], wiped: [] });
      }
    }
  }

  /** Every readable record, also past a break. Each chain keeps its own order. */
  *links(): Generator<{ chain: Chain; link: Link }> {
    const cursors = new Set<Cursor>();
    for (const chain of this.chains) {
      const rest = this.#readChain(chain);
      const link = rest.next().value;
      if (link) cursors.add({ chain, link, rest });
    }
    for (let cursor = earliest(cursors); cursor; cursor = earliest(cursors)) {
      const { chain, link, rest } = cursor;
      chain.first ??= link;
      chain.last = link;
      yield { chain, link };
      cursor.link = rest.next().value;
      if (!cursor.link) cursors.delete(cursor);
    }
    this.#progress?.(this.#bytesInAll, this.#bytesInAll);
  }

  /** The same, with their types. Throws if two folders are copies of one log. */
  *events(): Generator<Entry> {
    /** The first request of each file, by which a second copy of that file gives itself away. */
    const samples = new Map<string, string>();
    const sampled = new Set<string>();
    for (const { chain, link } of this.links()) {
      const { record, file, hash } = link;
      if (!sampled.has(file) && (record.requestId || record.callId)) {
        const twin = samples.get(hash);
        if (twin)
          throw new Failure(`${twin} and ${file} hold the same records`, "Name one copy, or all counts double.");
        samples.set(hash, file);
        sampled.add(file);
      }
      const event = toEvent(record);
      if (event?.event === "log.missing") chain.wiped.push({ from: event.since, to: event.time });
      if (event) yield { chain, link, event };
      else chain.malformed ??= link;
    }
  }

  get unreadFiles(): string[] {
    return this.#checks.flatMap(({ selection }) => [...selection.skippedBefore, ...selection.skippedAfter]);
  }

  // The rest is for when all has been read.

  /** The time of the earliest record. */
  get begins(): string | null {
    const times = this.chains.map(({ first }) => first?.record.time).filter((time) => time !== undefined);
    return times.sort()[0] ?? null;
  }

  /** The heads that the user gave, and that no line has. */
  get missingHeads(): string[] {
    return this.#evidence.heads.filter((head) => !this.#checks.some(({ foundHeads }) => foundHeads.has(head)));
  }

  /** One for each folder of the chain, or of all chains. */
  reports(chain?: Chain): ChainReport[] {
    const ends = new Set(this.#checks.map(({ selection }) => selection.lastHash));
    return (chain?.checks ?? this.#checks).map((check) => check.report(ends));
  }

  *#readChain({ checks }: Chain): Generator<Link> {
    for (const check of checks) {
      yield* check.read((bytes) => {
        this.#bytesRead += bytes;
        this.#progress?.(this.#bytesRead, this.#bytesInAll);
      });
    }
  }
}

function earliest(cursors: Set<Cursor>): Cursor | undefined {
  let first: Cursor | undefined;
  for (const cursor of cursors) {
    if (!first || cursor.link.record.time < first.link.record.time) first = cursor;
  }
  return first;
}

export function verifyLogs(folders: string[], evidence?: Evidence, progress?: Progress): Verdict {
  const walk = new LogWalk(folders, { evidence, progress });
  for (const _ of walk.links());
  const reports = walk.reports();
  // After a break, a head that is not found says nothing new.
  return toVerdict(reports, reports.some(({ problem }) => problem) ? [] : walk.missingHeads);
}
