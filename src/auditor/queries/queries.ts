/** Questions to the log: what happened, who got this assertion, and what could an intruder have taken. */
import { STATELESS_TOKEN_TTL } from "../../shared/protocol.js";
import type { AuditRecord, Issued } from "../../signer/log/format.js";
import type { Coverage, Period } from "../read/coverage.js";
import { type Link, linksOf, type Walk } from "../read/links.js";
import type { Progress } from "../read/reader.js";

export interface Filter extends Period {
  client?: string | undefined;
  /** A name or an ID. */
  channel?: string | undefined;
  /** A whole event name, or its first part. */
  event?: string | undefined;
}

export function* recordsOf(folders: string[], coverage: Coverage, progress?: Progress): Generator<Link> {
  for (const folder of folders) {
    const walk: Walk = {};
    for (const link of linksOf(folder, walk, progress)) {
      coverage.add(folder, link);
      yield link;
    }
    if (walk.broken) coverage.addBreak(folder, walk.broken);
    else if (walk.unfinished && walk.isEndLost) coverage.addLostEnd(folder, walk.unfinished);
  }
}

function matches(record: AuditRecord, { client, event, since, until }: Omit<Filter, "channel">): boolean {
  if (client !== undefined && (record.client ?? record.claimedClient) !== client) return false;
  if (event !== undefined && record.event !== event && !record.event.startsWith(`${event}.`)) return false;
  if (since !== undefined && Date.parse(record.time) < since) return false;
  return until === undefined || Date.parse(record.time) <= until;
}

/** Most records give only a channel's name, so the name behind an ID is learnt from those that give both. */
export function* search(links: Iterable<Link>, { channel, ...filter }: Filter): Generator<AuditRecord> {
  const names = new Set<unknown>([channel]);
  for (const { record } of links) {
    if (channel !== undefined) {
      const id = record.channelId ?? Object(record.after).id;
      if (id === channel) names.add(record.channel);
      else if (id !== undefined && record.channel !== channel) names.delete(record.channel);
      if (!names.has(record.channel)) continue;
    }
    if (matches(record, filter)) yield record;
  }
}

export function isIssue(record: AuditRecord): record is AuditRecord & Issued {
  const isTime = (value: unknown): boolean => typeof value === "number" && value >= 0 && value < 1e12;
  if (record.event !== "assertion.issued" || !isTime(record.exp) || !isTime(record.tokenExp)) return false;
  const { address, serial = "", keySha256 = "" } = Object(record.peer);
  const texts = [record.client, record.channel, record.channelId, address, serial, keySha256];
  return texts.every((text) => typeof text === "string");
}

/** An assertion can buy a token up to `exp`: a v2.1 one for `tokenExp`, or a stateless one. In milliseconds. */
export function usableUntil({ exp, tokenExp }: Issued): number {
  return (exp + Math.max(tokenExp, STATELESS_TOKEN_TTL)) * 1000;
}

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

export interface Exposure {
  channels: ChannelExposure[];
  /** Issued before `since`, but good for a token that was still valid then, and so there for the taking. */
  earlier: ChannelExposure[];
  usableUntil: string | null;
  /** Whether the log has any record of this client, at any time. */
  known: boolean;
  /** Whether any signer has written a call log. */
  hasRecord: boolean;
}

function addTo(channels: Map<string, ChannelExposure>, record: AuditRecord & Issued): void {
  const { channel, channelId, time, peer } = record;
  const until = new Date(usableUntil(record)).toISOString();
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

export function exposureOf(links: Iterable<Link>, { client, since, until }: Filter): Exposure {
  const during = new Map<string, ChannelExposure>();
  const earlier = new Map<string, ChannelExposure>();
  let known = false;
  let hasRecord = false;
  for (const { record } of links) {
    hasRecord ||= record.event === "log.calls";
    if (record.client !== client) continue;
    known = true;
    if (!isIssue(record) || !matches(record, { until })) continue;
    if (matches(record, { since })) addTo(during, record);
    else if (usableUntil(record) > (since ?? 0)) addTo(earlier, record);
  }
  const ends = [...during.values(), ...earlier.values()].map((each) => each.usableUntil);
  return {
    channels: [...during.values()],
    earlier: [...earlier.values()],
    usableUntil: ends.sort().at(-1) ?? null,
    known,
    hasRecord,
  };
}
