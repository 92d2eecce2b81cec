/** What each route does, once its caller is identified and within its rate limit. */
import type { IncomingMessage } from "node:http";
import type { FastifyRequest } from "fastify";
import { toFailure } from "../../../shared/failure.js";
import * as wire from "../../../shared/protocol.js";
import { type ActiveKey, type Assertion, createMint } from "../../core/mint.js";
import { type Grant, grant, grantedChannel, webhookChannel } from "../../core/policy.js";
import { Refusal } from "../../core/refusal.js";
import type { WebhookCheck } from "../../keys/webhook-secret.js";
import { peerFields } from "../../log/recorder.js";
import type { Signer } from "../../signer.js";
import { type App, identifyCaller } from "../identification.js";
import { LIMITS } from "../limits/fixed.js";
import type { SharedStore } from "../limits/redis.js";
import { callRecords } from "./call-records.js";
import { limitReply, requireRecorder, rulesFor } from "./gateway-rules.js";
import { ROUTES, type RouteName } from "./schemas.js";

type AssertionsRequest = FastifyRequest<{ Body: wire.AssertionRequest }>;
type WebhookRequest = FastifyRequest<{ Params: { channel: string } }>;

function keyUnavailable(channel: string, reason: string, cause?: string): Refusal {
  const detail =
    reason === "no_active_key"
      ? "The channel has no active key yet. The operator registers one with LINE and runs `key activate`."
      : "The channel's key or secret cannot be reached just now. Try another replica, or again shortly.";
  return new Refusal("key_unavailable", reason, detail, { channel, cause });
}

interface Decision {
  granted: Grant;
  active: ActiveKey;
}

/** By the snapshot in force now, and not by that of the request's arrival: a caller can hold back its body. */
function decide(signer: Signer, request: AssertionsRequest): Decision {
  identifyCaller(signer, request);
  const { policy, channels } = signer.snapshot;
  const granted = grant(policy, request.client, request.body);
  const { active, hasFault } = channels.get(granted.channel.name) ?? {};
  if (!active) throw keyUnavailable(granted.channel.name, hasFault ? "key_not_loaded" : "no_active_key");
  return { granted, active };
}

function isSameAssertion(a: Decision, b: Decision): boolean {
  const claims = ({ granted, active }: Decision): string =>
    [granted.channel.name, granted.channel.id, granted.tokenExp, granted.assertionTtl, active.kid].join(" ");
  return a.active.key === b.active.key && claims(a) === claims(b);
}

function assertions(signer: Signer): (request: AssertionsRequest) => Promise<wire.AssertionReply> {
  const mint = createMint();
  const sign = ({ granted, active }: Decision): Promise<Assertion> =>
    mint(granted, active, signer.now()).catch((error) => {
      throw keyUnavailable(granted.channel.name, "signing_failed", toFailure(error).message);
    });

  return async (request) => {
    let { snapshot } = signer;
    let decision = decide(signer, request);
    let assertion = await sign(decision);
    // A reload during the wait for the signature may have taken access away. Nothing waits between this check and the
    // record, so no assertion stands in the log after its client's revocation.
    while (snapshot !== signer.snapshot) {
      const earlier = decision;
      snapshot = signer.snapshot;
      decision = decide(signer, request);
      if (!isSameAssertion(earlier, decision)) assertion = await sign(decision);
    }
    const { granted, active } = decision;
    const { channel, tokenExp } = granted;
    const { jwt, sha256, exp } = assertion;

    await signer.recorder.issued({
      event: "assertion.issued",
      requestId: request.id,
      client: request.client.name,
      peer: peerFields(request.peer),
      channel: channel.name,
      channelId: channel.id,
      kid: active.kid,
      exp,
      tokenExp,
      assertionSha256: sha256,
    });
    return {
      client_assertion: jwt,
      client_assertion_type: wire.ASSERTION_TYPE,
      channel_id: channel.id,
      kid: active.kid,
      expires_at: exp,
      expires_in: granted.assertionTtl,
      token_exp: tokenExp,
    };
  };
}

function identity(signer: Signer): (request: FastifyRequest) => Promise<wire.IdentityReply> {
  return async (request) => {
    // Again, since the rate limit may have waited for Redis.
    identifyCaller(signer, request);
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
      gateway: gateway && rulesFor(request, gateway, messages.byClient.get(client.name)),
      certificate_expires_at: Math.floor(peer.notAfter / 1000),
      time: Math.floor(signer.now() / 1000),
    };
  };
}

/** Passes the body through the check chunk by chunk, and keeps none of it. */
async function feed(body: IncomingMessage, check: WebhookCheck, channel: string): Promise<void> {
  let size = 0;
  try {
    if (Number(body.headers["content-length"] ?? 0) <= wire.MAX_WEBHOOK_BYTES) {
      for await (const chunk of body.iterator({ destroyOnReturn: false })) {
        size += chunk.length;
        if (size > wire.MAX_WEBHOOK_BYTES) break;
        check.update(chunk);
      }
      if (size <= wire.MAX_WEBHOOK_BYTES) return;
    }
  } catch {
    throw new Refusal("invalid_request", "body_incomplete", "The body ended early. Send it whole.", { channel });
  }
  body.resume();
  throw new Refusal("invalid_request", "body_too_large", "A webhook's body may be 4 MiB at most.", {
    status: 413,
    channel,
  });
}

function webhookVerifications(signer: Signer): (request: WebhookRequest) => Promise<wire.WebhookVerificationReply> {
  return async (request) => {
    const channel = webhookChannel(signer.snapshot.policy, request.client, request.params.channel).name;
    const check = signer.snapshot.channels.get(channel)?.secret?.();
    if (!check) {
      if (signer.snapshot.settings.channels.get(channel)?.secretFile)
        throw keyUnavailable(channel, "secret_not_loaded");
      const detail = "The signer does not hold this channel's secret. The operator stores it with `channel secret`.";
      throw new Refusal("secret_not_configured", "secret_not_configured", detail, { channel });
    }
    await feed(request.raw, check, channel);
    identifyCaller(signer, request);
    webhookChannel(signer.snapshot.policy, request.client, channel);
    requireRecorder(request, signer.snapshot.settings.clients.get(request.client.name)?.gateway, channel);
    const valid = check.matches(request.headers["x-line-signature"]);
    signer.recorder.webhook(request.client.name, channel, valid ? "valid" : "invalid", request.peer.address);
    return { valid };
  };
}

function optionsOf(routeName: RouteName) {
  const { method, url, body, bodyLimit = LIMITS.bodyBytes } = ROUTES[routeName];
  return { method, url, bodyLimit, config: { routeName }, schema: body ? { body } : {} };
}

export function addRoutes(app: App, signer: Signer, store: SharedStore | undefined): void {
  app.removeContentTypeParser("text/plain");
  app.route({ ...optionsOf("assertions"), handler: assertions(signer) });
  app.route({ ...optionsOf("identity"), handler: identity(signer) });
  app.route({ ...optionsOf("call-records"), handler: callRecords(signer, store) });
  app.register(async (raw) => {
    raw.removeAllContentTypeParsers();
    raw.addContentTypeParser("*", (_request, _body, done) => done(null));
    raw.addHook("onRequest", (request, _reply, done) => {
      // The bytes count whatever their type claims, and Fastify would refuse a malformed one.
      request.raw.headers["content-type"] = "application/octet-stream";
      done();
    });
    raw.route({ ...optionsOf("webhook-verifications"), handler: webhookVerifications(signer) });
  });
}
