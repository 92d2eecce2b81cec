/** GET /v1/identity: tells a caller who it is taken for, and what it may do. */
import type { FastifyRequest } from "fastify";
import type { IdentityReply } from "../../../shared/protocol.js";
import { grantedChannel } from "../../core/policy.js";
import type { Signer } from "../../signer.js";
import { identifyCaller } from "../identification.js";
import { describeRules, limitReply } from "./gateway-rules.js";

export function describeCaller(signer: Signer, request: FastifyRequest): IdentityReply {
  // Again, since the rate limit may have waited for Redis.
  identifyCaller(signer, request);
  if (request.isWatch) signer.gateways.note(request, signer.now());
  const { client, peer } = request;
  const { policy, settings, messages } = signer.snapshot;
  const gateway = settings.clients.get(client.name)?.gateway;
  return {
    client: client.name,
    channels: [...client.channels].map((name) => {
      const { id, disabled, webhooksDisabled } = grantedChannel(policy, client, name);
      const webhooks = settings.channels.get(name)?.secretFile !== undefined && !webhooksDisabled;
      return { name, channel_id: id, webhooks, disabled: disabled || undefined };
    }),
    assertions: client.assertions,
    max_token_exp: client.maxTokenTtl,
    rate_limit: limitReply(client.rateLimit),
    webhook_rate_limit: limitReply(client.webhookRateLimit),
    gateway: gateway && describeRules(request, gateway, messages.byClient.get(client.name)),
    certificate_expires_at: Math.floor(peer.notAfter / 1000),
    time: Math.floor(signer.now() / 1000),
  };
}
