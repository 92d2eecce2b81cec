/** What the signer tells a gateway of its client's rules. */
import type { FastifyRequest } from "fastify";
import * as wire from "../../../shared/protocol.js";
import type { Approvals } from "../../config/load/messages.js";
import type { GatewaySettings } from "../../config/schema.js";
import type { RateLimit } from "../../core/policy.js";
import { Refusal } from "../../core/refusal.js";

export const limitReply = ({ max, seconds }: RateLimit): wire.RateLimitReply => ({ max, window_seconds: seconds });

export function allLimits({ limits }: GatewaySettings): Record<string, wire.RateLimitReply[]> {
  return Object.fromEntries(
    Object.entries(limits).map(([entry, windows]) => [entry, [windows].flat().map(limitReply)]),
  );
}

const isPlain = ([entry, windows]: [string, unknown]): boolean => entry !== wire.RECIPIENTS && !Array.isArray(windows);
const hasNewerLimits = ({ limits }: GatewaySettings): boolean => !Object.entries(limits).every(isPlain);

/** The rules that a gateway must say that it knows: each field of signer.yaml, with its name in the reply. */
const NEWER_RULES: [field: string, name: string, isSet: (settings: GatewaySettings) => unknown][] = [
  ["maxOffline", "max_offline", ({ maxOffline }) => maxOffline],
  ["links", "links", ({ links }) => links],
  ["approved", "approved", ({ approved }) => approved],
  ["record", "record", ({ record }) => record],
  ["limits", "all_limits", hasNewerLimits],
];

const rulesKnownTo = ({ headers }: FastifyRequest): string[] => String(headers[wire.KNOWN_RULES_HEADER]).split(", ");

/** An older gateway, or the library, would give a verified webhook to the bot with no record. */
export function requireRecorder(request: FastifyRequest, settings: GatewaySettings | undefined, channel: string): void {
  if (!settings?.record || rulesKnownTo(request).includes("record")) return;
  const detail =
    "This client has gateway.record, so its webhooks must come through a gateway that records them. " +
    "Upgrade line-signer on the gateway's host, or put the bot behind a gateway.";
  throw new Refusal("channel_not_allowed", "webhook_not_recorded", detail, { channel });
}

export function rulesFor(
  request: FastifyRequest,
  settings: GatewaySettings,
  approvals: Approvals | undefined,
): wire.GatewayRulesReply {
  const { isWatch, headers } = request;
  const known = rulesKnownTo(request);
  const [unknown] = NEWER_RULES.find(([, name, isSet]) => isSet(settings) && !known.includes(name)) ?? [];
  // A gateway would ignore a rule that it does not know. So it gets rules that allow nothing, and it logs them.
  if (isWatch && unknown) {
    const error = `This gateway is too old for this client's ${unknown}. Upgrade line-signer on its host.`;
    return { allow: [], limits: {}, error };
  }
  const { allow, limits, maxOffline, links, approved, trial, record } = settings;
  const plain = Object.entries(limits).filter(isPlain) as [string, RateLimit][];
  const lacksMessages = isWatch && headers[wire.KNOWN_MESSAGES_HEADER] !== approvals?.sha256;
  return {
    allow,
    limits: Object.fromEntries(plain.map(([entry, limit]) => [entry, limitReply(limit)])),
    all_limits: hasNewerLimits(settings) ? allLimits(settings) : undefined,
    record,
    max_offline: maxOffline,
    links,
    approved,
    trial,
    messages_sha256: approvals?.sha256,
    messages: lacksMessages ? approvals?.messages : undefined,
  };
}
