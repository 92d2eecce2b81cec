/** Having the signer verify webhooks. Anyone on the internet can cause these calls, so everything here has a bound. */
import { isAnyArrayBuffer } from "node:util/types";
import { MAX_WEBHOOK_BYTES, type WebhookVerificationReply } from "../shared/protocol.js";
import { SignerError } from "./error.js";
import { checkChannel, invalidOption } from "./options.js";
import type { Replicas } from "./replicas.js";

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

function bytesOf(body: unknown): Uint8Array {
  let bytes: Uint8Array;
  if (typeof body === "string") bytes = Buffer.from(body);
  else if (ArrayBuffer.isView(body)) bytes = Buffer.from(body.buffer, body.byteOffset, body.byteLength);
  else if (isAnyArrayBuffer(body)) bytes = Buffer.from(body);
  else
    throw invalidOption("The webhook's body is neither bytes nor text", "Pass the raw body, before any JSON parser.");
  if (bytes.length <= MAX_WEBHOOK_BYTES) return bytes;
  throw new SignerError("invalid_request", "The webhook's body is larger than 4 MiB", "Answer it with 413.");
}

export class WebhookVerifier {
  readonly #signer: Replicas;
  readonly #timeoutMs: number;
  readonly #headers: Record<string, string>;
  /** In order of arrival. */
  readonly #waiting = new Set<() => void>();
  #running = 0;
  #heldBytes = 0;

  constructor(signer: Replicas, timeoutMs: number, headers: Record<string, string> = {}) {
    this.#signer = signer;
    this.#timeoutMs = timeoutMs;
    this.#headers = headers;
  }

  async verify(channel: string, rawBody: unknown, signature: unknown): Promise<boolean> {
    checkChannel(channel);
    const body = bytesOf(rawBody);
    if (!isSignature(signature)) return false;
    if (this.#waiting.size >= MAX_WAITING || this.#heldBytes + body.length > MAX_HELD_BYTES) throw overloaded();
    const deadline = performance.now() + this.#timeoutMs;
    this.#heldBytes += body.length;
    try {
      await this.#takeTurn();
      const call = {
        path: `/v1/channels/${encodeURIComponent(channel)}/webhook-verifications`,
        headers: { ...this.#headers, "content-type": "application/octet-stream", "x-line-signature": signature },
        body,
        accepts: ({ valid }: { valid?: unknown }) => typeof valid === "boolean",
      };
      const reply = await this.#signer.call<WebhookVerificationReply>(call, deadline).finally(() => this.#passTurn());
      return reply.body.valid;
    } finally {
      this.#heldBytes -= body.length;
    }
  }

  /** Gives up at half the timeout: a call started later would time out, and cost a healthy connection. */
  async #takeTurn(): Promise<void> {
    if (this.#running < MAX_RUNNING) {
      this.#running++;
      return;
    }
    await new Promise<void>((resolve, reject) => {
      const start = (): void => {
        clearTimeout(timer);
        resolve();
      };
      const timer = setTimeout(() => {
        this.#waiting.delete(start);
        reject(overloaded());
      }, this.#timeoutMs / 2);
      this.#waiting.add(start);
    });
  }

  #passTurn(): void {
    const [next] = this.#waiting;
    if (next) {
      this.#waiting.delete(next);
      next();
    } else {
      this.#running--;
    }
  }
}
