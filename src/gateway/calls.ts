/** A call's one way: stand-in token, route, allow, limits, body, real token, LINE, and the reply back. */
import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";
import { parseRequestId, type SignerError, type TokenCache } from "../client/internal.js";
import { holdBody } from "./body.js";
import { GATEWAY_LIMITS } from "./limits.js";
import { REFUSAL_STATUS, Refusal } from "./refusal.js";
import type { CallRecord, Reporter } from "./reporter.js";
import { allowingEntry, Limiter, parseCall } from "./rules.js";
import type { StandIns } from "./stand-ins.js";
import type { Standing } from "./standing.js";
import { pickHeaders, type Sending, type Upstream } from "./upstream.js";

export interface CallParts {
  standIns: StandIns;
  standing: Standing;
  tokens: TokenCache;
  upstream: Upstream;
  reporter: Reporter;
}

/** Without `location`, so that the bot's SDK follows no redirect either. */
const REPLY_HEADERS = [
  "content-disposition",
  "content-encoding",
  "content-length",
  "content-range",
  "content-type",
  "retry-after",
  "x-line-accepted-request-id",
  "x-line-request-id",
  "x-line-retry-key",
];

function realToken(tokens: TokenCache): Promise<string> {
  return tokens.get().catch((error: SignerError) => {
    throw new Refusal("no_token", `There is no valid token, so nothing was sent: ${error.problem} [${error.code}].`);
  });
}

/** Only a 401 is repeated, since LINE did nothing then. */
async function sendToLine({ tokens, upstream }: CallParts, sending: Sending): Promise<IncomingMessage> {
  const token = await realToken(tokens);
  const reply = await upstream.send(sending, token);
  if (reply.statusCode !== 401) return reply;
  tokens.invalidate(token);
  const fresh = sending.body.rest ? token : await tokens.get().catch(() => token);
  if (fresh === token) return reply;
  reply.resume();
  const second = await upstream.send(sending, fresh);
  if (second.statusCode === 401) tokens.pauseInvalidation();
  return second;
}

/** With backpressure. If one side breaks off, so does the other: a cut download must not look whole. */
function passOn(reply: IncomingMessage, response: ServerResponse): void {
  if (response.destroyed || reply.destroyed) {
    reply.destroy();
    response.destroy();
    return;
  }
  response.writeHead(reply.statusCode ?? 502, pickHeaders(reply.headers, REPLY_HEADERS));
  if (reply.complete) {
    // A small reply is whole by now, and goes out in one write with no pipe. Node 26 gives one chunk for each read.
    const chunks: Buffer[] = [];
    for (let chunk = reply.read(); chunk !== null; chunk = reply.read()) chunks.push(chunk);
    response.end(Buffer.concat(chunks));
    return;
  }
  reply.on("error", () => response.destroy());
  response.on("close", () => reply.destroy());
  reply.pipe(response);
}

/** In the shape of LINE's errors, so that an SDK shows the message. */
function refuse(request: IncomingMessage, response: ServerResponse, { reason, message, retryAfter }: Refusal): void {
  request.resume();
  if (retryAfter) response.setHeader("retry-after", retryAfter);
  response.writeHead(REFUSAL_STATUS[reason], { "content-type": "application/json" });
  response.end(JSON.stringify({ message: `line-signer gateway: ${message}` }));
}

export function callListener(parts: CallParts): RequestListener {
  const { standIns, standing, reporter } = parts;
  const limiter = new Limiter();
  const budget = { bytes: GATEWAY_LIMITS.allHeldBytes };

  async function forward(
    request: IncomingMessage,
    response: ServerResponse,
    record: CallRecord,
  ): Promise<IncomingMessage> {
    const call = parseCall(request.method ?? "", request.url ?? "");
    record.route = call.route?.template ?? "unknown";
    if (!standIns.accepts(request.headers.authorization)) {
      throw new Refusal("bad_token", "Authentication failed. Use the token in the gateway's --bot-env file.");
    }
    const recheck = (): string => allowingEntry(standing.rules(), call);
    const entry = recheck();
    if (!call.route) record.route = entry;
    limiter.take(standing.rules(), call, performance.now());
    const body = await holdBody(request, budget);
    try {
      return await sendToLine(parts, { call, headers: request.headers, body, response, recheck });
    } finally {
      budget.bytes += body.held.length;
    }
  }

  return async (request, response) => {
    const began = performance.now();
    const record: CallRecord = { route: "unknown", verdict: "allowed", status: 0, lineRequestId: undefined };
    try {
      const reply = await forward(request, response, record);
      record.status = reply.statusCode ?? 0;
      record.lineRequestId = parseRequestId(reply.headers["x-line-request-id"]);
      passOn(reply, response);
    } catch (error) {
      const refusal = error instanceof Refusal ? error : reporter.unexpected(error);
      record.verdict = refusal.reason;
      record.status = REFUSAL_STATUS[refusal.reason];
      refuse(request, response, refusal);
    }
    reporter.call(record, performance.now() - began);
  };
}
