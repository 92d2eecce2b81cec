/** Sends one call to LINE, once, with the real token. */
import * as http from "node:http";
import * as https from "node:https";
import { systemCode } from "../client/internal.js";
import type { Body } from "./body.js";
import { GATEWAY_LIMITS } from "./limits.js";
import { Refusal } from "./refusal.js";
import { type Call, originOf } from "./rules.js";

export interface Sending {
  call: Call;
  headers: http.IncomingHttpHeaders;
  body: Body;
  /** The reply that the bot waits for. If the bot hangs up, so does the gateway. */
  response: http.ServerResponse;
  /** Throws once the call is no longer allowed. */
  recheck(): void;
}

const REQUEST_HEADERS = [
  "accept",
  "accept-encoding",
  "content-type",
  "range",
  "user-agent",
  "x-line-delivery-tag",
  "x-line-retry-key",
];

/** A call on a connection that LINE has closed cannot be repeated, so idle ones are closed here first. */
const IDLE_MS = 15_000;

const DOUBT = "A message may have been sent, so repeat it only with its X-Line-Retry-Key.";

function hungUp(): Refusal {
  return new Refusal("bot_hung_up", "The bot closed its connection.");
}

function unreachable(cause: string): Refusal {
  return new Refusal("line_unreachable", `The connection to LINE failed (${cause}). ${DOUBT}`);
}

export function pickHeaders(headers: http.IncomingHttpHeaders, names: string[]): http.OutgoingHttpHeaders {
  const picked: http.OutgoingHttpHeaders = {};
  for (const name of names) if (headers[name] !== undefined) picked[name] = headers[name];
  return picked;
}

function headersFor({ call, headers, body }: Sending, token: string): http.OutgoingHttpHeaders {
  const sent = pickHeaders(headers, REQUEST_HEADERS);
  sent.authorization = `Bearer ${token}`;
  if (body.rest && headers["content-length"]) sent["content-length"] = headers["content-length"];
  else if (body.rest) sent["transfer-encoding"] = "chunked";
  else if (call.method !== "GET") sent["content-length"] = body.held.length;
  return sent;
}

function upload(rest: http.IncomingMessage, outgoing: http.ClientRequest): void {
  const abandonIfCut = (): void => {
    if (!rest.readableEnded) outgoing.destroy(new Refusal("bot_hung_up", "The body ended early."));
  };
  if (rest.destroyed) abandonIfCut();
  rest.once("close", abandonIfCut).pipe(outgoing);
  // LINE may answer before the upload ends. The bot must still be able to finish it, and to read that answer.
  outgoing.once("response", (reply) => {
    reply.once("end", () => {
      if (!outgoing.writableFinished) outgoing.destroy();
    });
  });
  outgoing.once("close", () => rest.unpipe(outgoing).resume());
}

export class Upstream {
  readonly #origin: string;
  readonly #agent: http.Agent;
  /** The calls that have not wholly left, as while their connection is being made. */
  readonly #unsent = new Map<http.ClientRequest, Sending>();

  constructor(origin: string) {
    this.#origin = origin;
    const options = {
      keepAlive: true,
      timeout: IDLE_MS,
      // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
      rejectUnauthorized: true,
      // Node 24 then uses HTTPS_PROXY here, as its `fetch` does for the token.
      proxyEnv: process.env.NODE_USE_ENV_PROXY === "1" ? process.env : undefined,
    };
    this.#agent = origin.startsWith("https:") ? new https.Agent(options) : new http.Agent(options);
  }

  /** Resolves with LINE's reply once its headers are in. A redirect is a reply like any other. */
  send(sending: Sending, token: string): Promise<http.IncomingMessage> {
    const { call, body, response, recheck } = sending;
    const { protocol, hostname, port } = new URL(originOf(call, this.#origin));
    return new Promise((resolve, reject) => {
      recheck();
      if (response.destroyed) throw hungUp();
      const outgoing = http.request({
        agent: this.#agent,
        protocol,
        hostname: hostname.replace(/^\[|\]$/g, ""),
        port,
        method: call.method,
        path: call.target,
        headers: headersFor(sending, token),
        timeout: GATEWAY_LIMITS.silenceMs,
      });
      const abandon = (): unknown => outgoing.destroy(hungUp());
      response.on("close", abandon);
      this.#unsent.set(outgoing, sending);
      outgoing.on("finish", () => this.#unsent.delete(outgoing));
      outgoing.on("response", (reply) => {
        response.off("close", abandon);
        if ((reply.statusCode ?? 0) >= 200) resolve(reply);
        else outgoing.destroy(unreachable(`status ${reply.statusCode}`));
      });
      outgoing.on("timeout", () => outgoing.destroy(new Refusal("line_timed_out", `LINE did not answer. ${DOUBT}`)));
      outgoing.on("error", (error) => reject(error instanceof Refusal ? error : unreachable(systemCode(error))));
      outgoing.on("close", () => {
        // After a 101 there is neither a reply nor an error.
        const isUnanswered = !response.headersSent;
        this.#unsent.delete(outgoing);
        if (isUnanswered) reject(unreachable("no reply"));
      });
      if (body.rest) {
        outgoing.write(body.held);
        upload(body.rest, outgoing);
      } else {
        outgoing.end(body.held);
      }
    });
  }

  /**
   * Stops each call that has not wholly left, and is no longer allowed. Otherwise a bot could hold back the end of an
   * upload until after its revocation.
   */
  stopRefused(): void {
    for (const [outgoing, { recheck }] of this.#unsent) {
      try {
        recheck();
      } catch (refusal) {
        outgoing.destroy(refusal as Refusal);
      }
    }
  }

  close(): void {
    this.#agent.destroy();
  }
}
