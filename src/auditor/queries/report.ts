/** The auditor's questions, answered from the logs alone, in one pass. */
import { type AuditLogs, collectSpans, readAuditLogs } from "../read/audit-logs.js";
import { readCallLogs } from "../read/call-logs.js";
import type { ClockJump } from "../read/clock.js";
import { findGaps, type Gap } from "../read/coverage.js";
import type { Fields, Grant, Load } from "../read/history.js";
import { mergeLoads } from "../read/loads.js";
import type { Source } from "../read/logs.js";
import { byStart, includes, joinSpans, overlaps, type Period, type Span } from "../read/period.js";
import type { BlockSpan, Outage } from "../read/service.js";
import { toVerdict, type Verdict } from "../read/verify.js";
import { Counts, type DayCounts, type Use } from "./counts.js";
import { type Scope, toScope } from "./scope.js";

export interface Report extends Scope {
  /** Each replica's log, from its first record to its last checkpoint. */
  logs: { folder: string; from: string; to: string }[];
  chain: Verdict;
  /** Of the call logs, which an auditor may not be given. With a gap, only their counts may be too low. */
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
  clients: { client: string; settings: Fields }[];
  /** Those that were open at some time in the period. */
  blocks: BlockSpan[];
  blockFaults: Outage[];
  access: Grant[];
  unusedGrants: Grant[];
  changes: Load[];
  outages: Outage[];
  clockJumps: (ClockJump & { folder: string })[];
}

function sortedByKey<T>(byKey: Map<string, T>): T[] {
  return [...byKey].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, each]) => each);
}

function listClients(audit: AuditLogs, at: number): Report["clients"] {
  const clients = new Map<string, Report["clients"][number]>();
  for (const access of collectSpans(audit, ({ history }) => history.accessPeriods)) {
    const { client, written: settings } = access;
    if (overlaps(access, { since: at, until: at })) {
      clients.set(`${client} ${JSON.stringify(settings)}`, { client, settings });
    }
  }
  return sortedByKey(clients);
}

/** A fault for each replica that never saw a block that is open in another, unless it had stopped by then. */
function findUnsharedBlocks({ replicas }: AuditLogs): Outage[] {
  const open = replicas.flatMap(({ service }) => service.blocks.filter(({ to }) => to === null)).sort(byStart);
  const faults: Outage[] = [];
  for (const { chain, service } of replicas) {
    const seen = new Set(service.blocks.map(({ id }) => id));
    // A block's beginning is written once, so it may be in an archive that was not named.
    const knownFrom = chain.first?.record.seq === 1 ? "" : (chain.first?.record.time ?? "");
    const ranAfter = (time: string): boolean => time >= knownFrom && !(service.isStopped && service.lastTime < time);
    const unseen = open.find(({ id, from }) => !seen.has(id) && ranAfter(from ?? ""));
    if (!unseen) continue;
    const cause = `its log lacks the block ${unseen.id}, which another replica has`;
    faults.push({ folder: chain.folder, from: unseen.from, to: null, cause });
  }
  return faults;
}

/** `toDate` gives the day of a time, in the reader's zone. */
export function makeReport(source: Source, period: Period, toDate?: (time: string) => string): Report {
  const counts = new Counts(period, toDate);
  const audit = readAuditLogs(source, period, (event) => counts.add(event));
  const calls = readCallLogs(source, audit, period, (event) => counts.add(event));
  const { replicas } = audit;
  const allGaps = findGaps({ period, audit, calls });
  const gaps = allGaps.filter(({ kind }) => kind !== "calls");
  const inPeriod = <T extends Span>(spans: T[]): T[] => spans.filter((span) => overlaps(span, period)).sort(byStart);

  // A client has access while any replica gives it.
  const grants = collectSpans(audit, ({ history }) => history.grants);
  const access = inPeriod(joinSpans(grants, ({ client, channel, channelId }) => `${client} ${channel} ${channelId}`));
  const blocks = collectSpans(audit, ({ service }) => service.blocks);
  const blockFaults = replicas.flatMap(({ service }) => service.blockFaults);
  const histories = replicas.map(({ history }) => history);
  const jumps = replicas.flatMap(({ chain: { folder }, clock }) => clock.jumps.map((jump) => ({ folder, ...jump })));
  return {
    ...toScope(period, audit, calls, gaps),
    logs: replicas.map(({ chain: { folder, first, last }, service }) => ({
      folder,
      from: first?.record.time ?? "",
      to: service.lastCheckpoint ?? last?.record.time ?? "",
    })),
    chain: toVerdict(audit.walk.reports(), calls.missingHeads),
    callGaps: allGaps.filter(({ kind }) => kind === "calls"),
    callChain: toVerdict(calls.walk.reports(), []),
    channels: [...new Set(histories.flatMap(({ channels }) => [...channels.keys()]))],
    usage: sortedByKey(counts.uses),
    days: sortedByKey(counts.days),
    verdicts: Object.fromEntries(counts.verdicts),
    failedHandshakes: counts.failedHandshakes,
    clients: listClients(audit, period.until ?? Number.MAX_SAFE_INTEGER),
    blocks: inPeriod(joinSpans(blocks, ({ id }) => id)),
    blockFaults: inPeriod([...blockFaults, ...findUnsharedBlocks(audit)]),
    access,
    unusedGrants: access.filter(({ client, channel }) => !counts.uses.get(`${client} ${channel}`)?.assertions),
    changes: mergeLoads(histories, period),
    outages: inPeriod(replicas.flatMap(({ service }) => service.outages)),
    clockJumps: jumps.filter(({ time }) => includes(period, Date.parse(time))),
  };
}

export interface ChannelAccess extends Scope {
  channel: string;
  could: Grant[];
  did: Use[];
}

/** `channel` is a name or an ID. */
export function selectAccess(channel: string, report: Report): ChannelAccess {
  const { since, until, logBegins, replicas, unreadCallFiles, gaps, access, usage } = report;
  const could = access.filter((each) => each.channel === channel || each.channelId === channel);
  const names = new Set([channel, ...could.map((each) => each.channel)]);
  const did = usage.filter((use) => use.assertions > 0 && (names.has(use.channel) || use.channelId === channel));
  return { channel, since, until, logBegins, replicas, unreadCallFiles, gaps, could, did };
}
