/** The stand-in for @line/bot-sdk's middleware, for Express and plain Node. */
import type { IncomingMessage, ServerResponse } from "node:http";
import { SignerError } from "./error.js";
import type { Rejection, WebhookGate } from "./webhook-gate.js";

type Request = IncomingMessage & { body?: unknown; rawBody?: unknown; _body?: boolean };

/** Calls `next` only for a verified webhook, with its JSON in `request.body`. It answers all others itself. */
export type WebhookMiddleware = (request: IncomingMessage, response: ServerResponse, next: () => void) => void;

/** The request itself, or the bytes that an earlier step kept: `express.raw()`, or a cloud function's `rawBody`. */
function findRawBody(request: Request): Request | Buffer {
  const isConsumed = request.readableDidRead || request.readableEnded || request.readableEncoding;
  if (!isConsumed) return request;
  const kept = [request.rawBody, request.body].find((body) => Buffer.isBuffer(body) || typeof body === "string");
  if (kept !== undefined) return typeof kept === "string" ? Buffer.from(kept) : kept;
  throw new SignerError(
    "body_consumed",
    "A body parser has already consumed the webhook's raw bytes",
    "Mount this middleware before express.json() and any other parser. In NestJS, create the app with rawBody: true.",
  );
}

export function sendRejection(response: ServerResponse, { status, text }: Rejection): void {
  if (response.headersSent) return;
  if (status === 408) response.setHeader("connection", "close");
  response.writeHead(status, { "content-type": "text/plain; charset=utf-8" }).end(`${text}\n`);
}

export function createMiddleware(gate: WebhookGate): WebhookMiddleware {
  // A failure never goes to `next(error)`: in plain Node, a `next` that ignored it would let the event through.
  return async (request: Request, response, next) => {
    const verdict = await gate(request.headers["x-line-signature"], () => findRawBody(request));
    if (!verdict.ok) return sendRejection(response, verdict);
    request.body = verdict.json;
    // Tells Express 4's parsers that the body has been read.
    request._body = true;
    next();
  };
}
