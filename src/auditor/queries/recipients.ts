/** Whom a client's bot wrote to, heard from or looked up, by the call logs of all replicas. */
import { routeByTemplate } from "../../shared/routes.js";
import { type AuditRecord, textOf, textsOf } from "../../signer/log/format.js";
import { Bypasses } from "../read/bypasses.js";
import { readCalls } from "../read/call-reader.js";
import { type Gap, overlaps, type Period, type Span } from "../read/coverage.js";
import type { Stint } from "../read/history.js";
import { fromIso } from "../read/iso.js";
import type { Source } from "../read/logs.js";
import { joined, oldCopies, replay, unrecordedStints } from "../read/replay.js";
import { type Action, Contacts } from "./contacts.js";
import { Joins } from "./joins.js";

/** In place of an ID: a call that may have reached any customer, and one whose customer the log cannot name. */
export const EVERYONE = "everyone";
export const UNKNOWN = "unknown";

export interface Recipients {
  logBegins: string | null;
  /** The audit logs that were read. A replica that is not among them may know of more customers. */
  replicas: { folder: string; ends: string }[];
  gaps: Gap[];
  /** When the client had access and no `record`. */
  unrecorded: Span[];
  contacts: Contacts;
  /** Whether the log has this client, at any time. */
  isKnown: boolean;
}

/** These put something before customers whom they do not name, or give the bot their IDs. */
const FOR_EVERYONE: [RegExp, Action][] = [
  [/^POST \/v2\/bot\/message\/(broad|narrow)cast$/, "wrote"],
  [/^POST \/v2\/bot\/(user\/all\/richmenu\/|richmenu\/(batch$|alias)|coupon$)|^(POST|PUT) \/liff\//, "wrote"],
  [/^PUT \/v2\/bot\/channel\/webhook\/endpoint$/, "read"],
  [/^GET \/v2\/bot\/(followers|membership\/[^/]+\/users)\/ids$/, "looked_up"],
];

/** A reply token works for up to 20 minutes. The rest is for clocks that differ. */
const REPLY_MS = 30 * 60_000;

interface Meaning {
  /** Undefined for a call that only validates. */
  action: Action | undefined;
  toEveryone: Action | undefined;
  isReply: boolean;
}

function meaningOf(route: string): Meaning {
  const writes = /^POST .*\/(richmenu\/bulk\/link$|\{userId\}\/richmenu\/|mission$|push$|send$)/.test(route);
  const action = writes ? "wrote" : route.startsWith("GET ") ? "looked_up" : "other";
  return {
    action: route.includes("/validate") ? undefined : action,
    toEveryone: FOR_EVERYONE.find(([calls]) => calls.test(route))?.[1],
    isReply: routeByTemplate(route)?.messages === "reply",
  };
}

export function recipientsOf(source: Source, client: string, period: Period): Recipients {
  const { since = -Infinity, until = Infinity } = period;
  let isKnown = false;
  const bypasses = new Bypasses(client, period);
  const found = replay(source, period, (record) => {
    isKnown ||= record.client === client;
    bypasses.addAudit(record);
  });
  const contacts = new Contacts();
  const joins = { wrote: new Joins(), read: new Joins() };
  /** The IDs in events that are no contact themselves. As an owner, each is its place here, counted down from -1. */
  const outsiders: string[] = [];

  const meanings = new Map<string, Meaning>();

  function addCall(record: AuditRecord, time: number): void {
    const route = textOf(record.route);
    const meaning = meanings.get(route) ?? meaningOf(route);
    if (meanings.size < 1000) meanings.set(route, meaning);
    const { action, toEveryone, isReply } = meaning;
    if (!action) return;
    const own = record.types ? "wrote" : action;
    const content = contacts.contents.numberOf({ hosts: textsOf(record.hosts), approved: textsOf(record.approved) });
    const ids = textsOf(record.to);
    if (toEveryone) contacts.add(EVERYONE, toEveryone, time, content);
    else if (isReply) joins.wrote.call(record.reply, time, content);
    else if (record.content) joins.read.call(record.content, time, 0);
    else if (ids.length === 0 && own === "wrote") contacts.add(UNKNOWN, own, time, content);
    for (const id of ids) contacts.add(id, own, time, content);
  }

  /** A bot can download a message that another client's webhook told of, or one from long before the period. */
  function addWebhook({ events, client: receiver }: AuditRecord, time: number): void {
    const isOwn = receiver === client && time >= since && time <= until;
    for (const event of Array.isArray(events) ? events : []) {
      const { user, chat, reply, content } = Object(event);
      const [writer, place] = [user ?? chat, chat ?? user].map((id) => (id === undefined ? undefined : textOf(id)));
      if (!writer || !place) continue;
      const mayReply = reply !== undefined && time >= since - REPLY_MS && receiver === client;
      if (!isOwn && !mayReply && content === undefined) continue;
      const ownerFor = (id: string): number => (isOwn ? contacts.add(id, "read", time) : -outsiders.push(id));
      const ofWriter = ownerFor(writer);
      joins.read.event(content, ofWriter);
      joins.wrote.event(reply, place === writer ? ofWriter : ownerFor(place));
    }
  }

  const beginnings: number[] = [];
  const calls = readCalls(source, found, (record) => {
    if (record.event === "webhook.received") {
      const time = fromIso(record.time);
      if (time <= until + REPLY_MS) addWebhook(record, time);
    } else if (record.event === "call.allowed" && record.client === client) {
      const time = fromIso(record.time);
      if (time >= since && time <= until) addCall(record, time);
    }
    if (record.event === "gateway.recording" && record.client === client) beginnings.push(Date.parse(record.time));
    bypasses.addCall(record);
    isKnown ||= record.client === client;
  });
  for (const action of ["wrote", "read"] as const) {
    for (const [owner = Number.NaN, time, content] of joins[action]) {
      if (owner >= 0) contacts.addTo(owner, action, time, content);
      else contacts.add(outsiders[-owner - 1] ?? UNKNOWN, action, time, content);
    }
  }

  /** Never for a client with no `gateway` field, whose bot may have held the tokens itself. */
  function learntAt({ settings: { gateway }, to }: Stint): number {
    const changedAt = Date.parse(to ?? "");
    const cutOffAt = changedAt + (Number(textOf(Object(gateway).maxOffline)) || Infinity) * 1000;
    return gateway
      ? beginnings.reduce((first, time) => (time >= changedAt ? Math.min(first, time) : first), cutOffAt)
      : Infinity;
  }
  const stints = unrecordedStints(found, learntAt).filter((each) => each.client === client);
  const ends = found.replicas.map(({ chain }) => Date.parse(chain.last.record.time) || 0);
  // With no end, the period ends with the latest log.
  const end = Math.min(period.until ?? Math.max(since, ...ends), Date.now());
  const isInPeriod = (span: Span): boolean => overlaps(span, period);
  return {
    logBegins: found.begins,
    replicas: found.replicas.map(({ chain }) => ({ folder: chain.folder, ends: chain.last.record.time })),
    gaps: [...found.gaps, ...calls.gaps, ...oldCopies(found, end), ...bypasses.gaps()].filter(isInPeriod),
    unrecorded: joined(
      stints.map(({ from, to }) => ({ from, to })),
      () => "",
    ).filter(isInPeriod),
    contacts,
    isKnown,
  };
}
