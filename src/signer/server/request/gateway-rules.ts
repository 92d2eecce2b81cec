/** What the signer tells a gateway of its client's rules. */
import type { FastifyRequest } from "fastify";
import * as wire from "../../../shared/protocol.js";
import type { Approvals } from "../../config/load/messages.js";
import type { GatewaySettings } from "../../config/schema.js";
import type { RateLimit } from "../../core/policy.js";

export const limitReply = ({ max, seconds }: RateLimit): wire.RateLimitReply => ({ max, window_seconds: seconds });

/** The rules that a gateway must say that it knows: each field of signer.yaml, with its name in the reply. */
const NEWER_RULES = [
  ["maxOffline", "max_offline"],
  ["links", "links"],
  ["approved", "approved"],
] as const;

export function rulesFor(
  { isWatch, headers }: FastifyRequest,
  settings: GatewaySettings,
  approvals: Approvals | undefined,
): wire.GatewayRulesReply {
  const known = String(headers[wire.KNOWN_RULES_HEADER]).split(", ");
  const [unknown] = NEWER_RULES.find(([field, name]) => settings[field] !== undefined && !known.includes(name)) ?? [];
  // A gateway would ignore a rule that it does not know. So it gets rules that allow nothing, and it logs them.
  if (isWatch && unknown) {
    const error = `This gateway is too old for this client's ${unknown}. Upgrade line-signer on its host.`;
    return { allow: [], limits: {}, error };
  }
  const { allow, limits, maxOffline, links, approved, trial } = settings;
  const lacksMessages = isWatch && headers[wire.KNOWN_MESSAGES_HEADER] !== approvals?.sha256;
  return {
    allow,
    limits: Object.fromEntries(Object.entries(limits).map(([entry, limit]) => [entry, limitReply(limit)])),
    max_offline: maxOffline,
    links,
    approved,
    trial,
    messages_sha256: approvals?.sha256,
    messages: lacksMessages ? approvals?.messages : undefined,
  };
}
