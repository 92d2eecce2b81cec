/**
 * Who held a client's tokens, and what shows that each holder was a gateway that records. The calls of any other are in
 * no call log: a bot that uses the library, an old gateway, or a thief with the certificate.
 *
 * A gateway announces itself with `gateway.recording` when it starts, and when it learns of `record`. Its address alone
 * shows nothing, since anyone there can ask for an assertion after it has gone.
 */
import { type Issue, type LogEvent, usableUntil } from "./events.js";

/** A gateway that starts gets its first token and announces itself within this time, in either order. */
export const START_MS = 30_000;
/** Its first calls can come this long before its announcement. */
const ANNOUNCE_MS = 5000;
/** It renews a token after 70 to 80 % of its life, or later if that fails. */
const EARLIEST_RENEWAL = 0.69;
/** At one address and time. A program that never reuses a token would otherwise be a new holder with each. */
const MAX_HOLDERS = 20;

/** One program, as far as the log can tell: a token and its renewals. Times are in milliseconds. */
export interface Holder {
  address: string;
  channel: string;
  channelId: string;
  from: number;
  /** The last moment at which one of its tokens can work. */
  until: number;
  /** The longest time from one of its assertions to the end of that token. */
  longestLife: number;
  latest: Issue;
  /** When its address first wrote to a call log after `from`, other than an announcement. */
  firstRecord: number;
}

/** One address and channel. */
interface Site {
  holders: Holder[];
  announcements: Set<number>;
  /** When it last wrote to a call log. */
  lastRecord: number;
  /** From when its assertions have said that they are for a gateway. */
  declaredFrom: number;
}

const siteKey = (address: string, channelId: string): string => `${address} ${channelId}`;

function isRenewal({ latest }: Holder, issue: Issue): boolean {
  const age = (issue.at - latest.at) / (latest.tokenExp * 1000);
  return age >= EARLIEST_RENEWAL && age <= 1 && Boolean(latest.recorder) === Boolean(issue.recorder);
}

export class Holders {
  readonly #sites = new Map<string, Site>();

  get all(): Holder[] {
    return [...this.#sites.values()].flatMap(({ holders }) => holders);
  }

  /** Give it all of the client's assertions first, in the order of time. */
  add(issue: Issue): void {
    const { peer, channel, channelId, at, recorder } = issue;
    const site = this.#site(peer.address, channelId);
    if (recorder) site.declaredFrom = Math.min(site.declaredFrom, at);
    const recent = site.holders.slice(-MAX_HOLDERS).filter(({ until }) => until > at);
    let holder = recent.find((each) => isRenewal(each, issue));
    if (!holder && recent.length === MAX_HOLDERS) {
      holder = recent.findLast(({ latest }) => latest.recorder === recorder);
    }
    const until = usableUntil(issue);
    if (holder) {
      holder.latest = issue;
      holder.until = Math.max(holder.until, until);
      holder.longestLife = Math.max(holder.longestLife, until - at);
    } else {
      const times = { from: at, until, longestLife: until - at, firstRecord: Infinity };
      site.holders.push({ address: peer.address, channel, channelId, latest: issue, ...times });
    }
  }

  /** Then the client's records in the call logs, in any order. A record may be given twice. */
  addRecord({ event, address, channelId, at }: Extract<LogEvent, { address: string }>): void {
    const site = this.#site(address, channelId);
    site.lastRecord = Math.max(site.lastRecord, at);
    if (event === "gateway.recording") {
      site.announcements.add(at);
      return;
    }
    const { holders } = site;
    const lastBegun = holders.findLastIndex(({ from }) => from <= at);
    for (let index = lastBegun; index >= 0; index--) {
      const holder = holders[index];
      // The holders before this one have an earlier record too.
      if (!holder || holder.firstRecord <= at) break;
      holder.firstRecord = at;
    }
  }

  /** Whether it has been a gateway that records from its first token on. */
  records(holder: Holder): boolean {
    if (holder.latest.recorder) return true;
    const site = this.#site(holder.address, holder.channelId);
    const announcements = [...site.announcements];
    const isOwn = (at: number): boolean => mayHaveRecorded(site, holder, at) && startedBy(site, at).includes(holder);
    if (announcements.some(isOwn)) return true;
    const { from, firstRecord } = holder;
    // A gateway that was running before this token, and is running after it, has asked for it.
    return (
      mayHaveRecorded(site, holder, firstRecord) &&
      !announcements.some((at) => at >= from && at <= firstRecord + ANNOUNCE_MS)
    );
  }

  /** By when a holder is known to have learnt that `record` was set at `changedAt`. Infinity if it is not known. */
  learntAt(holder: Holder, changedAt: number): number {
    const site = this.#site(holder.address, holder.channelId);
    const live = site.holders.filter(({ until }) => until > changedAt);
    const earlier = live.filter(({ from }) => from <= changedAt);
    const isOfNewcomer = (at: number): boolean => startedBy(site, at).some(({ from }) => from > changedAt);
    const announcements = [...site.announcements].filter((at) => at >= changedAt && !isOfNewcomer(at));
    // Gateways behind one address cannot be told apart, so all of them must have announced themselves.
    const allAnnouncedAt = announcements.sort((a, b) => a - b)[earlier.length - 1] ?? Infinity;
    const announcedAt = mayHaveRecorded(site, holder, allAnnouncedAt) ? allAnnouncedAt : Infinity;
    // One that learnt of it from a quicker replica has announced itself before `changedAt`, and has recorded since.
    const hasGoneOn = live.length === 1 && announcements.length === 0 && site.lastRecord >= changedAt;
    if (hasGoneOn && mayHaveRecorded(site, holder, holder.firstRecord)) return Math.max(changedAt, holder.firstRecord);
    // By then it has no token but one from a signer with `record`, which has told it so if it is a gateway.
    const renewedBy = changedAt + holder.longestLife;
    const recordsThen =
      announcements.length > 0 && site.lastRecord >= renewedBy && mayHaveRecorded(site, holder, renewedBy);
    return holder.latest.recorder || recordsThen ? Math.min(announcedAt, renewedBy) : announcedAt;
  }

  #site(address: string, channelId: string): Site {
    const key = siteKey(address, channelId);
    let site = this.#sites.get(key);
    if (!site) {
      site = { holders: [], announcements: new Set(), lastRecord: -Infinity, declaredFrom: Infinity };
      this.#sites.set(key, site);
    }
    return site;
  }
}

/** Whether a record from its address can be its own. Not once a gateway there has said, unlike it, that it is one. */
function mayHaveRecorded({ declaredFrom }: Site, { latest }: Holder, at: number): boolean {
  return at < (latest.recorder === false ? declaredFrom : Infinity);
}

/** The holders that an announcement stands for: declared gateways, or those just before it, or the first just after. */
function startedBy({ holders }: Site, announcedAt: number): Holder[] {
  const near = holders.filter(({ from }) => Math.abs(from - announcedAt) <= START_MS);
  const declared = near.filter(({ latest }) => latest.recorder);
  if (declared.length > 0) return declared;
  const before = near.filter(({ from }) => from <= announcedAt);
  return before.length > 0 ? before : near.slice(0, 1);
}
