/** The auditor's questions, answered from the audit folders alone, in one pass. */

import { type AuditRecord, textOf } from "../../signer/log/format.js";
import { readCalls, withHeads } from "../read/call-reader.js";
import { type Gap, overlaps, type Period, type Span } from "../read/coverage.js";
import type { Access, BlockSpan, Load, Outage } from "../read/history.js";
import { loadsOf } from "../read/loads.js";
import type { Source } from "../read/logs.js";
import { byStart, joined, replay, spansOf, unsharedBlocks } from "../read/replay.js";
import type { Verdict } from "../read/verify.js";

export interface Use {
  /** Empty where the signer could not tell. */
  client: string;
  channel: string;
  channelId: string | null;
  assertions: number;
  refusals: number;
  /** From the call log. */
  calls: number;
  webhooks: number;
  refusedCalls: number;
  /** Of its assertions. */
  first: string | null;
  last: string | null;
}

export interface DayCounts extends Pick<Use, "assertions" | "refusals" | "calls" | "refusedCalls"> {
  date: string;
}

export interface Report {
  since: string | null;
  until: string | null;
  logBegins: string | null;
  /** Each replica's log, from its first record to its last checkpoint. */
  logs: { folder: string; from: string; to: string }[];
  /** What the log lacks in the period. With any, the rest may be incomplete. */
  gaps: Gap[];
  chain: Verdict;
  /** The same for the call logs, which an auditor may not be given. With a gap, only their counts may be too low. */
  callGaps: Gap[];
  callChain: Verdict;
  /** The name and the ID of every channel that the log knows of, at any time. */
  channels: string[];
  usage: Use[];
  days: DayCounts[];
  /** The calls that gateways refused by their verdict, and the signer's refusals by their code. */
  verdicts: Record<string, number>;
  failedHandshakes: number;
  /** Each enabled client, with its settings at the end of the period. If replicas differ, it stands for each. */
  clients: { client: string; settings: Record<string, unknown> }[];
  /** Those that were open at some time in the period. */
  blocks: BlockSpan[];
  blockFaults: Outage[];
  access: Access[];
  unusedGrants: Access[];
  changes: Load[];
  outages: Outage[];
}

export const isoOf = (at: number | undefined): string | null => (at === undefined ? null : new Date(at).toISOString());

const COUNTED_AS: [event: RegExp, field: keyof Omit<DayCounts, "date"> | "webhooks"][] = [
  [/^assertion\.issued$/, "assertions"],
  [/^call\.allowed$/, "calls"],
  [/^webhook\.received$/, "webhooks"],
  [/^request\./, "refusals"],
  [/^call\./, "refusedCalls"],
];

export class Counts {
  readonly uses: Map<string, Use> = new Map();
  readonly days: Map<string, DayCounts> = new Map();
  readonly verdicts: Map<string, number> = new Map();
  failedHandshakes = 0;
  readonly #since: string | null;
  readonly #until: string | null;
  readonly #dateOf: (time: string) => string;

  constructor({ since, until }: Period, dateOf = (time: string): string => time.slice(0, 10)) {
    this.#since = isoOf(since);
    this.#until = isoOf(until);
    this.#dateOf = dateOf;
  }

  add(record: AuditRecord): void {
    const { event, time } = record;
    if (time < (this.#since ?? time) || time > (this.#until ?? time)) return;
    const count = event.endsWith(".summary") ? Number(textOf(record.count)) || 0 : 1;
    if (event.startsWith("tls.")) this.failedHandshakes += count;
    const field = COUNTED_AS.find(([events]) => events.test(event))?.[1];
    if (!field) return;
    const use = this.#useOf(record);
    use[field] += count;
    if (field !== "webhooks") this.#dayOf(this.#dateOf(time))[field] += count;
    if (field === "refusedCalls" || field === "refusals") {
      const verdict = textOf(field === "refusals" ? record.code : record.reason);
      this.verdicts.set(verdict, count + (this.verdicts.get(verdict) ?? 0));
    }
    if (field !== "assertions") return;
    use.channelId = textOf(record.channelId);
    if (use.first === null || time < use.first) use.first = time;
    if (use.last === null || time > use.last) use.last = time;
  }

  #dayOf(date: string): DayCounts {
    if (!this.days.has(date)) this.days.set(date, { date, assertions: 0, refusals: 0, calls: 0, refusedCalls: 0 });
    return this.days.get(date) as DayCounts;
  }

  #useOf(record: AuditRecord): Use {
    const client = textOf(record.client ?? "");
    const channel = textOf(record.channel ?? "");
    const key = `${client} ${channel}`;
    let use = this.uses.get(key);
    if (!use) {
      const counts = { assertions: 0, refusals: 0, calls: 0, webhooks: 0, refusedCalls: 0 };
      use = { client, channel, channelId: null, ...counts, first: null, last: null };
      this.uses.set(key, use);
    }
    return use;
  }
}

const inOrder = <T>(byKey: Map<string, T>): T[] =>
  [...byKey].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, each]) => each);

/** `dateOf` gives the day of a time, in the reader's zone. */
export function reportOn(source: Source, period: Period, dateOf?: (time: string) => string): Report {
  const counts = new Counts(period, dateOf);
  const found = replay(source, period, (record) => counts.add(record));
  const calls = readCalls(source, found, (record) => counts.add(record));
  const histories = found.replicas.map(({ history }) => history);

  const isInPeriod = (span: Span): boolean => overlaps(span, period);
  const accesses = spansOf(found, (history) => history.accesses);
  // A client has access while any replica gives it.
  const access = joined(accesses, ({ client, channel, channelId }) => `${client} ${channel} ${channelId}`).filter(
    isInPeriod,
  );
  const end = period.until ?? Number.MAX_SAFE_INTEGER;
  const stints = spansOf(found, (history) => history.stints).filter((each) =>
    overlaps(each, { since: end, until: end }),
  );
  const blocks = joined(
    spansOf(found, (history) => history.blocks),
    ({ id }) => textOf(id),
  );
  return {
    since: isoOf(period.since),
    until: isoOf(period.until),
    logBegins: found.begins,
    logs: found.replicas.map(({ chain: { folder, start, last }, history }) => ({
      folder,
      from: start.record.time,
      to: history.lastCheckpoint ?? last.record.time,
    })),
    gaps: found.gaps.filter(isInPeriod),
    chain: withHeads(found.verdict, calls.lackedHeads),
    callGaps: calls.gaps.filter(isInPeriod),
    callChain: calls.verdict,
    channels: [...new Set(histories.flatMap(({ channels }) => [...channels]))],
    usage: inOrder(counts.uses),
    days: inOrder(counts.days),
    verdicts: Object.fromEntries(counts.verdicts),
    failedHandshakes: counts.failedHandshakes,
    clients: inOrder(
      new Map(
        stints
          .sort(byStart)
          .map(({ client, settings }) => [`${client} ${JSON.stringify(settings)}`, { client, settings }]),
      ),
    ),
    blocks: blocks.filter(isInPeriod),
    blockFaults: histories
      .flatMap(({ blockFaults }) => blockFaults)
      .concat(unsharedBlocks(found))
      .filter(isInPeriod)
      .sort(byStart),
    access,
    unusedGrants: access.filter(({ client, channel }) => !counts.uses.get(`${client} ${channel}`)?.assertions),
    changes: loadsOf(histories, (time) => isInPeriod({ from: time, to: time })),
    outages: histories
      .flatMap(({ outages }) => outages)
      .filter(isInPeriod)
      .sort(byStart),
  };
}

export interface ChannelAccess extends Pick<Report, "since" | "until" | "logBegins" | "gaps"> {
  channel: string;
  could: Access[];
  did: Use[];
}

/** `channel` is a name or an ID. */
export function accessTo(channel: string, { since, until, logBegins, gaps, access, usage }: Report): ChannelAccess {
  const could = access.filter((each) => each.channel === channel || each.channelId === channel);
  const names = new Set([channel, ...could.map((each) => each.channel)]);
  const did = usage.filter((use) => use.assertions > 0 && (names.has(use.channel) || use.channelId === channel));
  return { channel, since, until, logBegins, gaps, could, did };
}
