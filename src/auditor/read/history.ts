/** Replays one signer's chain: what its configuration was, who changed it, and when it did not serve. */
import { isDeepStrictEqual } from "node:util";
import { type AuditRecord, type Issued, textOf } from "../../signer/log/format.js";
import { usableUntil } from "../queries/queries.js";
import type { Span } from "./coverage.js";

type Fields = Record<string, unknown>;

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
  /** The fields of its `config.noted` records. */
  by: Fields[];
  changes: Change[];
  /** The other replicas that took up some of the same changes. */
  alsoIn?: string[];
  /** The log's first start. Nothing is known that its settings could be compared with. */
  isFirst?: boolean;
}

/** A time in which a client could get a channel's assertions. */
export interface Access extends Span {
  client: string;
  channel: string;
  channelId: string;
}

/** A time in which a client was enabled, with the same settings. */
export interface Stint extends Span {
  client: string;
  /** As the log has them. */
  settings: Fields;
  /** Those for which it could get assertions. */
  channelIds: string[];
  /** The last moment at which a token from this time can work, in milliseconds. */
  tokensUntil: number;
}

/** With the fields of its `block.began`. */
export type BlockSpan = Span & Fields;

export interface Outage extends Span {
  folder: string;
  cause: string;
}

export const STOPPED = "the signer was stopped";
const REJECTED = "a change to signer.yaml was rejected, so it may not be in force";

/** These can stand between the records of one load. */
const WITHIN_LOAD = /^(config\.(changed|noted)$|checkpoint$|log\.)/;

const asFields = (value: unknown): Fields | undefined => (value instanceof Object ? (value as Fields) : undefined);

/** The fields of `one` that `other` has otherwise. */
export function fieldsApart(one: Fields, other: Fields): Fields {
  return Object.fromEntries(Object.entries(one).filter(([name, value]) => !isDeepStrictEqual(value, other[name])));
}

function changeOf(kind: string, name: string, before: Fields | undefined, after: Fields | undefined): Change {
  if (!before || !after) return { kind, name, change: before ? "removed" : "added", before, after };
  return { kind, name, change: "changed", before: fieldsApart(before, after), after: fieldsApart(after, before) };
}

export class History {
  readonly loads: Load[] = [];
  readonly accesses: Access[] = [];
  readonly stints: Stint[] = [];
  readonly blocks: BlockSpan[] = [];
  readonly outages: Outage[] = [];
  /** Such as a signer.yaml that lacks a block. They stop no service. */
  readonly blockFaults: Outage[] = [];
  /** The time of the first start, which lists the whole configuration. Before that, it is not known. */
  knownFrom: string | null = null;
  /** The records begin with a start, so nothing happened before `knownFrom`. */
  isKnownFromStart = false;
  /** Names and IDs. */
  readonly channels: Set<string> = new Set();
  /** When each client first got an assertion, or had a webhook verified. */
  readonly firstUses: Map<unknown, string> = new Map();
  lastTime = "";
  /** Anyone can add a record after this time. */
  lastCheckpoint: string | undefined;
  /** By `kind name`. */
  readonly #facts = new Map<string, Fields>();
  /** During a start's load, what was in force before and has not been listed again. */
  #unlisted: Set<string> | undefined;
  #load: Load | undefined;
  #open = new Map<string, Access>();
  #openStints = new Map<string, Stint>();
  readonly #openBlocks = new Map<unknown, BlockSpan>();
  /** By cause. The empty one is the signer's stop. */
  readonly #openOutages = new Map<string, Outage>();

  add(folder: string, record: AuditRecord): void {
    const { event, time } = record;
    const isUse = event === "assertion.issued" || event === "webhook.summary";
    if (isUse && !this.firstUses.has(record.client)) this.firstUses.set(record.client, textOf(record.since ?? time));
    if (this.#load && !WITHIN_LOAD.test(event)) this.endLoad();
    if (event === "config.loaded" || event === "config.rejected") {
      this.#load = { time, folder, by: [], changes: [] };
      if (record.trigger === "start") this.#unlisted = new Set(this.#facts.keys());
      this.#noteService(folder, record);
    } else if (event === "config.changed" || event === "config.noted") {
      this.#load ??= { time, folder, by: [], changes: [] };
      if (event === "config.changed") this.#change(this.#load, record);
      else this.#load.by.push(ownFields(record));
    } else if (event.startsWith("block.")) {
      this.#noteBlock(record);
    } else if (event === "assertion.issued") {
      const stint = this.#openStints.get(record.client as string);
      if (stint) stint.tokensUntil = Math.max(stint.tokensUntil, usableUntil(record as AuditRecord & Issued) || 0);
    } else {
      this.#noteService(folder, record);
    }
    if (event === "checkpoint") this.lastCheckpoint = time;
    else if (!event.startsWith("log.")) this.lastTime = time;
  }

  /** Call it after the last record too. */
  endLoad(): void {
    const load = this.#load;
    if (!load) return;
    for (const key of this.#unlisted ?? []) {
      const space = key.indexOf(" ");
      load.changes.push(changeOf(key.slice(0, space), key.slice(space + 1), this.#facts.get(key), undefined));
      this.#facts.delete(key);
    }
    if (load.changes.length > 0 || this.#unlisted) this.#updateAccess(load.time);
    if (this.#unlisted && this.knownFrom === null) {
      this.knownFrom = load.time;
      load.isFirst = true;
    }
    if (load.by.length > 0 || load.changes.length > 0) this.loads.push(load);
    this.#unlisted = undefined;
    this.#load = undefined;
  }

  get isStopped(): boolean {
    return this.#openOutages.has("");
  }

  #change(load: Load, record: AuditRecord): void {
    const key = `${textOf(record.kind)} ${textOf(record.name)}`;
    const before = this.#unlisted ? this.#facts.get(key) : asFields(record.before);
    const after = asFields(record.after);
    // "replaced" tells of one load. The next start lists the same secret as true.
    if (after) this.#facts.set(key, after.secret === "replaced" ? { ...after, secret: true } : after);
    else this.#facts.delete(key);
    if (record.kind === "channel") this.channels.add(textOf(record.name)).add(textOf((after ?? before)?.id));
    this.#unlisted?.delete(key);
    const isFirstListing = this.#unlisted && this.knownFrom === null;
    if (isFirstListing || isDeepStrictEqual(before, after)) return;
    load.changes.push(changeOf(textOf(record.kind), textOf(record.name), before, after));
  }

  #updateAccess(time: string): void {
    const open = new Map<string, Access>();
    const stints = new Map<string, Stint>();
    for (const [key, settings] of this.#facts) {
      const { channels, disabled, assertions } = settings;
      if (!key.startsWith("client ") || disabled || !Array.isArray(channels) || channels.length === 0) continue;
      const client = key.slice("client ".length);
      const channelIds: string[] = [];
      for (const name of assertions === false ? [] : channels) {
        const channel = this.#facts.get(`channel ${name}`);
        if (!channel || channel.disabled) continue;
        const id = `${key} ${name} ${channel.id}`;
        let access = this.#open.get(id);
        if (!access) {
          access = { client, channel: textOf(name), channelId: textOf(channel.id), from: time, to: null };
          this.accesses.push(access);
        }
        open.set(id, access);
        channelIds.push(access.channelId);
      }
      let stint = this.#openStints.get(client);
      if (!stint || !isDeepStrictEqual([stint.settings, stint.channelIds], [settings, channelIds])) {
        stint = { client, settings, channelIds, tokensUntil: 0, from: time, to: null };
        this.stints.push(stint);
      }
      stints.set(client, stint);
    }
    for (const [id, access] of this.#open) if (!open.has(id)) access.to = time;
    for (const [client, stint] of this.#openStints) if (stints.get(client) !== stint) stint.to = time;
    this.#open = open;
    this.#openStints = stints;
  }

  #noteBlock(record: AuditRecord): void {
    let block = this.#openBlocks.get(record.id);
    if (!block) {
      block = { ...ownFields(record), from: record.event === "block.began" ? record.time : null, to: null };
      this.blocks.push(block);
      this.#openBlocks.set(record.id, block);
    }
    if (record.event !== "block.ended") return;
    block.to = record.time;
    this.#openBlocks.delete(record.id);
  }

  #noteService(folder: string, { event, time, cause, since, part }: AuditRecord): void {
    const begin = (key: string, words: string, list = this.outages): void => {
      const outage = { folder, from: time, to: null, cause: words };
      list.push(outage);
      this.#openOutages.set(key, outage);
    };
    const end = (key: string): void => {
      const outage = this.#openOutages.get(key);
      if (outage) outage.to = time;
      this.#openOutages.delete(key);
    };
    if (event === "server.started") {
      if (this.lastTime === "") this.isKnownFromStart = true;
      if (!this.isStopped && this.lastTime !== "") {
        const words = "the signer crashed or was killed during this time";
        this.outages.push({ folder, from: this.lastTime, to: time, cause: words });
      }
      for (const key of this.#openOutages.keys()) end(key);
    } else if (event === "server.stopped") {
      begin("", STOPPED);
    } else if (event === "config.rejected" && !this.#openOutages.has(REJECTED)) {
      begin(REJECTED, REJECTED);
    } else if (event === "config.loaded") {
      end(REJECTED);
    } else if (event === "log.recovered") {
      this.outages.push({ folder, from: textOf(since), to: time, cause: `the log could not be written (${cause})` });
    } else if (event === "fault.began" && part === "block") {
      begin(textOf(cause), textOf(cause), this.blockFaults);
    } else if (event === "fault.began" && part !== "redis") {
      begin(textOf(cause), `a fault, which may have stopped part of the service: ${cause}`);
    } else if (event === "fault.ended") {
      end(textOf(cause));
    }
  }
}

function ownFields({ level: _level, time: _time, seq: _seq, prev: _prev, event: _event, ...own }: AuditRecord): Fields {
  return own;
}
