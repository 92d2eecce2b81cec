/** From a request that claims to be a webhook to a verdict. The middleware, the handler and the gateway share it. */
import type { Readable } from "node:stream";
import { MAX_WEBHOOK_BYTES } from "../shared/protocol.js";
import type { SignerError } from "./error.js";
import { isSignature, MAX_HELD_BYTES, overloaded } from "./webhooks.js";

export interface Rejection {
  status: number;
  text: string;
}

type Rejected = { ok: false } & Rejection;

export type Verdict = { ok: true; raw: Buffer; json: unknown } | Rejected;

/** The body as a stream, or the bytes that an earlier step kept. It throws if they are gone. */
export type BodySource = () => Readable | Buffer;

export type WebhookGate = (signature: unknown, body: BodySource) => Promise<Verdict>;

/** LINE stops waiting after 2 seconds, so a slower sender only holds memory. */
const READ_TIMEOUT_MS = 5000;

const NOT_JSON: Rejected = { ok: false, status: 400, text: "The body is not JSON." };
const BAD_SIGNATURE: Rejected = { ok: false, status: 401, text: "The signature is not valid." };
const INCOMPLETE: Rejected = { ok: false, status: 408, text: "The body did not arrive whole in time." };
const TOO_LARGE: Rejected = { ok: false, status: 413, text: "The body is larger than 4 MiB." };
const UNAVAILABLE: Rejected = { ok: false, status: 503, text: "The signature cannot be verified now." };

type Verify = (body: Buffer, signature: string) => Promise<boolean>;

type ReadResult = { ok: true; raw: Buffer } | Rejected;

/** The room for bodies that are still arriving, which all requests share. */
export interface ReadBudget {
  bytes: number;
}

/** Rejects if the budget runs out. However it ends, it gives back what it took of the budget. */
function readStream(stream: Readable, budget: ReadBudget): Promise<ReadResult> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(finish, READ_TIMEOUT_MS, INCOMPLETE);
    let chunks: Buffer[] = [];
    let size = 0;

    function stopReading(): void {
      clearTimeout(timer);
      stream.off("data", onData);
      budget.bytes += size;
      chunks = [];
      size = 0;
    }

    function finish(result: ReadResult): void {
      stopReading();
      resolve(result);
    }

    function onData(chunk: Buffer): void {
      chunks.push(chunk);
      size += chunk.length;
      budget.bytes -= chunk.length;
      if (size > MAX_WEBHOOK_BYTES) {
        finish(TOO_LARGE);
      } else if (budget.bytes < 0) {
        stopReading();
        reject(overloaded());
      }
    }

    stream.on("data", onData);
    stream.once("end", () => finish({ ok: true, raw: Buffer.concat(chunks) }));
    stream.on("error", () => finish(INCOMPLETE));
    stream.once("close", () => finish(INCOMPLETE));
  });
}

async function readBody(source: Readable | Buffer, budget: ReadBudget): Promise<ReadResult> {
  if (!Buffer.isBuffer(source)) return readStream(source, budget);
  return source.length > MAX_WEBHOOK_BYTES ? TOO_LARGE : { ok: true, raw: source };
}

async function judge(signature: unknown, body: BodySource, verify: Verify, budget: ReadBudget): Promise<Verdict> {
  if (!isSignature(signature)) return BAD_SIGNATURE;
  const read = await readBody(body(), budget);
  if (!read.ok) return read;
  const { raw } = read;
  if (!(await verify(raw, signature))) return BAD_SIGNATURE;
  try {
    return { ok: true, raw, json: JSON.parse(raw.toString()) };
  } catch {
    return NOT_JSON;
  }
}

/** The gate never rejects. The sender may be anyone, so what is wrong with the signer goes to `report` alone. */
export function webhookGate(
  verify: Verify,
  report: (error: SignerError) => void,
  budget: ReadBudget = { bytes: MAX_HELD_BYTES },
): WebhookGate {
  return (signature, body) =>
    judge(signature, body, verify, budget).catch((error: SignerError): Verdict => {
      report(error);
      return error.code === "body_consumed" ? { ok: false, status: 500, text: error.message } : UNAVAILABLE;
    });
}
