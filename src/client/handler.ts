/** Webhooks for frameworks that are built on the Web's `Request` and `Response`. */
import { Readable } from "node:stream";
import { SignerError } from "./error.js";
import type { WebhookGate } from "./webhook-gate.js";

/** For LINE's own types, name `webhook.CallbackRequest` from @line/bot-sdk in the callback. */
export interface Webhook {
  destination: string;
  // biome-ignore lint/suspicious/noExplicitAny: LINE adds kinds of event, and its SDK has their types
  events: any[];
}

/** It may give a `Response`. Otherwise the answer is 200. */
export type WebhookCallback<Body = Webhook> = (webhook: Body, request: Request) => unknown;

export type WebhookHandler = (request: Request) => Promise<Response>;

/** By its shape, since a framework may have put its own class in the place of `Response`. */
function isResponse(value: unknown): value is Response {
  if (typeof value !== "object" || value === null) return false;
  const { status, headers, arrayBuffer } = value as Partial<Response>;
  return typeof status === "number" && headers !== undefined && typeof arrayBuffer === "function";
}

export function createHandler<Body>(gate: WebhookGate, callback: WebhookCallback<Body>): WebhookHandler {
  return async (request) => {
    let stream: Readable | undefined;
    const verdict = await gate(request.headers.get("x-line-signature"), () => {
      if (request.bodyUsed) {
        const hint = "Pass the request on unread, or pass request.clone() from before the read.";
        throw new SignerError("body_consumed", "The webhook's body has already been read", hint);
      }
      stream = Readable.from(request.body ?? [], { objectMode: false });
      return stream;
    });
    // Left flowing, it would read the rest of a refused body for nothing.
    stream?.pause();
    if (!verdict.ok) return new Response(`${verdict.text}\n`, { status: verdict.status });
    const result = await callback(verdict.json as Body, request);
    return isResponse(result) ? result : new Response(null, { status: 200 });
  };
}
