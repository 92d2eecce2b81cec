/** POST /v1/channels/:channel/webhook-verifications: says whether LINE signed a body, and keeps none of it. */
import type { IncomingMessage } from "node:http";
import type { FastifyRequest } from "fastify";
import { MAX_WEBHOOK_BYTES, type WebhookVerificationReply } from "../../../shared/protocol.js";
import { webhookChannel } from "../../core/policy.js";
import { keyUnavailable, RequestRefusal } from "../../core/refusal.js";
import type { WebhookCheck } from "../../keys/webhook-secret.js";
import type { Signer } from "../../signer.js";
import { identifyCaller } from "../identification.js";
import { requireRecorder } from "./gateway-rules.js";

export type WebhookRequest = FastifyRequest<{ Params: { channel: string } }>;

function startCheck({ snapshot }: Signer, channel: string): WebhookCheck {
  const check = snapshot.channels.get(channel)?.secret?.();
  if (check) return check;
  if (snapshot.settings.channels.get(channel)?.secretFile) throw keyUnavailable(channel, "secret_not_loaded");
  const detail = "The signer does not hold this channel's secret. The operator stores it with `channel secret`.";
  throw new RequestRefusal("secret_not_configured", "secret_not_configured", detail, { channel });
}

/** Passes the body through the check chunk by chunk. False as soon as it proves too large. */
async function feedBody(body: IncomingMessage, check: WebhookCheck): Promise<boolean> {
  if (Number(body.headers["content-length"] ?? 0) > MAX_WEBHOOK_BYTES) return false;
  let size = 0;
  for await (const chunk of body.iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    if (size > MAX_WEBHOOK_BYTES) return false;
    check.update(chunk);
  }
  return true;
}

export async function verifyWebhook(signer: Signer, request: WebhookRequest): Promise<WebhookVerificationReply> {
  const channel = webhookChannel(signer.snapshot.policy, request.client, request.params.channel).name;
  const check = startCheck(signer, channel);
  const fits = await feedBody(request.raw, check).catch(() => {
    throw new RequestRefusal("invalid_request", "body_incomplete", "The body ended early. Send it whole.", { channel });
  });
  if (!fits) {
    // The rest is read and dropped, so that the caller can finish its upload and see the reply.
    request.raw.resume();
    const detail = "A webhook's body may be 4 MiB at most.";
    throw new RequestRefusal("invalid_request", "body_too_large", detail, { status: 413, channel });
  }

  // Access may have been taken away during the upload.
  identifyCaller(signer, request);
  webhookChannel(signer.snapshot.policy, request.client, channel);
  requireRecorder(request, signer.snapshot.settings.clients.get(request.client.name)?.gateway, channel);
  const valid = check.matches(request.headers["x-line-signature"]);
  signer.recorder.webhook(request.client.name, channel, valid ? "valid" : "invalid", request.peer.address);
  return { valid };
}
