/** The listener that faces the internet. It passes verified webhooks to the bot, and serves nothing else. */
import * as http from "node:http";
import * as https from "node:https";
import { sendRejection, systemCode, type WebhookGate } from "../client/internal.js";
import { GATEWAY_LIMITS } from "./limits.js";
import type { Reporter } from "./reporter.js";
import type { StandIns } from "./stand-ins.js";

/** Gives the bot's status. On a new connection each time, since a webhook that met a dead one cannot be repeated. */
function deliver(bot: URL, body: Buffer, signature: string): Promise<number> {
  const headers = {
    "content-type": "application/json; charset=utf-8",
    "content-length": body.length,
    "user-agent": "line-signer-gateway",
    "x-line-signature": signature,
  };
  const options = { method: "POST", headers, agent: false, signal: AbortSignal.timeout(GATEWAY_LIMITS.webhookMs) };
  return new Promise((resolve, reject) => {
    const request = (bot.protocol === "https:" ? https : http).request(bot, options, (reply) => {
      reply.on("error", () => {}).resume();
      const status = reply.statusCode ?? 0;
      resolve(status >= 200 ? status : 502);
    });
    request.on("upgrade", (_, socket) => {
      socket.destroy();
      resolve(502);
    });
    request.on("error", reject).end(body);
  });
}

export function webhookListener(
  gate: WebhookGate,
  bot: URL,
  standIns: StandIns,
  reporter: Reporter,
): http.RequestListener {
  return async (request, response) => {
    const verdict =
      request.method === "POST"
        ? await gate(request.headers["x-line-signature"], () => request)
        : { status: 405, text: "Only webhooks are taken here." };
    if ("status" in verdict) {
      sendRejection(response, verdict);
      reporter.webhook("rejected", verdict.status, verdict.text);
      return;
    }
    // The status alone goes back, so a bot that was broken into cannot serve anything to the internet here.
    try {
      response.statusCode = await deliver(bot, verdict.raw, standIns.sign(verdict.raw));
      reporter.webhook("forwarded", response.statusCode);
    } catch (error) {
      const cause = systemCode(error);
      response.statusCode = cause === "ABORT_ERR" ? 504 : 502;
      reporter.webhook("bot_unreachable", response.statusCode, cause);
    }
    response.end();
  };
}
