/** The listener that faces the internet. It passes verified webhooks to the bot, and serves nothing else. */
import * as http from "node:http";
import * as https from "node:https";
import { isIP } from "node:net";
import { sendRejection, systemCode, type WebhookGate } from "../../client/internal.js";
import type { Json } from "../../messages/json.js";
import type { InboundRequest } from "../inbound/admission.js";
import type { StandIns } from "../inbound/stand-ins.js";
import { GATEWAY_LIMITS } from "../limits.js";
import type { Reporter } from "../reporter.js";
import type { Recording } from "../signer/recording.js";

/** These are about one connection, or about how the body came. Every other header goes to the bot as it came. */
const NOT_PASSED = /^(connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect|content-encoding)$/;

/** Gives the bot's status. On a new connection each time, since a webhook that met a dead one cannot be repeated. */
function deliver(bot: URL, given: http.IncomingHttpHeaders, body: Buffer, signature: string): Promise<number> {
  const headers = {
    "content-type": "application/json; charset=utf-8",
    ...Object.fromEntries(Object.entries(given).filter(([name]) => !NOT_PASSED.test(name))),
    "content-length": body.length,
    "x-line-signature": signature,
  };
  // The bot's certificate must be for the name in --forward, whatever the Host header says.
  const host = bot.hostname.replace(/^\[|\]$/g, "");
  const servername = isIP(host) ? "" : host;
  const options = {
    method: "POST",
    headers,
    servername,
    // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
    rejectUnauthorized: true,
    agent: false,
    signal: AbortSignal.timeout(GATEWAY_LIMITS.webhookMs),
  };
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

function isHealthCheck({ method, url }: http.IncomingMessage): boolean {
  return (method === "GET" || method === "HEAD") && url?.split("?")[0] === "/healthz";
}

export class Webhooks {
  readonly #gate: WebhookGate;
  readonly #bot: URL;
  readonly #standIns: StandIns;
  readonly #recording: Recording;
  readonly #reporter: Reporter;
  /** When the bot last answered one, by the monotonic clock. It may reply to the customer some seconds later. */
  answeredAt: number = -Infinity;

  constructor(gate: WebhookGate, bot: URL, standIns: StandIns, recording: Recording, reporter: Reporter) {
    this.#gate = gate;
    this.#bot = bot;
    this.#standIns = standIns;
    this.#recording = recording;
    this.#reporter = reporter;
  }

  /** Never rejects. A webhook is verified, then recorded, then forwarded. */
  async handle(inbound: InboundRequest): Promise<void> {
    const { request, response } = inbound;
    if (isHealthCheck(request)) {
      response.writeHead(200, { "content-type": "text/plain", "cache-control": "no-store" }).end("ok\n");
      return;
    }
    const began = performance.now();
    const verified = await this.#verify(inbound);
    if (!verified.ok) {
      sendRejection(response, verified);
      this.#reporter.webhook("rejected", verified.status, began, verified.text);
      return;
    }
    const recorded = await this.#recording.recordWebhook(verified.json as Json);
    if (!recorded.ok) {
      sendRejection(response, { status: 503, text: recorded.why });
      this.#reporter.webhook("no_record", 503, began, recorded.why);
      return;
    }
    await this.#forward(inbound, verified.raw, began);
  }

  async #verify({ request, isOverLimit }: InboundRequest): ReturnType<WebhookGate> {
    if (request.method !== "POST") return { ok: false, status: 405, text: "Only webhooks are taken here." };
    if (isOverLimit) return { ok: false, status: 503, text: "There are too many requests at once." };
    return this.#gate(request.headers["x-line-signature"], () => request);
  }

  /** The status alone goes back, so a bot that was broken into cannot serve anything to the internet here. */
  async #forward({ request, response }: InboundRequest, body: Buffer, began: number): Promise<void> {
    try {
      response.statusCode = await deliver(this.#bot, request.headers, body, this.#standIns.sign(body));
      this.#reporter.webhook("forwarded", response.statusCode, began);
    } catch (error) {
      const cause = systemCode(error);
      response.statusCode = cause === "ABORT_ERR" ? 504 : 502;
      this.#reporter.webhook("bot_unreachable", response.statusCode, began, cause);
    }
    this.answeredAt = performance.now();
    response.end();
  }
}
