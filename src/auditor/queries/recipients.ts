/** Whom a client's bot wrote to, heard from or looked up, by the call logs of all replicas. */
import { Failure } from "../../shared/failure.js";
import { isUnknownWrite, routeByTemplate } from "../../shared/routes.js";
import type { AuditLogs } from "../read/audit-logs.js";
import { type CallLogs, readCallLogs, readMore } from "../read/call-logs.js";
import { readClient } from "../read/client.js";
import { findGaps, type Gap, type Question } from "../read/coverage.js";
import type { Call, EventNamed, LogEvent } from "../read/events.js";
import { type Holder, Holders, START_MS } from "../read/holders.js";
import type { Source } from "../read/logs.js";
import { includes, joinSpans, type Period, type Span, toIso } from "../read/period.js";
import { type Action, Contacts, type Deed } from "./contacts.js";
import { Joins } from "./joins.js";
import { type Scope, toScope } from "./scope.js";

/** In place of an ID: a call that may have reached any customer, and one whose customer the log cannot name. */
export const EVERYONE = "everyone";
export const UNKNOWN = "unknown";

export interface RecipientsFilter extends Period {
  client: string;
  /** A name or an ID. */
  channel?: string | undefined;
  /** The folders of replicas that were added, and have no earlier log. */
  newReplica?: string[] | undefined;
  /** The folders of replicas that have crashed, and lost no record. */
  crashed?: string[] | undefined;
}

export interface Recipients extends Scope {
  otherNames: string[];
  /** Each address that held a token in the period, and when such a token could work. */
  holders: (Span & { address: string; channel: string })[];
  contacts: Contacts;
  /** Whether the log has this client, at any time. */
  isKnown: boolean;
}

/** Undefined for a call that only validates. */
function classify({ route: template, types }: Call): Action | undefined {
  const route = routeByTemplate(template);
  if (route?.onlyValidates) return undefined;
  if (types || route?.messages || route?.showsToNamed || isUnknownWrite(template)) return "wrote";
  return template.startsWith("GET ") ? "looked_up" : "other";
}

/** Turns the call log's records into contacts. */
class Collector {
  readonly contacts = new Contacts();
  readonly replies = new Joins<Deed>((deed, id) => this.contacts.add([id], deed));
  readonly downloads = new Joins<Deed>((deed, id) => this.contacts.add([id], deed));

  addCall(call: Call): void {
    const action = classify(call);
    if (!action) return;
    const { channel, at, hosts, approved, to } = call;
    const deed = { action, channel, at, hosts, approved };
    const route = routeByTemplate(call.route);
    if (route?.toEveryone) this.contacts.add([EVERYONE], { ...deed, action: route.toEveryone });
    else if (route?.messages === "reply") this.replies.addCall(call.reply, deed);
    else if (call.content) this.downloads.addCall(call.content, { action: "read", channel, at });
    else if (to.length === 0 && action === "wrote") this.contacts.add([UNKNOWN], deed);
    this.contacts.add(to, deed);
  }

  /** A bot can answer or download what another client's webhook told of, so all of them are joined. */
  addWebhook({ events, channel, at }: EventNamed<"webhook.received">, isOwn: boolean): void {
    for (const { user, chat, reply, content } of events) {
      this.replies.addWebhook(reply, chat ?? user, at);
      this.downloads.addWebhook(content, user ?? chat, at);
      const ids = [user, chat].filter((id) => id !== undefined);
      if (isOwn) this.contacts.add(ids, { action: "read", channel, at });
    }
  }

  finish(): Contacts {
    for (const deed of [...this.replies.unjoined, ...this.downloads.unjoined]) this.contacts.add([UNKNOWN], deed);
    return this.contacts;
  }
}

/** Gives a test for a channel's ID. A channel is its ID, whatever it was called. */
function selectChannel(channel: string | undefined, { replicas }: AuditLogs): (id: string) => boolean {
  if (channel === undefined) return () => true;
  const ids = new Set(replicas.flatMap(({ history }) => [...(history.channels.get(channel) ?? [])]));
  if (ids.size > 0) return (id) => ids.has(id);
  throw new Failure(
    `this log has no record of a channel "${channel}"`,
    "Check the name with `channel list`, and the folders.",
  );
}

function describeHolders(holders: Holder[]): Recipients["holders"] {
  const spans = holders.map(({ address, channel, from, until }) => ({
    address,
    channel,
    from: toIso(from),
    to: toIso(until),
  }));
  return joinSpans(spans, ({ address, channel }) => `${address} ${channel}`);
}

/** What shows whether a holder is a gateway may lie in the call files that the period does not need. */
function confirmGaps(source: Source, calls: CallLogs, question: Question, onEvent: (event: LogEvent) => void): Gap[] {
  const gaps = findGaps(question);
  const addresses = new Set(gaps.map(({ address }) => address));
  const isDoubtful = ({ address, latest }: Holder): boolean => !latest.recorder || addresses.has(address);
  const doubtful = question.holders?.selected.filter(isDoubtful) ?? [];
  if (doubtful.length === 0 || calls.walk.unreadFiles.length === 0) return gaps;
  const since = doubtful.reduce((first, { from }) => Math.min(first, from), Infinity) - START_MS;
  readMore(source, calls, { since }, onEvent);
  return findGaps(question);
}

export function findRecipients(source: Source, filter: RecipientsFilter, now: number): Recipients {
  const { since, until } = filter;
  const period = { since, until };
  const { audit, client, issues: tokens, isKnown } = readClient(source, filter.client, period, () => new Holders());
  const isSelected = selectChannel(filter.channel, audit);
  const collector = new Collector();
  const noteGateway = (event: LogEvent): void => {
    if ("address" in event && client.made(event)) tokens.addRecord(event);
  };

  const calls = readCallLogs(source, audit, period, (event) => {
    noteGateway(event);
    if (!("address" in event) || !isSelected(event.channelId)) return;
    const isOwn = client.made(event) && includes(period, event.at);
    if (event.event === "webhook.received") collector.addWebhook(event, isOwn);
    if (event.event === "call.allowed" && isOwn) collector.addCall(event);
  });
  // A bot can download a message from long before the period.
  if (collector.downloads.unjoined.length > 0) {
    readMore(source, calls, { until }, (event) => {
      if (event.event === "webhook.received") collector.addWebhook(event, false);
    });
  }

  const selected = tokens.all.filter(
    (holder) => isSelected(holder.channelId) && holder.until >= (since ?? 0) && holder.from <= (until ?? Infinity),
  );
  const own = new Set(client.periods);
  const question: Question = {
    period,
    audit,
    calls,
    isStrict: true,
    newReplicas: filter.newReplica,
    crashed: filter.crashed,
    currentAt: now,
    concerns: (access) => own.has(access),
    holders: { tokens, selected },
  };
  return {
    ...toScope(period, audit, calls, confirmGaps(source, calls, question, noteGateway)),
    otherNames: client.otherNames,
    holders: describeHolders(selected),
    contacts: collector.finish(),
    isKnown,
  };
}
