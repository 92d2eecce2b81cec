/** Which times a set of audit folders says nothing about. An answer for such a time is no all-clear. */
import { Failure } from "../../shared/failure.js";
import { textOf } from "../../signer/log/format.js";
import type { Break, Link, Place } from "./links.js";

export interface Period {
  since?: number | undefined;
  until?: number | undefined;
}

/** An end that is not known is null. */
export interface Span {
  from: string | null;
  to: string | null;
}

export interface Gap extends Span {
  folder: string;
  cause: string;
}

export function overlaps({ from, to }: Span, { since = -Infinity, until = Infinity }: Period): boolean {
  return !(to !== null && Date.parse(to) < since) && !(from !== null && Date.parse(from) > until);
}

/** A signer notes the time of its first start at about the time of its first record. */
const SAME_START_MS = 5000;

export class Coverage {
  readonly #found: Gap[] = [];
  /** Each begins where the earlier log began, unless that log is given too. */
  readonly #wiped: Gap[] = [];
  readonly #firstLinks = new Map<string, Link>();
  readonly #lateStarts: (Gap & { prev: string })[] = [];
  readonly #lastLinks = new Map<string, Link>();
  /** The first request of each file, by which a second copy of that file gives itself away. */
  readonly #samples = new Map<string, string>();
  #sampled: string | undefined;
  /** The time of the earliest record. */
  begins: string | null = null;

  add(folder: string, link: Link): void {
    const { seq, time, prev, event, requestId, callId, since } = link.record;
    if (!this.#lastLinks.has(folder)) {
      const cause = `the records before number ${seq} are missing, or in an archive that was not named`;
      if (seq !== 1) this.#lateStarts.push({ folder, from: null, to: time, cause, prev });
      this.#firstLinks.set(folder, link);
      if (this.begins === null || time < this.begins) this.begins = time;
    }
    this.#lastLinks.set(folder, link);
    if (event === "log.missing") {
      const cause = "the signer ran before this log began, and that earlier log is gone";
      this.#wiped.push({ folder, from: textOf(since), to: time, cause });
    }
    if (link.file !== this.#sampled && (requestId ?? callId) !== undefined) this.#sample(link);
  }

  /** Whoever changed one place may have changed any, so this gap has no ends. */
  addBreak(folder: string, { file, line, cause }: Break): void {
    this.#found.push({ folder, from: null, to: null, cause: `the log is not intact: ${file}:${line}: ${cause}` });
  }

  addLostEnd(folder: string, { file }: Place): void {
    const from = this.#lastLinks.get(folder)?.record.time ?? null;
    this.#found.push({
      folder,
      from,
      to: null,
      cause: `the end of the log is lost: ${file} is empty, cut short or zeroed`,
    });
  }

  /** Once every record has been added. */
  gaps(): Gap[] {
    const ends = new Set([...this.#lastLinks.values()].map(({ hash }) => hash));
    const lateStarts = this.#lateStarts.filter(({ prev }) => !ends.has(prev)).map(({ prev: _, ...gap }) => gap);
    return [...lateStarts, ...this.#wiped.map((gap) => this.#afterEarlierLog(gap)), ...this.#found];
  }

  /** After a restore, the earlier log may be among the folders. Then only the time between the two is not known. */
  #afterEarlierLog(gap: Gap): Gap {
    const firsts = [...this.#firstLinks].filter(([folder]) => folder !== gap.folder);
    const isFirstStart = ({ record }: Link): boolean =>
      record.seq === 1 && Math.abs(Date.parse(record.time) - Date.parse(gap.from ?? "")) < SAME_START_MS;
    const beginners = firsts.filter(([, first]) => isFirstStart(first));
    const ends = beginners.map(([folder]) => {
      let last = this.#lastLinks.get(folder) as Link;
      for (const _ of firsts) {
        const [next] = firsts.find(([, { record }]) => record.prev === last.hash) ?? [];
        if (next) last = this.#lastLinks.get(next) as Link;
      }
      return last.record.time;
    });
    // Of replicas that began together, the one that ended first gives the longest gap.
    const [from] = ends.filter((time) => time <= (gap.to ?? "")).sort();
    return from ? { ...gap, from, cause: "one log ends here, and the next begins" } : gap;
  }

  #sample({ file, hash }: Link): void {
    const twin = this.#samples.get(hash);
    if (twin) throw new Failure(`${twin} and ${file} hold the same records`, "Name one copy, or all counts double.");
    this.#sampled = file;
    this.#samples.set(hash, file);
  }
}
