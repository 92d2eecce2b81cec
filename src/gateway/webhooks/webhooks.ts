/** The listener that faces the internet. It passes verified webhooks to the bot, and serves nothing else. */
import * as http from "node:http";
import * as https from "node:https";
import { isIP } from "node:net";
import {
  MAX_HELD_BYTES,
  type SignerError,
  type SignerEvent,
  sendRejection,
  systemCode,
  type WebhookGate,
  webhookGate,
} from "../../client/internal.js";
import type { Json } from "../../messages/json.js";
import type { Channels } from "../channels.js";
import type { InboundRequest } from "../inbound/admission.js";
import { GATEWAY_LIMITS } from "../limits.js";
import type { Reporter, WebhookOutcome } from "../reporter.js";
import type { Channel } from "../signer/channel.js";
import { ForgeryLimiter } from "./forgeries.js";

/** Where one channel's webhooks go. */
interface Destination {
  channel: Channel;
  gate: WebhookGate;
  bot: URL;
  /** Webhooks that the bot has not answered yet. */
  waiting: number;
}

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

function turnAway({ response }: InboundRequest, status: number, text: string): WebhookOutcome {
  sendRejection(response, { status, text });
  return { verdict: "rejected", status, cause: text };
}

export class Webhooks {
  readonly #channels: Channels;
  readonly #reporter: Reporter;
  readonly #destinations = new Map<Channel | undefined, Destination>();
  /** When a bot last answered one, by the monotonic clock. It may reply to the customer some seconds later. */
  answeredAt: number = -Infinity;

  constructor(channels: Channels, reporter: Reporter, onEvent: (event: SignerEvent) => void) {
    this.#channels = channels;
    this.#reporter = reporter;
    // The memory for bodies that are still arriving, which all channels share.
    const readBudget = { bytes: MAX_HELD_BYTES };
    for (const channel of channels.all) {
      if (!channel.forward) continue;
      const limiter = new ForgeryLimiter(channel);
      const onFailure = (error: SignerError): void => onEvent({ type: "webhook_failed", channel: channel.name, error });
      const gate = webhookGate((body, signature) => limiter.verify(body, signature), onFailure, readBudget);
      this.#destinations.set(channel, { channel, gate, bot: channel.forward, waiting: 0 });
    }
  }

  /** Never rejects. */
  async handle(inbound: InboundRequest): Promise<void> {
    const { request, response } = inbound;
    if (isHealthCheck(request)) {
      response.writeHead(200, { "content-type": "text/plain", "cache-control": "no-store" }).end("ok\n");
      return;
    }
    const began = performance.now();
    const destination = this.#destinations.get(this.#channels.byWebhookPath(request.url ?? ""));
    const outcome = await this.#pass(inbound, destination);
    this.#reporter.webhook(destination?.channel.name, outcome, began);
  }

  /** A webhook is verified, then recorded, then forwarded. */
  async #pass(inbound: InboundRequest, destination: Destination | undefined): Promise<WebhookOutcome> {
    const { request, response, isOverLimit } = inbound;
    if (request.method !== "POST") return turnAway(inbound, 405, "Only webhooks are taken here.");
    if (!destination)
      return turnAway(inbound, 404, "The path must end in the name or ID of a channel with a --forward.");
    if (isOverLimit || this.#isHogging(destination))
      return turnAway(inbound, 503, "There are too many requests at once.");

    const verified = await destination.gate(request.headers["x-line-signature"], () => request);
    if (!verified.ok) return turnAway(inbound, verified.status, verified.text);
    const recorded = await destination.channel.recording.recordWebhook(verified.json as Json);
    if (!recorded.ok) {
      sendRejection(response, { status: 503, text: recorded.why });
      return { verdict: "no_record", status: 503, cause: recorded.why };
    }
    const outcome = await this.#forward(request, destination, verified.raw);
    // The status alone goes back, so a bot that was broken into cannot serve anything to the internet here.
    response.statusCode = outcome.status;
    response.end();
    return outcome;
  }

  /** A bot that hangs must leave room for the other channels' webhooks. */
  #isHogging({ waiting }: Destination): boolean {
    return this.#destinations.size > 1 && waiting >= GATEWAY_LIMITS.webhooksAtBot;
  }

  async #forward({ headers }: http.IncomingMessage, destination: Destination, body: Buffer): Promise<WebhookOutcome> {
    const { bot, channel } = destination;
    destination.waiting++;
    try {
      return { verdict: "forwarded", status: await deliver(bot, headers, body, channel.standIns.sign(body)) };
    } catch (error) {
      const cause = systemCode(error);
      return { verdict: "bot_unreachable", status: cause === "ABORT_ERR" ? 504 : 502, cause };
    } finally {
      destination.waiting--;
      this.answeredAt = performance.now();
    }
  }
}
