/** From a request that claims to be a webhook to a verdict. The middleware, the handler and the gateway share it. */
import type { Readable } from "node:stream";
import { MAX_WEBHOOK_BYTES } from "../shared/protocol.js";
import type { SignerError } from "./error.js";
import { isSignature, MAX_HELD_BYTES, overloaded } from "./webhooks.js";

export interface Rejection {
  status: number;
  text: string;
}

export type Verdict = { raw: Buffer; json: unknown } | Rejection;

/** The body as a stream, or the bytes that an earlier step kept. It throws if they are gone. */
export type BodySource = () => Readable | Buffer;

export type WebhookGate = (signature: unknown, body: BodySource) => Promise<Verdict>;

/** LINE stops waiting after 2 seconds, so a slower sender only holds memory. */
const READ_TIMEOUT_MS = 5000;

const BAD_SIGNATURE = { status: 401, text: "The signature is not valid." };
const TOO_LARGE = { status: 413, text: "The body is larger than 4 MiB." };
const INCOMPLETE = { status: 408, text: "The body did not arrive whole in time." };

/** Reads the body, counting what has arrived against a budget that all requests share. */
function readBody(stream: Readable, budget: { bytes: number }): Promise<Buffer | Rejection> {
  const chunks: Buffer[] = [];
  let size = 0;
  let stop = (): void => {};
  return new Promise<Buffer | Rejection>((resolve, reject) => {
    const take = (chunk: Buffer): void => {
      chunks.push(chunk);
      size += chunk.length;
      budget.bytes -= chunk.length;
      if (size > MAX_WEBHOOK_BYTES) resolve(TOO_LARGE);
      else if (budget.bytes < 0) reject(overloaded());
    };
    const timer = setTimeout(resolve, READ_TIMEOUT_MS, INCOMPLETE);
    stream.on("data", take).once("end", () => resolve(Buffer.concat(chunks)));
    stream.on("error", () => resolve(INCOMPLETE)).once("close", () => resolve(INCOMPLETE));
    stop = () => {
      clearTimeout(timer);
      stream.off("data", take);
    };
  }).finally(() => {
    stop();
    chunks.length = 0;
    budget.bytes += size;
  });
}

/** The gate never rejects. The sender may be anyone, so what is wrong with the signer goes to `report` alone. */
export function webhookGate(
  verify: (body: Buffer, signature: string) => Promise<boolean>,
  report: (error: SignerError) => void,
): WebhookGate {
  const budget = { bytes: MAX_HELD_BYTES };

  async function judge(signature: unknown, body: BodySource): Promise<Verdict> {
    if (!isSignature(signature)) return BAD_SIGNATURE;
    const source = body();
    const raw = Buffer.isBuffer(source) ? source : await readBody(source, budget);
    if (!Buffer.isBuffer(raw)) return raw;
    if (raw.length > MAX_WEBHOOK_BYTES) return TOO_LARGE;
    if (!(await verify(raw, signature))) return BAD_SIGNATURE;
    try {
      return { raw, json: JSON.parse(raw.toString()) };
    } catch {
      return { status: 400, text: "The body is not JSON." };
    }
  }

  return (signature, body) =>
    judge(signature, body).catch((error: SignerError) => {
      report(error);
      if (error.code === "body_consumed") return { status: 500, text: error.message };
      return { status: 503, text: "The signature cannot be verified now." };
    });
}
