/** What takes access away, and how it narrows settings. Nothing here can grant anything. */
import { isDeepStrictEqual } from "node:util";
import { commonLinks } from "../config/entry-lists.js";
import { type ClientSettings, DEFAULT_GATEWAY, type GatewaySettings, type Settings } from "../config/schema.js";
import { isOnTrial, listEnforced, type MessageRules } from "../config/trial.js";
import { commonNetworks } from "../core/networks.js";
import { identityName, type RateLimit } from "../core/policy.js";

export const CLIENT_LIMITS = [
  "channels",
  "assertions",
  "maxTokenTtl",
  "rateLimit",
  "webhookRateLimit",
  "from",
  "gateway",
] as const;

export type ClientRestriction = { name: string } & Partial<
  Pick<ClientSettings, "identity" | "disabled" | (typeof CLIENT_LIMITS)[number]>
>;

export interface Restrictions {
  /** A client's `channels` may be names or IDs. */
  clients?: ClientRestriction[];
  disabledChannels?: { name: string; id?: string | undefined }[];
  revokedKeys?: string[];
  blocked?: string[];
}

export const clientIdentity = ({ kind, value }: ClientSettings["identity"]): string => identityName(kind, value);

/** The smaller burst at the lower rate. For example, 600/1m and 1000/1d give 600 in 14.4 hours. */
function lowerRate(present: RateLimit, other: RateLimit = present): RateLimit {
  const max = Math.min(present.max, other.max);
  const secondsAtItsRate = (limit: RateLimit): number => Math.ceil((limit.seconds * max) / limit.max);
  return { max, seconds: Math.max(secondsAtItsRate(present), secondsAtItsRate(other)) };
}

type Windows = GatewaySettings["limits"][string];

/** The windows of both. Two single windows become one, since a gateway of version 0.2 can count only one. */
function lowerWindows(present: Windows, other: Windows = present): Windows {
  if (!Array.isArray(present) && !Array.isArray(other)) return lowerRate(present, other);
  const all = [present].flat();
  for (const window of [other].flat()) {
    const isImplied = all.some((own) => isDeepStrictEqual(lowerRate(own, window), own));
    if (isImplied) continue;
    const sameLength = all.findIndex(({ seconds }) => seconds === window.seconds);
    if (sameLength >= 0) all[sameLength] = window;
    else all.push(window);
  }
  return all.length === 1 ? (all[0] as RateLimit) : all;
}

function toRuleFields(rules: Map<string, string[]>): MessageRules {
  const settings: MessageRules = {};
  for (const [rule, entries] of rules) {
    if (rule === "links" || rule === "contacts") settings[rule] = entries;
    else settings.approved = { ...settings.approved, [rule.slice("approved.".length)]: entries };
  }
  return settings;
}

/** A `tel:` entry of `links` allows that contact too, so a first list of links must not bring one in. */
function withoutNewContacts(links: string[], present: MessageRules): string[] {
  const contacts = listEnforced(present).get("contacts");
  if (!contacts) return links;
  return links.filter((link) => !link.startsWith("tel:") || contacts.includes(link) || present.links?.includes(link));
}

/** Rules on trial take nothing away. If `other` enforces one of them, the whole trial gives way. */
function narrowRules(gateway: GatewaySettings, other: MessageRules): MessageRules {
  const { allow, limits, maxOffline, record, ...present } = gateway;
  const enforced = listEnforced(present);
  const wanted = listEnforced(other);
  for (const [rule, entries] of wanted) {
    const own = enforced.get(rule);
    if (rule === "links") enforced.set(rule, own ? commonLinks(own, entries) : withoutNewContacts(entries, present));
    else enforced.set(rule, own ? own.filter((entry) => entries.includes(entry)) : entries);
  }
  const narrowed = toRuleFields(enforced);
  if ([...wanted.keys()].some((rule) => isOnTrial(present, rule))) return narrowed;
  const approved = present.approved && { ...present.approved, ...narrowed.approved };
  return { ...present, ...narrowed, ...(approved && { approved }) };
}

function narrowGateway(present: GatewaySettings, other: GatewaySettings): GatewaySettings {
  const limits = { ...other.limits };
  for (const [entry, limit] of Object.entries(present.limits)) limits[entry] = lowerWindows(limit, other.limits[entry]);
  const allow = present.allow.filter((entry) => other.allow.includes(entry));
  const maxOffline = Math.min(present.maxOffline ?? Infinity, other.maxOffline ?? Infinity);
  const record = other.record || present.record;
  return {
    allow,
    limits,
    ...(maxOffline < Infinity && { maxOffline }),
    ...(record !== undefined && { record }),
    ...narrowRules(present, other),
  };
}

export function narrowClient(
  client: ClientSettings,
  limits: ClientRestriction,
  { channels }: Pick<Settings, "channels">,
): ClientSettings {
  const isKept = (name: string): boolean =>
    limits.channels?.some((each) => each === name || each === channels.get(name)?.id) ?? true;
  const from = client.from && limits.from ? commonNetworks(client.from, limits.from) : (client.from ?? limits.from);
  return {
    ...client,
    ...(from && { from }),
    ...(limits.gateway && { gateway: narrowGateway(client.gateway ?? DEFAULT_GATEWAY, limits.gateway) }),
    disabled: client.disabled || limits.disabled === true,
    channels: client.channels.filter(isKept),
    assertions: client.assertions && limits.assertions !== false,
    maxTokenTtl: Math.min(client.maxTokenTtl, limits.maxTokenTtl ?? Infinity),
    rateLimit: lowerRate(client.rateLimit, limits.rateLimit),
    webhookRateLimit: lowerRate(client.webhookRateLimit, limits.webhookRateLimit),
  };
}

function namesByIdentity({ clients }: Settings): Map<string, string> {
  return new Map([...clients].map(([name, { identity }]) => [clientIdentity(identity), name]));
}

/**
 * A client that was renamed is found by its identity. If its former name is listed too, this entry may be a copy that
 * is not finished, so only `disabled` carries over.
 */
function underFormerName(
  given: ClientRestriction,
  names: Map<string, string>,
  listed: Set<string>,
): ClientRestriction[] {
  const name = given.identity && names.get(clientIdentity(given.identity));
  if (!name || name === given.name) return [];
  return [listed.has(name) ? { name, disabled: given.disabled === true } : { ...given, name }];
}

/** Whether the settings have each client and channel that the restrictions name. */
export function knowsAll(settings: Settings, { clients = [], disabledChannels = [] }: Restrictions): boolean {
  const names = namesByIdentity(settings);
  const ids = new Set<string | undefined>([...settings.channels.values()].map(({ id }) => id));
  const hasClient = ({ name, identity }: ClientRestriction): boolean =>
    settings.clients.has(name) || (identity !== undefined && names.has(clientIdentity(identity)));
  return (
    clients.every(hasClient) && disabledChannels.every(({ name, id }) => settings.channels.has(name) || ids.has(id))
  );
}

/** A client from which nothing is taken stays the same object. */
function restrictClients(settings: Settings, restrictions: ClientRestriction[]): Settings["clients"] {
  const clients = new Map(settings.clients);
  const names = namesByIdentity(settings);
  const listed = new Set(restrictions.map(({ name }) => name));
  for (const given of restrictions) {
    for (const limits of [given, ...underFormerName(given, names, listed)]) {
      const client = clients.get(limits.name);
      if (!client) continue;
      const result = narrowClient(client, limits, settings);
      if (!isDeepStrictEqual(result, client)) clients.set(limits.name, result);
    }
  }
  return clients;
}

function restrictChannels(settings: Settings, { disabledChannels = [] }: Restrictions): Settings["channels"] {
  const channels = new Map(settings.channels);
  const disabled = new Set(disabledChannels.flatMap(({ name, id }) => [name, id]));
  for (const [name, channel] of channels) {
    if (disabled.has(name) || disabled.has(channel.id)) channels.set(name, { ...channel, disabled: true });
  }
  return channels;
}

export function restrict(settings: Settings, restrictions: Restrictions): Settings {
  const { clients = [], revokedKeys = [], blocked = [] } = restrictions;
  const listed = new Set([...revokedKeys, ...blocked]);
  return {
    ...settings,
    clients: restrictClients(settings, clients),
    channels: restrictChannels(settings, restrictions),
    revokedKeys: [...new Set([...settings.revokedKeys, ...revokedKeys])],
    blocked: [...new Set([...settings.blocked, ...blocked])],
    unblocked: settings.unblocked.filter((id) => !listed.has(id)),
  };
}

/** Whether the settings grant nothing that the restrictions take away. */
export function isWithin(settings: Settings, restrictions: Restrictions): boolean {
  const { clients, channels } = restrict(settings, restrictions);
  const revoked = new Set(settings.revokedKeys);
  return (
    isDeepStrictEqual(clients, settings.clients) &&
    isDeepStrictEqual(channels, settings.channels) &&
    (restrictions.revokedKeys ?? []).every((key) => revoked.has(key))
  );
}
