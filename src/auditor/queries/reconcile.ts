/** Sets LINE's daily counts beside the call logs. Whatever an honest client could have caused is not `unexplained`. */
import { DAY_MS, type Deliveries, startOfLineDate } from "../../shared/deliveries.js";
import { type AuditRecord, textOf, textsOf } from "../../signer/log/format.js";
import { readCalls } from "../read/call-reader.js";
import { overlaps } from "../read/coverage.js";
import type { Stint } from "../read/history.js";
import type { Source } from "../read/logs.js";
import { oldCopies, replay, unrecordedStints } from "../read/replay.js";
import { Joins } from "./joins.js";

export interface Comparison {
  /** LINE's name for the count. */
  kind: string;
  counted: number | null;
  /** The calls in the log, and the most messages that they can have been. A broadcast can have been any number. */
  calls: number;
  atMost: number | null;
  verdict: "explained" | "unexplained" | "unknown";
  reason: string | null;
}

export interface Day {
  date: string;
  kinds: Comparison[];
  /** What was sent from LINE's own screens, by people or by what they set up there. */
  fromScreens: Record<string, number>;
}

const MINUTE_MS = 60_000;

/** Each count of the Messaging API: its calls, their group, and how long after a call LINE may count it. */
const KINDS: [kind: string, calls: RegExp, group: string | undefined, lateMs: number][] = [
  ["apiReply", /^POST \/v2\/bot\/message\/reply$/, "reply", 10 * MINUTE_MS],
  ["apiPush", /^POST \/v2\/bot\/message\/push$/, "push", 10 * MINUTE_MS],
  ["apiMulticast", /^POST \/v2\/bot\/message\/multicast$/, "multicast", 10 * MINUTE_MS],
  ["apiBroadcast", /^POST \/v2\/bot\/message\/broadcast$/, "broadcast", 180 * MINUTE_MS],
  ["apiNarrowcast", /^POST \/v2\/bot\/message\/narrowcast$/, "broadcast", 180 * MINUTE_MS],
  ["pnpNoticeMessage", /^POST .*\/pnp\/.*push$/, undefined, 24 * 60 * MINUTE_MS],
];
/** The signer's clock may be ahead of LINE's. */
const EARLY_MS = 10 * MINUTE_MS;

interface Tally {
  since: number;
  until: number;
  calls: number;
  atMost: number;
  /** Why more than that may be honest. */
  doubt: string | undefined;
}

/** Counts the calls of one channel, for each day and kind. A call near midnight counts for both days. */
class Tallies {
  readonly byDay: Tally[][];
  /** A reply names nobody, so its webhook says whether a group got it. */
  readonly #replies = new Joins();

  constructor(dates: string[]) {
    this.byDay = dates.map(startOfLineDate).map((start) =>
      KINDS.map(([, , , lateMs]) => ({
        since: start - lateMs,
        until: start + DAY_MS + EARLY_MS,
        calls: 0,
        atMost: 0,
        doubt: undefined,
      })),
    );
  }

  addWebhook({ events }: AuditRecord): void {
    for (const event of Array.isArray(events) ? events : []) {
      const { reply, chat } = Object(event);
      this.#replies.event(reply, Number(chat !== undefined));
    }
  }

  addCall({ route, to, types, reply }: AuditRecord, time: number): void {
    const index = KINDS.findIndex(([, calls]) => calls.test(textOf(route)));
    const [, , group] = KINDS[index] ?? [];
    const ids = textsOf(to);
    const people = group === "broadcast" ? Infinity : Math.max(1, ids.length);
    for (const tally of this.#at(index, time)) {
      tally.calls++;
      tally.atMost += people * Math.max(1, textsOf(types).length);
      if (ids.some((id) => /^L?[CR]|-[CR]/.test(id) && group)) tally.doubt = GROUP;
    }
    if (group === "reply") this.#replies.call(reply, time, index);
  }

  /** After the last record. */
  finish(): void {
    for (const [isGroup, time, index] of this.#replies) {
      for (const tally of isGroup === 0 ? [] : this.#at(index, time)) {
        if (isGroup) tally.doubt = GROUP;
        else tally.doubt ??= "a reply's webhook is not in the log, so it may have gone to a group";
      }
    }
  }

  #at(kind: number, time: number): Tally[] {
    return this.byDay.flatMap((day) => day[kind] ?? []).filter(({ since, until }) => time >= since && time <= until);
  }
}

const GROUP = "a call went to a group or a room, whose size is not known";

function couldSend({ settings: { gateway } }: Stint, [, calls, group]: (typeof KINDS)[number]): boolean {
  return !gateway || textsOf(Object(gateway).allow).some((entry) => entry === group || calls.test(entry));
}

export function reconcile(source: Source, { channelId, takenAt, days }: Deliveries): { days: Day[]; isKnown: boolean } {
  const tallies = new Tallies(days.map(({ date }) => date));
  const since = Math.min(...tallies.byDay.flat().map((tally) => tally.since));
  const found = replay(source, { since });
  const calls = readCalls(source, found, (record) => {
    const time = record.channelId === channelId ? Date.parse(record.time) : Number.NaN;
    if (time >= since && record.event === "webhook.received") tallies.addWebhook(record);
    if (time >= since && record.event === "call.allowed") tallies.addCall(record, time);
  });
  tallies.finish();
  const gaps = [...found.gaps, ...calls.gaps, ...oldCopies(found, Date.parse(takenAt))];
  // A gateway that is cut off from the signer also sends for as long as its token lasts.
  const unrecorded = unrecordedStints(found).filter(({ channelIds }) => channelIds.includes(channelId));
  const begins = Date.parse(found.begins ?? "");

  function doubtOf(tally: Tally, kind: (typeof KINDS)[number], start: number): string | undefined {
    if (!(begins < start + DAY_MS)) return "the log begins after this day";
    const gap = gaps.find((each) => overlaps(each, tally));
    if (gap) return `the log has a gap: ${gap.folder}: ${gap.cause}`;
    const names = new Set(
      unrecorded.filter((each) => overlaps(each, tally) && couldSend(each, kind)).map(({ client }) => client),
    );
    return names.size > 0
      ? `a client without record could have sent it: ${[...names].slice(0, 10).join(", ")}`
      : tally.doubt;
  }

  const compared = days.map(({ date, status, counts }, day): Day => {
    const start = startOfLineDate(date);
    const kinds = KINDS.map((kind, index): Comparison => {
      const tally = tallies.byDay[day]?.[index] as Tally;
      const counted = status === "ready" ? (counts[kind[0]] ?? 0) : null;
      const figures = {
        kind: kind[0],
        counted,
        calls: tally.calls,
        atMost: tally.atMost < Infinity ? tally.atMost : null,
      };
      if (counted === null) return { ...figures, verdict: "unknown", reason: `LINE is not ready: it says "${status}"` };
      if (counted <= tally.atMost) return { ...figures, verdict: "explained", reason: null };
      const doubt = doubtOf(tally, kind, start);
      if (doubt) return { ...figures, verdict: "unknown", reason: doubt };
      const first = begins > start ? ". The log begins on this day, and knows nothing of the hours before" : "";
      return {
        ...figures,
        verdict: "unexplained",
        reason: `LINE counted ${counted - tally.atMost} more than the log explains${first}`,
      };
    });
    const others = Object.entries(counts).filter(
      ([name, count]) => count > 0 && !KINDS.some(([kind]) => kind === name),
    );
    for (const [kind, counted] of others.filter(([name]) => name.startsWith("api"))) {
      kinds.push({
        kind,
        counted,
        calls: 0,
        atMost: 0,
        verdict: "unknown",
        reason: "this version does not know that kind",
      });
    }
    return { date, kinds, fromScreens: Object.fromEntries(others.filter(([name]) => !name.startsWith("api"))) };
  });
  return { days: compared, isKnown: found.replicas.some(({ history }) => history.channels.has(channelId)) };
}
