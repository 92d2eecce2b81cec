/** Replays one signer's configuration from its log: what each client could do when, and who changed that. */
import { isDeepStrictEqual } from "node:util";
import {
  type ClientSettings,
  type EventNamed,
  type LogEvent,
  type Note,
  readChannelSettings,
  readClientSettings,
  usableUntil,
} from "./events.js";
import type { Span } from "./period.js";

export type Fields = Record<string, unknown>;

export interface Change {
  kind: string;
  name: string;
  change: "added" | "changed" | "removed";
  /** Of a change, only the fields that differ. */
  before: Fields | undefined;
  after: Fields | undefined;
}

/** One load that changed something, or that came with notes. */
export interface Load {
  time: string;
  folder: string;
  by: Note[];
  changes: Change[];
  /** The other replicas that took up some of the same changes. */
  alsoIn?: string[];
  /** The log's first start. Nothing is known that its settings could be compared with. */
  isFirst?: boolean;
}

/** A time in which a client could get a channel's assertions. */
export interface Grant extends Span {
  client: string;
  channel: string;
  channelId: string;
}

/** A time in which a client was enabled, with the same settings. */
export interface AccessPeriod extends Span {
  client: string;
  settings: ClientSettings;
  /** All of them, as the log has them. */
  written: Fields;
  /** Those for which it could get assertions. */
  channelIds: string[];
  /** The last moment at which a token from this time can work, in milliseconds. */
  tokensUntil: number;
}

/** One thing that the configuration has, such as a client or a CA. */
interface Item {
  kind: string;
  name: string;
  fields: Fields;
}

/** These can stand between the records of one load. */
const WITHIN_LOAD = [
  "config.changed",
  "config.noted",
  "checkpoint",
  "log.opened",
  "log.calls",
  "log.recovered",
  "other",
];

/** The fields of `one` that `other` has otherwise. */
export function differingFields(one: Fields, other: Fields): Fields {
  return Object.fromEntries(Object.entries(one).filter(([name, value]) => !isDeepStrictEqual(value, other[name])));
}

function toChange(kind: string, name: string, before: Fields | undefined, after: Fields | undefined): Change {
  if (!before || !after) return { kind, name, change: before ? "removed" : "added", before, after };
  const differences = { before: differingFields(before, after), after: differingFields(after, before) };
  return { kind, name, change: "changed", ...differences };
}

export class History {
  readonly loads: Load[] = [];
  readonly grants: Grant[] = [];
  readonly accessPeriods: AccessPeriod[] = [];
  /** The times of the loads that have fewer `config.changed` records than they announce. */
  readonly partialLoads: string[] = [];
  /** The time of the first start, which lists the whole configuration. Before that, it is not known. */
  knownFrom: string | null = null;
  /** The IDs behind each channel's name, and behind each ID itself. */
  readonly channels: Map<string, Set<string>> = new Map();
  /** Each name that the log has, also of a client that was never enabled. */
  readonly clients: Set<string> = new Set();
  /** When each client first got an assertion, or had a webhook verified. In milliseconds. */
  readonly firstUses: Map<string, number> = new Map();
  readonly #folder: string;
  /** By `kind name`. */
  readonly #items = new Map<string, Item>();
  #load: Load | undefined;
  /** How many more changes that load has announced. */
  #changesDue = 0;
  /** During a start's load, what was in force before and has not been listed again. */
  #unlisted: Map<string, Item> | undefined;
  #openGrants = new Map<string, Grant>();
  #openPeriods = new Map<string, AccessPeriod>();

  constructor(folder: string) {
    this.#folder = folder;
  }

  add(event: LogEvent): void {
    if (this.#load && !WITHIN_LOAD.includes(event.event)) {
      // A load that a crash cut short never served anyone.
      if (this.#changesDue > 0 && event.event !== "server.started") this.partialLoads.push(this.#load.time);
      this.endLoad();
    }
    if ("client" in event && event.client !== undefined) this.clients.add(event.client);
    switch (event.event) {
      case "config.loaded":
      case "config.rejected":
        this.#openLoad(event.time);
        if (event.event === "config.loaded") this.#changesDue = event.changes;
        if (event.trigger === "start") this.#unlisted = new Map(this.#items);
        break;
      case "config.changed":
        this.#change(this.#openLoad(event.time), event);
        break;
      case "config.noted":
        this.#openLoad(event.time).by.push(event.by);
        break;
      case "assertion.issued": {
        this.#noteUse(event.client, event.at);
        const period = this.#openPeriods.get(event.client);
        if (period) period.tokensUntil = Math.max(period.tokensUntil, usableUntil(event));
        break;
      }
      case "webhook.summary":
        this.#noteUse(event.client, Date.parse(event.since ?? event.time));
    }
  }

  /** Call it after the last record too. */
  endLoad(): void {
    const load = this.#load;
    if (!load) return;
    for (const [key, { kind, name, fields }] of this.#unlisted ?? []) {
      load.changes.push(toChange(kind, name, fields, undefined));
      this.#items.delete(key);
    }
    if (load.changes.length > 0 || this.#unlisted) this.#updateAccess(load.time);
    if (this.#unlisted && this.knownFrom === null) {
      this.knownFrom = load.time;
      load.isFirst = true;
    }
    if (load.by.length > 0 || load.changes.length > 0) this.loads.push(load);
    this.#load = undefined;
    this.#changesDue = 0;
    this.#unlisted = undefined;
  }

  #openLoad(time: string): Load {
    this.#load ??= { time, folder: this.#folder, by: [], changes: [] };
    return this.#load;
  }

  #noteChannel(name: string, id: string): void {
    for (const key of [name, id]) this.channels.set(key, (this.channels.get(key) ?? new Set<string>()).add(id));
  }

  #noteUse(client: string, at: number): void {
    this.firstUses.set(client, Math.min(at, this.firstUses.get(client) ?? at));
  }

  #change(load: Load, event: EventNamed<"config.changed">): void {
    const { kind, name, after } = event;
    const key = `${kind} ${name}`;
    const before = this.#unlisted ? this.#items.get(key)?.fields : event.before;
    // "replaced" tells of one load. The next start lists the same secret as true.
    const fields = after?.secret === "replaced" ? { ...after, secret: true } : after;
    if (fields) this.#items.set(key, { kind, name, fields });
    else this.#items.delete(key);
    if (kind === "client") this.clients.add(name);
    if (kind === "channel" && after) this.#noteChannel(name, readChannelSettings(after).id);
    this.#changesDue--;
    this.#unlisted?.delete(key);
    const isFirstListing = this.#unlisted && this.knownFrom === null;
    if (!isFirstListing && !isDeepStrictEqual(before, after)) load.changes.push(toChange(kind, name, before, after));
  }

  /** Keeps each grant and period that still holds, begins the new ones, and ends the rest. */
  #updateAccess(time: string): void {
    const grants = new Map<string, Grant>();
    const periods = new Map<string, AccessPeriod>();
    for (const { kind, name: client, fields: written } of this.#items.values()) {
      if (kind !== "client") continue;
      const settings = readClientSettings(written);
      if (settings.disabled || settings.channels.length === 0) continue;
      const channels = settings.assertions ? this.#enabledChannels(settings.channels) : [];
      for (const { channel, channelId } of channels) {
        const key = `${client} ${channel} ${channelId}`;
        const open = this.#openGrants.get(key);
        const grant = open ?? { client, channel, channelId, from: time, to: null };
        if (!open) this.grants.push(grant);
        grants.set(key, grant);
      }
      const channelIds = channels.map(({ channelId }) => channelId);
      let period = this.#openPeriods.get(client);
      if (!period || !isDeepStrictEqual([period.written, period.channelIds], [written, channelIds])) {
        period = { client, settings, written, channelIds, tokensUntil: 0, from: time, to: null };
        this.accessPeriods.push(period);
      }
      periods.set(client, period);
    }
    for (const [key, grant] of this.#openGrants) if (!grants.has(key)) grant.to = time;
    for (const [client, period] of this.#openPeriods) if (periods.get(client) !== period) period.to = time;
    this.#openGrants = grants;
    this.#openPeriods = periods;
  }

  #enabledChannels(names: string[]): { channel: string; channelId: string }[] {
    const enabled = [];
    for (const channel of names) {
      const item = this.#items.get(`channel ${channel}`);
      const settings = item && readChannelSettings(item.fields);
      if (settings && !settings.disabled) enabled.push({ channel, channelId: settings.id });
    }
    return enabled;
  }
}
