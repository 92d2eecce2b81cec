/** The auditor's questions, answered from the audit folders alone, in one pass. */
import { Coverage, type Gap, overlaps, type Period, type Span } from "./coverage.js";
import { type AuditRecord, textOf } from "./format.js";
import { type Access, History, type Load, type Outage } from "./history.js";
import { type Link, linksOf } from "./links.js";
import type { Progress } from "./reader.js";
import { type Evidence, type Verdict, verifyLogs } from "./verify.js";

export interface Use {
  /** Empty where the signer could not tell. */
  client: string;
  channel: string;
  channelId: string | null;
  assertions: number;
  refusals: number;
  /** Of its assertions. */
  first: string | null;
  last: string | null;
}

export interface Report {
  since: string | null;
  until: string | null;
  logBegins: string | null;
  /** What the log lacks in the period. With any, the rest may be incomplete. */
  gaps: Gap[];
  chain: Verdict;
  /** The name and the ID of every channel that the log knows of, at any time. */
  channels: string[];
  usage: Use[];
  failedHandshakes: number;
  access: Access[];
  unusedGrants: Access[];
  changes: Load[];
  outages: Outage[];
}

export const isoOf = (at: number | undefined): string | null => (at === undefined ? null : new Date(at).toISOString());

class Counts {
  readonly uses = new Map<string, Use>();
  failedHandshakes = 0;

  add(record: AuditRecord): void {
    const { event, time } = record;
    const count = event.endsWith(".summary") ? Number(textOf(record.count)) || 0 : 1;
    if (event === "assertion.issued") {
      const use = this.#useOf(record);
      use.assertions++;
      use.channelId = textOf(record.channelId);
      if (use.first === null || time < use.first) use.first = time;
      if (use.last === null || time > use.last) use.last = time;
    } else if (event.startsWith("request.")) {
      this.#useOf(record).refusals += count;
    } else if (event.startsWith("tls.")) {
      this.failedHandshakes += count;
    }
  }

  #useOf(record: AuditRecord): Use {
    const client = textOf(record.client ?? "");
    const channel = textOf(record.channel ?? "");
    const key = `${client} ${channel}`;
    let use = this.uses.get(key);
    if (!use) {
      use = { client, channel, channelId: null, assertions: 0, refusals: 0, first: null, last: null };
      this.uses.set(key, use);
    }
    return use;
  }
}

/** An archive comes before the folder that continues it. */
function inChainOrder(folders: string[]): string[] {
  const firstSeqs = new Map<string, number>();
  for (const folder of folders) {
    const [first] = linksOf(folder, {});
    firstSeqs.set(folder, first?.record.seq ?? 0);
  }
  return folders.toSorted((a, b) => (firstSeqs.get(a) ?? 0) - (firstSeqs.get(b) ?? 0));
}

const byStart = (a: Span, b: Span): number => Date.parse(a.from ?? "") - Date.parse(b.from ?? "");

/** A client has access while any replica gives it. A replica that stopped for good gives none from then on. */
function joinedAccess(histories: History[]): Access[] {
  const running = histories.filter(({ isStopped }) => !isStopped);
  const all = histories.flatMap(({ accesses, isStopped, lastTime }) => {
    const isOutlived = isStopped && running.length > 0;
    return accesses.map((access) => ({ ...access, to: access.to ?? (isOutlived ? lastTime : null) }));
  });
  const joined: Access[] = [];
  const latest = new Map<string, Access>();
  for (const access of all.sort(byStart)) {
    const key = `${access.client} ${access.channel} ${access.channelId}`;
    const earlier = latest.get(key);
    if (!earlier || (earlier.to !== null && earlier.to < (access.from ?? ""))) {
      joined.push(access);
      latest.set(key, access);
    } else if (earlier.to !== null && (access.to === null || access.to > earlier.to)) {
      earlier.to = access.to;
    }
  }
  return joined;
}

export function reportOn(folders: string[], period: Period, evidence: Evidence, progress?: Progress): Report {
  const since = isoOf(period.since);
  const until = isoOf(period.until);
  const coverage = new Coverage();
  const counts = new Counts();
  const chains: { history: History; start: Link; folder: string; last: Link }[] = [];
  let chain: (typeof chains)[number] | undefined;

  const chainVerdict = verifyLogs(inChainOrder(folders), evidence, progress, (folder, link) => {
    const { record } = link;
    if (chain?.folder !== folder) {
      chain = chains.find(({ last }) => last.hash === record.prev);
      if (!chain) chains.push({ history: new History(), start: link, folder, last: link });
      chain ??= chains[chains.length - 1] as (typeof chains)[number];
      chain.folder = folder;
    }
    chain.last = link;
    chain.history.add(folder, record);
    coverage.add(folder, link);
    if ((since === null || record.time >= since) && (until === null || record.time <= until)) counts.add(record);
  });

  const histories = chains.map(({ history }) => history);
  for (const history of histories) history.endLoad();
  for (const { folder, problem, isStartMissing } of chainVerdict.chains) {
    if (problem && !isStartMissing) coverage.addBreak(folder, problem);
  }
  const unknown = chains
    .filter(({ start, history }) => start.record.seq !== 1 && !history.isKnownFromStart)
    .map(({ folder, start, history }): Gap => {
      const cause = "the grants are not known until the signer's next start: name the archive too";
      return { folder, from: start.record.time, to: history.knownFrom, cause };
    });

  const isInPeriod = (span: Span): boolean => overlaps(span, period);
  const access = joinedAccess(histories).filter(isInPeriod);
  const loads = histories.flatMap((history) => history.loads).sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
  return {
    since,
    until,
    logBegins: coverage.begins,
    gaps: [...coverage.gaps(), ...unknown].filter(isInPeriod),
    chain: chainVerdict,
    channels: [...new Set(histories.flatMap(({ channels }) => [...channels]))],
    usage: [...counts.uses].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, use]) => use),
    failedHandshakes: counts.failedHandshakes,
    access,
    unusedGrants: access.filter(({ client, channel }) => !counts.uses.get(`${client} ${channel}`)?.assertions),
    changes: loads.filter(({ time }) => isInPeriod({ from: time, to: time })),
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
