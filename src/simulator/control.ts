/** The simulator's own methods over HTTP, for shells and for tests in other languages. */
import { type Call, type Endpoints, jsonOf } from "./http.js";
import type { Platform } from "./platform.js";
import { SetupError } from "./refusal.js";
import { sendWebhook } from "./webhook.js";

/** An endpoint that takes the named JSON fields and no others. */
function taking(names: string[], act: (fields: Record<string, unknown>) => unknown): (call: Call) => unknown {
  return (call) => {
    const fields = jsonOf(call);
    if (Object.keys(fields).every((name) => names.includes(name))) return act(fields);
    throw new SetupError(`Unknown field. This call takes: ${names.join(", ")}.`);
  };
}

export function controlEndpoints(platform: Platform): Endpoints {
  return {
    "POST /simulator/channels": taking(["id", "secret"], ({ id, secret }) => platform.addChannel(id, secret)),
    "POST /simulator/keys": taking(["channelId", "jwk", "kid"], ({ channelId, jwk, kid }) => ({
      kid: platform.registerKey(channelId, jwk, kid),
    })),
    "DELETE /simulator/keys": taking(["channelId", "kid"], ({ channelId, kid }) => platform.deleteKey(channelId, kid)),
    "POST /simulator/long-lived-tokens": taking(["channelId"], ({ channelId }) => ({
      token: platform.issueLongLivedToken(channelId),
    })),
    "POST /simulator/contents": taking(["channelId", "type", "base64"], ({ channelId, type, base64 }) => ({
      messageId: platform.addContent(channelId, type, typeof base64 === "string" && Buffer.from(base64, "base64")),
    })),
    "POST /simulator/console-sends": taking(["channelId", "kind", "recipients"], ({ channelId, kind, recipients }) =>
      platform.sendFromConsole(channelId, kind, recipients),
    ),
    "POST /simulator/clock": taking(["seconds"], ({ seconds }) => {
      platform.advanceClock(seconds);
      return { now: Math.floor(platform.now()) };
    }),
    "POST /simulator/webhooks": taking(["channelId", "url", "events"], async ({ channelId, url, events }) => ({
      status: await sendWebhook(platform.channel(channelId), url, events),
    })),
    "GET /simulator/messages": () => ({ messages: platform.messages }),
  };
}
