/** Sets LINE's daily counts beside the call logs. Whatever an honest client could have caused is not `unexplained`. */
import { DAY_MS, type Deliveries, startOfLineDate } from "../../shared/deliveries.js";
import { isUnknownWrite, routeByTemplate, routesOpenedBy } from "../../shared/routes.js";
import { type Extent, listExtents, readAuditLogs } from "../read/audit-logs.js";
import { readCallLogs } from "../read/call-logs.js";
import { findGaps, type Question } from "../read/coverage.js";
import type { Call } from "../read/events.js";
import type { AccessPeriod } from "../read/history.js";
import type { Source } from "../read/logs.js";
import { includes, MINUTE_MS } from "../read/period.js";
import { idKind } from "./ids.js";
import { Joins } from "./joins.js";

export interface Comparison {
  /** LINE's name for the count. */
  kind: string;
  /** Null while LINE is not ready. */
  counted: number | null;
  /** The calls in the log, and the most messages that they can have been. A broadcast can have been any number. */
  calls: number;
  atMost: number | null;
  verdict: "explained" | "unexplained" | "unknown";
  reason: string | null;
  /** What would settle an `unknown`. */
  advice?: string;
}

export interface Day {
  date: string;
  kinds: Comparison[];
  /** What was sent from LINE's own screens, by people or by what they set up there. */
  fromScreens: Record<string, number>;
}

/** Each count of the Messaging API, and how long after a call LINE may count it. */
const LATE_MS = new Map([
  ["apiReply", 10 * MINUTE_MS],
  ["apiPush", 10 * MINUTE_MS],
  ["apiMulticast", 10 * MINUTE_MS],
  ["apiBroadcast", 180 * MINUTE_MS],
  ["apiNarrowcast", 180 * MINUTE_MS],
  ["pnpNoticeMessage", DAY_MS],
]);
/** The signer's clock may be ahead of LINE's. */
const EARLY_MS = 10 * MINUTE_MS;
/** The only sends that LINE counts, and that its list of routes lacks, are notifications by phone number. */
const KIND_OF_UNKNOWN_ROUTES = "pnpNoticeMessage";

const TO_GROUP = "a call went to a group or a room, whose size is not known";
const NO_WEBHOOK = "a reply's webhook is not in the log, so it may have gone to a group";
const BY_OBJECT = "LINE counted more than one for each person, which fits only if it counts each message object";
const COMPARE = "Compare this day with the bot's own records.";

/** One day's calls of one kind. A call near midnight counts for both days. */
interface Tally {
  date: string;
  kind: string;
  since: number;
  until: number;
  calls: number;
  people: number;
  /** One for each person and message object. */
  objects: number;
  /** Why more than that may be honest. */
  doubt?: string;
}

type Judgement = Pick<Comparison, "verdict" | "reason" | "advice">;

function createTallies(date: string): Tally[] {
  const start = startOfLineDate(date);
  const until = start + DAY_MS + EARLY_MS;
  return [...LATE_MS].map(([kind, late]) => ({
    date,
    kind,
    since: start - late,
    until,
    calls: 0,
    people: 0,
    objects: 0,
  }));
}

/** Gives the tallies that it was added to. */
function addCall(all: Tally[], call: Call): Tally[] {
  const route = routeByTemplate(call.route);
  const kind = isUnknownWrite(call.route) ? KIND_OF_UNKNOWN_ROUTES : route?.countedAs;
  const tallies = all.filter((tally) => tally.kind === kind && includes(tally, call.at));
  const people = route?.toEveryone ? Infinity : Math.max(1, call.to.length);
  for (const tally of tallies) {
    tally.calls++;
    tally.people += people;
    tally.objects += people * Math.max(1, call.types?.length ?? 0);
  }
  for (const id of call.to) doubtIfGroup(tallies, id);
  return tallies;
}

function doubtIfGroup(tallies: Tally[], id: string): void {
  if (!["group", "room"].includes(idKind(id))) return;
  for (const tally of tallies) tally.doubt = TO_GROUP;
}

function couldSend({ settings: { gateway } }: AccessPeriod, kind: string): boolean {
  const opens = (entry: string): boolean =>
    isUnknownWrite(entry)
      ? kind === KIND_OF_UNKNOWN_ROUTES
      : routesOpenedBy(entry).some(({ countedAs }) => countedAs === kind);
  return !gateway || gateway.allow.some(opens);
}

/** A token outside a gateway is what this check is for, so its holders are no excuse. */
function judge(tally: Tally, counted: number, channelId: string, logs: Omit<Question, "period">): Judgement {
  if (counted <= tally.people) return { verdict: "explained", reason: null };
  const unknown = (reason: string, advice: string): Judgement => ({ verdict: "unknown", reason, advice });
  const start = startOfLineDate(tally.date);
  const begins = Date.parse(logs.audit.walk.begins ?? "");
  if (!(begins < start + DAY_MS)) {
    return unknown("the log begins after this day", "Name the earlier log too, or ask LINE for fewer days.");
  }
  const concerns = (access: AccessPeriod): boolean =>
    access.channelIds.includes(channelId) && couldSend(access, tally.kind);
  const gaps = findGaps({ ...logs, period: tally, concerns });
  const gap = gaps.find(({ kind }) => kind !== "unrecorded");
  if (gap)
    return unknown(`the log has a gap: ${gap.folder}: ${gap.cause}`, gap.kind === "clock" ? COMPARE : gap.advice);
  if (gaps.length > 0) {
    const names = [...new Set(gaps.map(({ client }) => client))].slice(0, 10).join(", ");
    return unknown(`a client without record could have sent it: ${names}`, "Give it record, for the days to come.");
  }
  if (tally.doubt) return unknown(tally.doubt, COMPARE);
  if (counted <= tally.objects) return unknown(BY_OBJECT, COMPARE);
  const first = begins > start ? ". The log begins on this day, and knows nothing of the hours before" : "";
  return {
    verdict: "unexplained",
    reason: `LINE counted ${counted - tally.objects} more than the log explains${first}`,
  };
}

function compareDay(
  { date, status, counts }: Deliveries["days"][number],
  tallies: Tally[],
  judgeCount: (tally: Tally, counted: number) => Judgement,
): Day {
  const kinds = tallies.map((tally): Comparison => {
    const { kind, calls, objects } = tally;
    const counted = status === "ready" ? (counts[kind] ?? 0) : null;
    const figures = { kind, counted, calls, atMost: objects < Infinity ? objects : null };
    if (counted === null) return { ...figures, verdict: "unknown", reason: `LINE is not ready: it says "${status}"` };
    return { ...figures, ...judgeCount(tally, counted) };
  });
  const others = Object.entries(counts).filter(([kind, count]) => count > 0 && !LATE_MS.has(kind));
  for (const [kind, counted] of others.filter(([name]) => name.startsWith("api"))) {
    const reason = "this version does not know that kind";
    kinds.push({ kind, counted, calls: 0, atMost: 0, verdict: "unknown", reason, advice: "Upgrade line-signer." });
  }
  return { date, kinds, fromScreens: Object.fromEntries(others.filter(([name]) => !name.startsWith("api"))) };
}

/** `isKnown` tells whether the log has this channel, at any time. `crashed` is as in a `Question`. */
export function reconcile(
  source: Source,
  deliveries: Deliveries,
  crashed?: string[],
): { days: Day[]; replicas: Extent[]; isKnown: boolean } {
  const { channelId, takenAt } = deliveries;
  const byDay = deliveries.days.map(({ date }) => createTallies(date));
  const all = byDay.flat();
  const period = {
    since: Math.min(...all.map(({ since }) => since)),
    until: Math.max(...all.map(({ until }) => until)),
  };
  const audit = readAuditLogs(source, period);
  // A reply names nobody, so its webhook says whether a group got it.
  const replies = new Joins<Tally[]>(doubtIfGroup);
  const calls = readCallLogs(source, audit, period, (event) => {
    if (event.event === "webhook.received" && event.channelId === channelId) {
      for (const { reply, chat, user } of event.events) replies.addWebhook(reply, chat ?? user, event.at);
    } else if (event.event === "call.allowed" && event.channelId === channelId) {
      const tallies = addCall(all, event);
      if (routeByTemplate(event.route)?.messages === "reply") replies.addCall(event.reply, tallies);
    }
  });
  for (const tally of replies.unjoined.flat()) tally.doubt ??= NO_WEBHOOK;

  const logs = { audit, calls, crashed, currentAt: Date.parse(takenAt) };
  const days = deliveries.days.map((day, index) =>
    compareDay(day, byDay[index] ?? [], (tally, counted) => judge(tally, counted, channelId, logs)),
  );
  const isKnown = audit.replicas.some(({ history }) => history.channels.has(channelId));
  return { days, replicas: listExtents(audit), isKnown };
}
