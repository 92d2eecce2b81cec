/** The stand-in for @line/bot-sdk's middleware, for Express and plain Node. */
import type { IncomingMessage, ServerResponse } from "node:http";
import { MAX_WEBHOOK_BYTES } from "../protocol.js";
import { SignerError } from "./error.js";
import { isSignature, MAX_HELD_BYTES, overloaded } from "./webhooks.js";

type Request = IncomingMessage & { body?: unknown; rawBody?: unknown };

/** Calls `next` only for a verified webhook, with its JSON in `request.body`. It answers all others itself. */
export type WebhookMiddleware = (request: Request, response: ServerResponse, next: () => void) => void;

type Verdict = { body: unknown } | { status: number; text: string };

/** LINE stops waiting after 2 seconds, so a slower sender only holds memory. */
const READ_TIMEOUT_MS = 5000;

const BAD_SIGNATURE = { status: 401, text: "The signature is not valid." };
const TOO_LARGE = { status: 413, text: "The body is larger than 4 MiB." };
const INCOMPLETE = { status: 408, text: "The body did not arrive whole in time." };

/** Reads the body, counting what has arrived against a budget that all requests share. */
function readBody(request: Request, budget: { bytes: number }): Promise<Buffer | Verdict> {
  const chunks: Buffer[] = [];
  let size = 0;
  let stop = (): void => {};
  return new Promise<Buffer | Verdict>((resolve, reject) => {
    const take = (chunk: Buffer): void => {
      chunks.push(chunk);
      size += chunk.length;
      budget.bytes -= chunk.length;
      if (size > MAX_WEBHOOK_BYTES) resolve(TOO_LARGE);
      else if (budget.bytes < 0) reject(overloaded());
    };
    const timer = setTimeout(resolve, READ_TIMEOUT_MS, INCOMPLETE);
    request.on("data", take).once("end", () => resolve(Buffer.concat(chunks)));
    request.once("close", () => resolve(INCOMPLETE));
    stop = () => {
      clearTimeout(timer);
      request.off("data", take);
    };
  }).finally(() => {
    stop();
    chunks.length = 0;
    budget.bytes += size;
  });
}

/** The bytes that an earlier step kept: `express.raw()`, or a cloud function's `rawBody`. */
function keptBody(request: Request): Buffer {
  const kept = [request.rawBody, request.body].find((body) => Buffer.isBuffer(body) || typeof body === "string");
  if (kept !== undefined) return typeof kept === "string" ? Buffer.from(kept) : kept;
  throw new SignerError(
    "body_consumed",
    "A body parser has already consumed the webhook's raw bytes",
    "Mount this middleware before express.json() and any other parser.",
  );
}

export function middlewareFor(
  verify: (body: Buffer, signature: string) => Promise<boolean>,
  report: (error: SignerError) => void,
): WebhookMiddleware {
  const budget = { bytes: MAX_HELD_BYTES };

  const judge = async (request: Request): Promise<Verdict> => {
    const signature = request.headers["x-line-signature"];
    if (!isSignature(signature)) return BAD_SIGNATURE;
    const consumed = request.readableDidRead || request.readableEnded || request.readableEncoding;
    const raw = consumed ? keptBody(request) : await readBody(request, budget);
    if (!Buffer.isBuffer(raw)) return raw;
    if (raw.length > MAX_WEBHOOK_BYTES) return TOO_LARGE;
    if (!(await verify(raw, signature))) return BAD_SIGNATURE;
    try {
      return { body: JSON.parse(raw.toString()) };
    } catch {
      return { status: 400, text: "The body is not JSON." };
    }
  };

  // The sender may be anyone, so what is wrong with the signer is told to the hook alone.
  const excuse = (error: SignerError): Verdict => {
    report(error);
    if (error.code === "body_consumed") return { status: 500, text: error.message };
    return { status: 503, text: "The signature cannot be verified now." };
  };

  // A failure never goes to `next(error)`: in plain Node, a `next` that ignored it would let the event through.
  return async (request, response, next) => {
    const verdict = await judge(request).catch(excuse);
    if ("body" in verdict) {
      request.body = verdict.body;
      next();
    } else if (!response.headersSent) {
      if (verdict === INCOMPLETE) response.setHeader("connection", "close");
      response.writeHead(verdict.status, { "content-type": "text/plain; charset=utf-8" }).end(`${verdict.text}\n`);
    }
  };
}
