/** What an intruder in a client could have taken. */
import { readCallLogs } from "../read/call-logs.js";
import { readClient } from "../read/client.js";
import { findGaps, type Gap } from "../read/coverage.js";
import { type Issue, usableUntil } from "../read/events.js";
import type { Source } from "../read/logs.js";
import { includes, overlaps, type Period } from "../read/period.js";
import { Counts, type Use } from "./counts.js";
import { type Scope, toScope } from "./scope.js";

export interface ChannelExposure {
  channel: string;
  channelId: string;
  assertions: number;
  /** How many went to each address, and to each certificate's key. */
  addresses: Record<string, number>;
  keys: Record<string, number>;
  first: string;
  last: string;
  usableUntil: string;
}

export interface Exposure extends Scope {
  client: string;
  otherNames: string[];
  channels: ChannelExposure[];
  /** Issued before `since`, but good for a token that was still valid then, and so there for the taking. */
  earlier: ChannelExposure[];
  usableUntil: string | null;
  /** Null if it had no `record`. */
  calls: Pick<Use, "channel" | "calls" | "webhooks" | "refusedCalls">[] | null;
  /** The times without `record`, whose calls are not counted. They take nothing from the rest of the answer. */
  unrecorded: Gap[];
}

/** A client's assertions, by channel ID. */
class Assertions {
  readonly during = new Map<string, ChannelExposure>();
  readonly earlier = new Map<string, ChannelExposure>();
  readonly #period: Period;

  constructor(period: Period) {
    this.#period = period;
  }

  add(issue: Issue): void {
    const { since = -Infinity } = this.#period;
    if (includes(this.#period, issue.at)) addTo(this.during, issue);
    else if (issue.at < since && usableUntil(issue) > since) addTo(this.earlier, issue);
  }
}

function addTo(channels: Map<string, ChannelExposure>, issue: Issue): void {
  const { channel, channelId, time, peer } = issue;
  const until = new Date(usableUntil(issue)).toISOString();
  const entry = channels.get(channelId) ?? {
    channel,
    channelId,
    assertions: 0,
    addresses: Object.create(null),
    keys: Object.create(null),
    first: time,
    last: time,
    usableUntil: until,
  };
  channels.set(channelId, entry);
  entry.assertions++;
  entry.addresses[peer.address] = (entry.addresses[peer.address] ?? 0) + 1;
  entry.keys[String(peer.keySha256)] = (entry.keys[String(peer.keySha256)] ?? 0) + 1;
  if (time < entry.first) entry.first = time;
  if (time > entry.last) entry.last = time;
  if (until > entry.usableUntil) entry.usableUntil = until;
}

/** `isKnown` tells whether the log has this client, at any time. */
export function findExposure(source: Source, name: string, period: Period): { exposure: Exposure; isKnown: boolean } {
  const { audit, client, issues, isKnown } = readClient(source, name, period, () => new Assertions(period));
  const counts = new Counts(period);
  const hadRecord = client.periods.some((each) => each.settings.gateway?.record && overlaps(each, period));
  const calls = hadRecord
    ? readCallLogs(source, audit, period, (event) => {
        if ("client" in event && client.made({ client: event.client ?? "", at: event.at })) counts.add(event);
      })
    : undefined;
  const channels = [...issues.during.values()];
  const earlier = [...issues.earlier.values()];
  const ends = [...channels, ...earlier].map((each) => each.usableUntil).sort();
  const uses = [...counts.uses.values()].map(({ channel, calls, webhooks, refusedCalls }) => ({
    channel,
    calls,
    webhooks,
    refusedCalls,
  }));
  const allGaps = findGaps({ period, audit, calls, concerns: (access) => client.periods.includes(access) });
  const gaps = allGaps.filter(({ kind }) => kind !== "unrecorded");
  const exposure = {
    client: name,
    otherNames: client.otherNames,
    ...toScope(period, audit, calls, gaps),
    channels,
    earlier,
    usableUntil: ends.at(-1) ?? null,
    calls: hadRecord ? uses : null,
    unrecorded: allGaps.filter(({ kind }) => kind === "unrecorded"),
  };
  return { exposure, isKnown };
}
