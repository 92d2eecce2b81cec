/**
 * Which parts of a period the named logs cover. Every query asks `findGaps`, and is complete only if that finds none.
 * An instant is covered only if all of these hold, and each is one kind of gap:
 *
 * - `audit`: each replica's audit log is intact over it, tells the configuration, and is not silent with no stop;
 * - `begins`, `ends`: each of those logs reaches it, or says that the replica was stopped while another went on;
 * - `clock`: the signer's clock put no record on the wrong side of the period's ends;
 * - `calls`: each call log is intact over it, and has the heads that its audit log noted;
 * - `unrecorded`: the client had `record`, and its gateways knew that;
 * - `token`: each token that could work had gone to a gateway that records.
 */
import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { shellWord } from "../../shared/command/terminal.js";
import { MAX_ASSERTION_TTL, STATELESS_TOKEN_TTL } from "../../shared/protocol.js";
import { IDLE_ANCHOR_MS } from "../../signer/log/format.js";
import { type Anchor, type AuditLogs, collectSpans, type Replica } from "./audit-logs.js";
import type { CallLogs } from "./call-logs.js";
import type { AccessPeriod } from "./history.js";
import type { Holder, Holders } from "./holders.js";
import {
  endTime,
  includes,
  joinSpans,
  MINUTE_MS,
  overlaps,
  type Period,
  type Span,
  startTime,
  toIso,
} from "./period.js";
import type { Chain, LogWalk } from "./walk.js";

export interface Gap extends Span {
  kind: "audit" | "begins" | "ends" | "clock" | "calls" | "unrecorded" | "token";
  folder: string;
  cause: string;
  /** What would make the answer complete. */
  advice: string;
  /** Of the kinds `unrecorded` and `token`. */
  client?: string;
  address?: string;
}

/** What a query has read, and what its answer rests on. Only the parts that it gives are judged. */
export interface Question {
  period: Period;
  audit: AuditLogs;
  calls?: CallLogs | undefined;
  /** The logs must reach back to the period's start, have no long silence, and be current even with no call log. */
  isStrict?: boolean;
  /** The folders of replicas that the user says were added, and so have no earlier log. */
  newReplicas?: string[] | undefined;
  /** The folders of replicas that the user says have crashed, and lost no record. */
  crashed?: string[] | undefined;
  /** The logs must reach the period's end, or else be current at this time. */
  currentAt?: number;
  /** Selects the clients whose calls must all have records. */
  concerns?(access: AccessPeriod): boolean;
  /** Of those clients' tokens. Without them, a client counts as unrecorded until its earlier tokens have ended. */
  holders?: { tokens: Holders; selected: Holder[] };
}

/** A running signer with a call log writes at least each hour. */
const CURRENT_MS = IDLE_ANCHOR_MS + MINUTE_MS;
/** A gateway that reaches a signer follows a change within this time. */
const FOLLOW_MS = 5000;
/** A signer notes the time of its first start at about the time of its first record. */
const SAME_START_MS = 5000;

const USE_A_COPY = "Keep these files as evidence, and name an intact copy of this log in their place.";
const NAME_ARCHIVE = "Name the folder that holds the earlier log too.";
const WARN_ALL = "Nothing says whom it reached then, so warn every customer for that time.";

export function findGaps(question: Question): Gap[] {
  const { period, audit, calls, isStrict, currentAt, holders } = question;
  const auditGaps = [...findChainGaps(audit.walk), ...audit.replicas.flatMap(findUnknownSettings)];
  const lostTimes = [...auditGaps, ...(isStrict ? findLongSilences(question) : [])];
  const gaps = [
    ...(holders ? lostTimes.map((gap) => extendByTokenLife(gap, question)) : lostTimes),
    ...(isStrict ? findLateBeginnings(question) : []),
    ...(currentAt === undefined ? [] : findEarlyEnds(question, currentAt)),
    ...audit.replicas.flatMap((replica) => findClockGaps(replica, period)),
    ...(calls ? findCallGaps(audit, calls) : []),
    ...findUnrecorded(question, auditGaps),
  ];
  return gaps.filter((gap) => overlaps(gap, period));
}

/** What the chains themselves show to be missing, at any time. For a search, which rests on nothing else. */
export function findChainGaps(walk: LogWalk, kind: "audit" | "calls" = "audit"): Gap[] {
  return walk.chains.flatMap((chain) => {
    const gaps: Gap[] = [];
    const add = (from: string | null, to: string | null, cause: string, advice: string): void => {
      gaps.push({ kind, folder: chain.folder, from, to, cause, advice });
    };
    const reports = walk.reports(chain);
    const first = chain.first?.record;
    // Of a chain that is read in part, this gap ends before the period, unless the files' times are false.
    if (first && first.seq !== 1) {
      const missing = `the records before number ${first.seq} are missing, or in an archive that was not named`;
      if (reports[0]?.prunedAt) add(null, first.time, "`audit prune` has removed the earlier records", NAME_ARCHIVE);
      else add(null, first.time, missing, NAME_ARCHIVE);
    }
    for (const wiped of chain.wiped) {
      const earlierEnd = findEarlierEnd(walk, wiped);
      if (earlierEnd) add(earlierEnd, wiped.to, "one log ends here, and the next begins", "No log has this time.");
      else
        add(wiped.from, wiped.to, "the signer ran before this log began, and that earlier log is gone", NAME_ARCHIVE);
    }
    // Whoever changed one place may have changed any, so a break has no ends.
    for (const { problem, isStartMissing, lostEnd } of reports) {
      if (problem && !isStartMissing) {
        add(null, null, `the log is not intact: ${problem.file}:${problem.line}: ${problem.cause}`, USE_A_COPY);
      } else if (lostEnd) {
        const cause = `the end of the log is lost: ${lostEnd.file} is empty, cut short or zeroed`;
        add(chain.last?.record.time ?? null, null, cause, USE_A_COPY);
      }
    }
    if (chain.malformed && gaps.every(({ from, to }) => from !== null || to !== null)) {
      const { file, line } = chain.malformed;
      add(null, null, `the log is not intact: ${file}:${line}: no signer writes such a record`, USE_A_COPY);
    }
    return gaps;
  });
}

const beginsAt = ({ first }: Chain): number => Date.parse(first?.record.time ?? "");
const endsAt = ({ last }: Chain): number => Date.parse(last?.record.time ?? "");
const isAmong = ({ folder }: Chain, folders: string[] = []): boolean =>
  folders.some((each) => resolve(each) === resolve(folder));
const adviseCrashed = ({ folder }: Chain): string =>
  `If it has crashed and lost no record, add --crashed ${shellWord(folder)} to the command.`;

/** After a restore, the earlier log may be among the folders. Of several, the first to end gives the longest gap. */
function findEarlierEnd({ chains }: LogWalk, wiped: Span): string | null {
  const ends = chains
    .filter((chain) => chain.first?.record.seq === 1 && Math.abs(beginsAt(chain) - startTime(wiped)) < SAME_START_MS)
    .map(endsAt)
    .filter((end) => end < endTime(wiped));
  return toIso(Math.min(...ends));
}

/** A start lists the whole configuration, so whatever was lost of it is known again from the next one. */
function findUnknownSettings({ chain, history, service }: Replica): Gap[] {
  const { folder, first } = chain;
  const losses = [
    ...history.partialLoads,
    ...service.writeFaults.filter(({ dropped }) => dropped).map(({ from }) => from),
  ];
  const gaps = losses.map(
    (from): Gap => ({
      kind: "audit",
      folder,
      from,
      to: service.starts.find((time) => time > (from ?? "")) ?? null,
      cause: "the signer lost records, which may have been changes to its configuration",
      advice: "Restart the signer, which then records its whole configuration.",
    }),
  );
  if (first && first.record.seq !== 1 && !service.beginsWithStart) {
    const cause = "the grants are not known until the signer's next start";
    gaps.push({ kind: "audit", folder, from: first.record.time, to: history.knownFrom, cause, advice: NAME_ARCHIVE });
  }
  return gaps;
}

/** A backup on which a signer has started again looks like a crash with a long downtime. */
function findLongSilences({ audit, crashed }: Question): Gap[] {
  const cause = "the log is silent with no stop, as after a restore from a backup";
  const gaps: Gap[] = [];
  for (const { chain, service } of audit.replicas.filter(({ chain }) => !isAmong(chain, crashed))) {
    const advice = `${adviseCrashed(chain)} If it was restored: ${WARN_ALL}`;
    for (const silence of service.silences.filter((each) => endTime(each) - startTime(each) > CURRENT_MS)) {
      gaps.push({ kind: "audit", folder: chain.folder, ...silence, cause, advice });
    }
  }
  return gaps;
}

/** Anyone may have got a token in a time that the audit log lacks, and it works beyond that time. */
function extendByTokenLife(gap: Gap, { audit, concerns }: Question): Gap {
  const periods = audit.replicas.flatMap(({ history }) => history.accessPeriods).filter((each) => concerns?.(each));
  const longest = periods.reduce((most, { settings }) => Math.max(most, settings.maxTokenTtl), STATELESS_TOKEN_TTL);
  if (gap.to === null) return gap;
  const to = toIso(endTime(gap) + (MAX_ASSERTION_TTL + longest) * 1000);
  return { ...gap, to, cause: `${gap.cause}; a token from that time can work until the gap's end` };
}

/** A log that begins at record 1 may be a new replica's, or one that was restored into another folder. */
function findLateBeginnings({ period, audit: { replicas }, holders, newReplicas }: Question): Gap[] {
  const chains = replicas.map(({ chain }) => chain).sort((a, b) => beginsAt(a) - beginsAt(b));
  // The replicas of one deployment do not start at the same moment.
  const allStarted = Math.min(...chains.map(beginsAt)) + CURRENT_MS;
  const tokens = holders?.tokens.all ?? [];
  const since = period.since ?? tokens.reduce((first, { from }) => Math.min(first, from), allStarted);
  /** Each can stand for the earlier time of one log that began soon after its end. */
  const stopped = new Set(replicas.filter(({ service }) => service.isStopped).map(({ chain }) => chain));
  const gaps: Gap[] = [];
  for (const chain of chains) {
    const begins = beginsAt(chain);
    const mayBeNew = chain !== chains[0];
    if (chain.first?.record.seq !== 1 || begins <= since) continue;
    if (mayBeNew && isAmong(chain, newReplicas)) continue;
    const predecessor = [...stopped].find((each) =>
      includes({ since: begins - CURRENT_MS, until: begins }, endsAt(each)),
    );
    if (predecessor) {
      stopped.delete(predecessor);
      continue;
    }
    const ifNew = `If the named logs are all that there have been, add --new-replica ${shellWord(chain.folder)}`;
    gaps.push({
      kind: "begins",
      folder: chain.folder,
      from: toIso(since),
      to: toIso(begins - 1),
      cause: "the log begins only then",
      advice: mayBeNew ? `${NAME_ARCHIVE} ${ifNew} to the command.` : NAME_ARCHIVE,
    });
  }
  return gaps;
}

/** A stop ends a replica only if another log goes on. Otherwise these may be copies from a restart. */
function findEarlyEnds({ audit: { replicas }, isStrict = false, crashed }: Question, currentAt: number): Gap[] {
  const lastEnd = Math.max(...replicas.map(({ chain }) => endsAt(chain)));
  const mustGoOn = (chain: Chain): boolean => isStrict && endsAt(chain) === lastEnd;
  const mustBeCurrent = ({ chain, service, anchors }: Replica): boolean =>
    // A signer with no call log writes nothing while it is idle.
    service.isStopped || isAmong(chain, crashed) ? mustGoOn(chain) : isStrict || anchors.length > 0;
  return replicas
    .filter((replica) => mustBeCurrent(replica) && endsAt(replica.chain) < currentAt - CURRENT_MS)
    .map(({ chain, service: { isStopped } }) => ({
      kind: "ends",
      folder: chain.folder,
      from: toIso(endsAt(chain) + 1),
      to: null,
      cause: isStopped ? "it ends here with a stop, and no named log goes on" : "it ends here, with no stop",
      advice: mustGoOn(chain)
        ? `If a signer has run since, copy its log again. If none has, add --until ${toIso(endsAt(chain))}`
        : `If this replica runs, copy it again. ${adviseCrashed(chain)}`,
    }));
}

/** A period that holds all of a doubtful time has all of its records, whatever times they bear. */
function findClockGaps({ chain: { folder }, clock }: Replica, { since, until }: Period): Gap[] {
  const ends = [since, until].filter((end) => end !== undefined);
  return clock.doubts
    .filter((doubt) => ends.some((end) => includes({ since: startTime(doubt), until: endTime(doubt) }, end)))
    .map((doubt) => ({
      kind: "clock",
      folder,
      ...doubt,
      cause: "the signer's clock jumped, so records may bear a time outside the period",
      advice: "Ask for a period that holds all of this time.",
    }));
}

function findCallGaps({ replicas }: AuditLogs, { walk, extraWalks, heads, missingHeads }: CallLogs): Gap[] {
  const anchored = new Set(heads.values());
  const strays = walk.chains
    .filter((chain) => !anchored.has(chain))
    .map(
      ({ folder, first, last }): Gap => ({
        kind: "calls",
        folder,
        from: first?.record.time ?? null,
        to: last?.record.time ?? null,
        cause: "no audit log that was named belongs to this call log, so it may be incomplete",
        advice: "Name its replica's audit folder too.",
      }),
    );
  const cuts = missingHeads.map((head): Gap => {
    const cause = `no line has the hash ${head}`;
    return { kind: "calls", folder: "the log", from: null, to: null, cause, advice: USE_A_COPY };
  });
  const unanchored = replicas.flatMap((replica) => findMissingHeads(replica, heads));
  // What was read beyond the period need not cover any time, but it must be intact.
  const extraBreaks = extraWalks
    .flatMap((each) => findChainGaps(each, "calls"))
    .filter(({ from, to }) => from === null && to === null);
  const chainGaps = [...findChainGaps(walk, "calls"), ...extraBreaks];
  const distinct = chainGaps.filter(
    (gap, index) => chainGaps.findIndex((each) => isDeepStrictEqual(each, gap)) === index,
  );
  return [...distinct, ...unanchored, ...strays, ...cuts];
}

/** Heads that no call log has leave the time from the head before them to the one after them unknown. */
function findMissingHeads({ chain: { folder }, anchors }: Replica, heads: CallLogs["heads"]): Gap[] {
  const cause = "its call log lacks this time: it was not named, or files were removed or changed";
  const advice = "Name this replica's call log, copied after its audit log.";
  const gaps: Gap[] = [];
  let lastFound: Anchor | undefined;
  let missing: Anchor[] = [];
  const addGap = (to: string | null): void => {
    gaps.push({ kind: "calls", folder, from: (lastFound ?? missing[0])?.time ?? null, to, cause, advice });
  };
  for (const anchor of anchors) {
    const first = heads.get(anchor.head)?.first?.record;
    if (!first) {
      missing.push(anchor);
      continue;
    }
    // A head from before the first line that was read is part of that chain's own gap, if it has one in the period.
    const isBeforeChain = !lastFound && missing.every(({ lastSeq }) => lastSeq < first.seq);
    const beganAnew = missing.every(({ time }) => time <= first.time);
    if (missing.length > 0 && !isBeforeChain) addGap(beganAnew ? first.time : anchor.time);
    lastFound = anchor;
    missing = [];
  }
  if (missing.length > 0) addGap(null);
  return gaps;
}

/** The times without `record`, and the tokens that were outside a gateway that records. */
function findUnrecorded({ audit, concerns, holders, crashed }: Question, auditGaps: Gap[]): Gap[] {
  if (!concerns) return [];
  const periods = collectSpans(audit, (replica) => {
    const goneBy = isAmong(replica.chain, crashed) ? findFinalCrash(replica, audit) : null;
    const own = replica.history.accessPeriods.filter(concerns);
    return own.map((access) => ({ ...allowForWriteFault(access, replica), to: access.to ?? goneBy }));
  });
  // A client is often added first, and given `record` before its bot has ever run.
  const mayBeUsed = (access: AccessPeriod): boolean =>
    access.to === null ||
    auditGaps.length > 0 ||
    holders?.tokens.all.some(({ from }) => from <= endTime(access)) ||
    audit.replicas.some(({ history }) => (history.firstUses.get(access.client) ?? Infinity) <= endTime(access));
  const unrecorded = periods.filter((access) => !access.settings.gateway?.record && mayBeUsed(access));
  const gaps = unrecorded.map(
    (access): Gap => ({
      kind: "unrecorded",
      folder: "the call log",
      from: access.from,
      to: toIso(Math.max(endTime(access) + FOLLOW_MS, holders ? 0 : access.tokensUntil)),
      client: access.client,
      cause: `"${access.client}" had no gateway.record`,
      advice: access.to === null ? `${WARN_ALL} \`client set --record\` ends this gap.` : WARN_ALL,
    }),
  );
  const ofHolders = holders?.selected.flatMap((holder) => judgeHolder(holder, holders.tokens, unrecorded)) ?? [];
  return joinSpans([...gaps, ...ofHolders], ({ cause }) => cause);
}

/** By when a replica had crashed for good. Null unless another log goes on beyond that, since it may run again. */
function findFinalCrash({ chain, service }: Replica, { replicas }: AuditLogs): string | null {
  const goneBy = endsAt(chain) + CURRENT_MS;
  return !service.isStopped && replicas.some((other) => endsAt(other.chain) > goneBy) ? toIso(goneBy) : null;
}

/** A change that was made while the log could not be written bears the time of the recovery. */
function allowForWriteFault(access: AccessPeriod, { service }: Replica): AccessPeriod {
  const fault = service.writeFaults.find((each) => Math.abs(endTime(each) - startTime(access)) < FOLLOW_MS);
  return fault ? { ...access, from: fault.from } : access;
}

function judgeHolder(holder: Holder, tokens: Holders, unrecorded: AccessPeriod[]): Gap[] {
  const { address, from, until, latest } = holder;
  const { client } = latest;
  const about = { folder: "the call log", client, address };
  const livedThrough = unrecorded.filter((access) => overlaps(access, { since: from, until }));
  const gaps: Gap[] = [];
  for (const access of livedThrough.filter(({ to }) => to !== null)) {
    const changedAt = endTime(access);
    const { gateway } = access.settings;
    // Only a gateway obeys `maxOffline`. With no `gateway` field, the bot may have held the tokens itself.
    const stopsAt = changedAt + (latest.recorder ? (gateway?.maxOffline ?? Infinity) : Infinity) * 1000;
    const learntAt = Math.min(tokens.learntAt(holder, changedAt), stopsAt);
    const end = Math.min(until, gateway ? learntAt : Math.max(learntAt, access.tokensUntil));
    if (end <= changedAt + FOLLOW_MS) continue;
    const cause = `${address} had a token for "${client}", and is not known to have learnt of gateway.record`;
    const advice = `If it is your gateway, and had stopped by then, no customer is missing. If not: ${WARN_ALL}`;
    gaps.push({ kind: "unrecorded", ...about, from: access.to, to: toIso(end), cause, advice });
  }
  const beganUnrecorded = livedThrough.some((access) => startTime(access) <= from);
  if (!beganUnrecorded && !tokens.records(holder)) {
    const cause = `${address} got assertions for "${client}", and no gateway has recorded anything for them`;
    const advice = `If your gateway runs there, let it make one call, and copy the logs again. If not: ${WARN_ALL}`;
    gaps.push({ kind: "token", ...about, from: toIso(from), to: toIso(until), cause, advice });
  }
  return gaps;
}
