/** The simulator's own methods over HTTP, for shells and for tests in other languages. */

import { SetupError } from "./errors.js";
import { type Endpoint, type Endpoints, readJson } from "./http.js";
import type { Logins } from "./login.js";
import type { Platform } from "./platform.js";
import { sendWebhook } from "./webhook.js";

/** An endpoint that takes the named JSON fields and no others. */
function withFields(names: string[], act: (fields: Record<string, unknown>) => unknown): Endpoint {
  return (call) => {
    const fields = readJson(call);
    if (Object.keys(fields).every((name) => names.includes(name))) return act(fields);
    throw new SetupError(`Unknown field. This call takes: ${names.join(", ")}.`);
  };
}

export function controlEndpoints(platform: Platform, logins: Logins): Endpoints {
  return {
    "POST /simulator/channels": withFields(["id", "secret"], ({ id, secret }) => platform.addChannel(id, secret)),
    "POST /simulator/keys": withFields(["channelId", "jwk", "kid"], ({ channelId, jwk, kid }) => ({
      kid: platform.registerKey(channelId, jwk, kid),
    })),
    "DELETE /simulator/keys": withFields(["channelId", "kid"], ({ channelId, kid }) =>
      platform.deleteKey(channelId, kid),
    ),
    "POST /simulator/long-lived-tokens": withFields(["channelId"], ({ channelId }) => ({
      token: platform.issueLongLivedToken(channelId),
    })),
    "POST /simulator/logins": withFields(["channelId", "userId"], ({ channelId, userId }) => ({
      code: logins.logIn(channelId, userId),
    })),
    "POST /simulator/contents": withFields(["channelId", "type", "base64"], ({ channelId, type, base64 }) => ({
      messageId: platform.addContent(channelId, type, typeof base64 === "string" && Buffer.from(base64, "base64")),
    })),
    "POST /simulator/console-sends": withFields(
      ["channelId", "kind", "recipients"],
      ({ channelId, kind, recipients }) => platform.sendFromConsole(channelId, kind, recipients),
    ),
    "POST /simulator/clock": withFields(["seconds"], ({ seconds }) => {
      platform.advanceClock(seconds);
      return { now: Math.floor(platform.now()) };
    }),
    "POST /simulator/webhooks": withFields(["channelId", "url", "events"], async ({ channelId, url, events }) => ({
      status: await sendWebhook(platform.channel(channelId), url, events),
    })),
    "GET /simulator/messages": () => ({ messages: platform.messages }),
  };
}
