/** What the signer tells a gateway of its client's rules. */
import type { FastifyRequest } from "fastify";
import * as wire from "../../../shared/protocol.js";
import { hasNewEntry } from "../../config/entry-lists.js";
import type { Approvals } from "../../config/load/messages.js";
import type { GatewaySettings } from "../../config/schema.js";
import type { RateLimit } from "../../core/policy.js";
import { RequestRefusal } from "../../core/refusal.js";

export function limitReply({ max, seconds }: RateLimit): wire.RateLimitReply {
  return { max, window_seconds: seconds };
}

export function allLimits({ limits }: GatewaySettings): Record<string, wire.RateLimitReply[]> {
  return Object.fromEntries(
    Object.entries(limits).map(([entry, windows]) => [entry, [windows].flat().map(limitReply)]),
  );
}

/** The limits that a gateway of any version applies: those that count calls, in one window. */
function basicLimits({ limits }: GatewaySettings): Record<string, wire.RateLimitReply> {
  const basic: Record<string, wire.RateLimitReply> = {};
  for (const [entry, limit] of Object.entries(limits)) {
    if (entry !== wire.RECIPIENTS && !Array.isArray(limit)) basic[entry] = limitReply(limit);
  }
  return basic;
}

function hasNewerLimits(settings: GatewaySettings): boolean {
  return Object.keys(basicLimits(settings)).length < Object.keys(settings.limits).length;
}

interface NewerRule {
  /** In signer.yaml, and in what an operator is told. */
  field: string;
  /** In the gateway's header. */
  name: string;
  isSet(settings: GatewaySettings, approvals: Approvals | undefined): boolean;
}

/** The rules that a gateway must say that it knows. `login` is not one: an older gateway refuses just those calls. */
const NEWER_RULES: NewerRule[] = [
  { field: "maxOffline", name: "max_offline", isSet: ({ maxOffline }) => Boolean(maxOffline) },
  { field: "links", name: "links", isSet: ({ links }) => Boolean(links) },
  { field: "approved", name: "approved", isSet: ({ approved }) => Boolean(approved) },
  { field: "record", name: "record", isSet: ({ record }) => Boolean(record) },
  { field: "limits", name: "all_limits", isSet: hasNewerLimits },
  { field: "contacts", name: "contacts", isSet: ({ contacts }) => Boolean(contacts) },
  { field: "trial of single rules", name: "trial_of", isSet: ({ trial }) => Array.isArray(trial) },
  { field: "newer kinds of link", name: "link_kinds", isSet: ({ links = [] }) => hasNewEntry(links) },
  {
    field: "newer forms of message",
    name: "approved_forms",
    isSet: (_, approvals) => approvals?.usesNewForms === true,
  },
];

/** Those rules that the caller says it applies, and `login`. */
export function listKnownRules({ headers }: FastifyRequest): string[] {
  const given = String(headers[wire.KNOWN_RULES_HEADER]).split(", ");
  return [...NEWER_RULES.map(({ name }) => name), "login"].filter((name) => given.includes(name));
}

/** The fields that this client has, and that a gateway which knows only `known` would ignore or misread. */
export function findUnknownRules(
  settings: GatewaySettings,
  approvals: Approvals | undefined,
  known: string[],
): string[] {
  const unknown = NEWER_RULES.filter(({ name, isSet }) => !known.includes(name) && isSet(settings, approvals));
  return unknown.map(({ field }) => field);
}

/** An older gateway, or the library, would give a verified webhook to the bot with no record. */
export function requireRecorder(request: FastifyRequest, settings: GatewaySettings | undefined, channel: string): void {
  if (!settings?.record || listKnownRules(request).includes("record")) return;
  const detail =
    "This client has gateway.record, so its webhooks must come through a gateway that records them. " +
    "Upgrade line-signer on the gateway's host, or put the bot behind a gateway.";
  throw new RequestRefusal("channel_not_allowed", "webhook_not_recorded", detail, { channel });
}

export function describeRules(
  request: FastifyRequest,
  settings: GatewaySettings,
  approvals: Approvals | undefined,
): wire.GatewayRulesReply {
  const { isWatch, headers } = request;
  const [unknown] = findUnknownRules(settings, approvals, listKnownRules(request));
  // A gateway would ignore a rule that it does not know. So it gets rules that allow nothing, and it logs them.
  if (isWatch && unknown) {
    const error = `This gateway is too old for this client's ${unknown}. Upgrade line-signer on its host.`;
    return { allow: [], limits: {}, error };
  }
  const { allow, maxOffline, links, contacts, approved, trial, record } = settings;
  const lacksMessages = isWatch && headers[wire.KNOWN_MESSAGES_HEADER] !== approvals?.sha256;
  return {
    allow,
    limits: basicLimits(settings),
    all_limits: hasNewerLimits(settings) ? allLimits(settings) : undefined,
    record,
    max_offline: maxOffline,
    links,
    contacts,
    approved,
    ...(Array.isArray(trial) ? { trial_of: trial } : { trial }),
    messages_sha256: approvals?.sha256,
    messages: lacksMessages ? approvals?.messages : undefined,
  };
}
