/** Reads the audit logs once, for what each signer allowed at each time, and for where its call log stood. */
import { IDLE_ANCHOR_MS } from "../../signer/log/call-log.js";
import { type AuditRecord, textOf } from "../../signer/log/format.js";
import type { Gap, Period, Span } from "./coverage.js";
import { History, type Outage, type Stint } from "./history.js";
import { type Chain, type Source, walkChains } from "./logs.js";
import type { Verdict } from "./verify.js";

/** At `time`, the call log ended with the line that has this hash. */
export interface Anchor {
  time: string;
  head: string;
}

export interface Replica {
  chain: Chain;
  history: History;
  anchors: Anchor[];
}

export interface Replay {
  verdict: Verdict;
  lackedHeads: Set<string>;
  replicas: Replica[];
  /** The time of the earliest record. */
  begins: string | null;
  /** At any time. */
  gaps: Gap[];
}

export function replay(source: Source, { since = 0 }: Period, onRecord?: (record: AuditRecord) => void): Replay {
  const byChain = new Map<Chain, Replica>();
  const { verdict, coverage, lackedHeads } = walkChains(source.audit, source, (record, chain) => {
    const replica = byChain.get(chain) ?? { chain, history: new History(), anchors: [] };
    byChain.set(chain, replica);
    replica.history.add(chain.folder, record);
    if (record.event === "log.calls") {
      // There may be one for each minute, and of those before the period only the last one matters.
      if (Date.parse(record.time) < since) replica.anchors.length = 0;
      replica.anchors.push({ time: record.time, head: textOf(record.head) });
    }
    onRecord?.(record);
  });
  const replicas = [...byChain.values()];
  for (const { history } of replicas) history.endLoad();
  const unknown = replicas
    .filter(({ chain, history }) => chain.start.record.seq !== 1 && !history.isKnownFromStart)
    .map(({ chain, history }): Gap => {
      const cause = "the grants are not known until the signer's next start: name the archive too";
      return { folder: chain.folder, from: chain.start.record.time, to: history.knownFrom, cause };
    });
  return { verdict, lackedHeads, replicas, begins: coverage.begins, gaps: [...coverage.gaps(), ...unknown] };
}

/** The spans of all replicas. One that has stopped for good gives nothing from then on. */
export function spansOf<T extends Span>({ replicas }: Replay, pick: (history: History) => T[]): T[] {
  const histories = replicas.map(({ history }) => history);
  const isAnyRunning = histories.some(({ isStopped }) => !isStopped);
  return histories.flatMap((history) => {
    const end = history.isStopped && isAnyRunning ? history.lastTime : null;
    return pick(history).map((span) => ({ ...span, to: span.to ?? end }));
  });
}

/** One span for those of a key that overlap. It changes the spans that it is given. */
export function joined<T extends Span>(spans: T[], keyOf: (span: T) => string): T[] {
  const all: T[] = [];
  const latest = new Map<string, T>();
  for (const span of spans.sort(byStart)) {
    const earlier = latest.get(keyOf(span));
    if (!earlier || (earlier.to !== null && earlier.to < (span.from ?? ""))) {
      all.push(span);
      latest.set(keyOf(span), span);
    } else if (earlier.to !== null && (span.to === null || span.to > earlier.to)) {
      earlier.to = span.to;
    }
  }
  return all;
}

export const byStart = (a: Span, b: Span): number => Date.parse(a.from ?? "") - Date.parse(b.from ?? "");

/** A running signer with a call log writes at least every hour. So a log that ends long before `time` is an old copy. */
export function oldCopies({ replicas }: Replay, time: number): Gap[] {
  return replicas.flatMap(({ chain: { folder, last }, history, anchors }) => {
    const isOld = Date.parse(last.record.time) < time - IDLE_ANCHOR_MS - 60_000;
    const cause = "it ends here, so copy it again";
    return isOld && anchors.length > 0 && !history.isStopped ? { folder, from: last.record.time, to: null, cause } : [];
  });
}

/** A fault for each replica that never saw a block that is open in another, unless it had stopped by then. */
export function unsharedBlocks({ replicas }: Replay): Outage[] {
  const open = replicas.flatMap(({ history }) => history.blocks.filter(({ to }) => to === null)).sort(byStart);
  return replicas.flatMap(({ chain: { folder, start }, history }) => {
    const seen = new Set(history.blocks.map(({ id }) => id));
    // A block's beginning is written once, so it may be in an archive that was not named.
    const knownFrom = start.record.seq === 1 ? "" : start.record.time;
    const ranAfter = (time: string): boolean => time >= knownFrom && !(history.isStopped && history.lastTime < time);
    const unseen = open.find(({ id, from }) => !seen.has(id) && ranAfter(from ?? ""));
    const cause = `its log lacks the block ${textOf(unseen?.id)}, which another replica has`;
    return unseen ? { folder, from: unseen.from, to: null, cause } : [];
  });
}

/** A gateway that reaches a signer follows a change within this time. */
const FOLLOW_MS = 5000;

/**
 * The times in which a client had no `record`. Each lasts as long as the tokens that the client got in it, unless
 * `learntAt` tells when its gateway learnt of the change.
 */
export function unrecordedStints(found: Replay, learntAt: (stint: Stint) => number = () => Infinity): Stint[] {
  const stints = spansOf(found, ({ stints }) => stints.filter(({ settings }) => !Object(settings.gateway).record));
  // A client is often added first, and given `record` before its bot has ever run.
  const mayBeUsed = ({ client, to }: Stint): boolean =>
    to === null ||
    found.gaps.length > 0 ||
    found.replicas.some(({ history }) => Date.parse(history.firstUses.get(client) ?? "") <= Date.parse(to));
  return stints.filter(mayBeUsed).map((stint) => {
    const end = Math.max(Date.parse(stint.to ?? "") + FOLLOW_MS, Math.min(stint.tokensUntil, learntAt(stint)));
    return { ...stint, to: new Date(end).toJSON() };
  });
}
