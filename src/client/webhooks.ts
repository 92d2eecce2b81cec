/** Having the signer verify webhooks. Anyone on the internet can cause these calls, so everything here has a bound. */
import { isAnyArrayBuffer } from "node:util/types";
import { MAX_WEBHOOK_BYTES, type WebhookVerificationReply } from "../shared/protocol.js";
import { Semaphore } from "../shared/semaphore.js";
import { SignerError } from "./error.js";
import { checkChannel, invalidOption } from "./options.js";
import type { Replicas } from "./replicas.js";
import type { SignerCall } from "./transport.js";

/** Calls in flight, and so connections: the signer keeps room for every bot's assertions. */
const MAX_RUNNING = 16;
const MAX_WAITING = 1024;
/** Inside the 2 seconds that LINE waits. */
export const WEBHOOK_TIMEOUT_MS = 1500;
export const MAX_HELD_BYTES: number = 8 * MAX_WEBHOOK_BYTES;

export function overloaded(): SignerError {
  const hint = "Limit the rate of requests in front of the bot, or run more of it.";
  return new SignerError("overloaded", "Too many webhooks are waiting to be verified", hint);
}

/** Whether a header has the form of an HMAC-SHA256 in base64. */
export function isSignature(header: unknown): header is string {
  return typeof header === "string" && /^[A-Za-z\d+/]{43}=$/.test(header);
}

function toBytes(body: unknown): Uint8Array {
  if (typeof body === "string") return Buffer.from(body);
  if (ArrayBuffer.isView(body)) return Buffer.from(body.buffer, body.byteOffset, body.byteLength);
  if (isAnyArrayBuffer(body)) return Buffer.from(body);
  throw invalidOption("The webhook's body is neither bytes nor text", "Pass the raw body, before any JSON parser.");
}

export class WebhookVerifier {
  readonly #signer: Replicas;
  readonly #timeoutMs: number;
  readonly #headers: Record<string, string>;
  readonly #calls: Semaphore;
  #heldBytes = 0;

  constructor(signer: Replicas, timeoutMs: number, headers: Record<string, string> = {}) {
    this.#signer = signer;
    this.#timeoutMs = timeoutMs;
    this.#headers = headers;
    // A call that started after half the timeout would time out, and cost a healthy connection.
    this.#calls = new Semaphore(MAX_RUNNING, timeoutMs / 2);
  }

  async verify(channel: string, rawBody: unknown, signature: unknown): Promise<boolean> {
    checkChannel(channel);
    const body = toBytes(rawBody);
    if (body.length > MAX_WEBHOOK_BYTES) {
      throw new SignerError("invalid_request", "The webhook's body is larger than 4 MiB", "Answer it with 413.");
    }
    if (!isSignature(signature)) return false;
    if (this.#calls.waiting >= MAX_WAITING || this.#heldBytes + body.length > MAX_HELD_BYTES) throw overloaded();
    this.#heldBytes += body.length;
    try {
      return await this.#askSigner(channel, body, signature);
    } finally {
      this.#heldBytes -= body.length;
    }
  }

  async #askSigner(channel: string, body: Uint8Array, signature: string): Promise<boolean> {
    const call: SignerCall = {
      path: `/v1/channels/${encodeURIComponent(channel)}/webhook-verifications`,
      headers: { ...this.#headers, "content-type": "application/octet-stream", "x-line-signature": signature },
      body,
      accepts: ({ valid }) => typeof valid === "boolean",
    };
    const deadline = performance.now() + this.#timeoutMs;
    if (!(await this.#calls.take())) throw overloaded();
    try {
      const reply = await this.#signer.call<WebhookVerificationReply>(call, deadline);
      return reply.body.valid;
    } finally {
      this.#calls.giveBack();
    }
  }
}
