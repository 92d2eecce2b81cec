/** One try at sending a call to LINE, and at passing LINE's answer to the bot. undici calls its methods. */
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from "node:http";
import type { Dispatcher } from "undici";
import { parseRequestId, systemCode } from "../../client/internal.js";
import type { Visit } from "../inbound/admission.js";
import { countGarbage } from "../memory.js";
import { hungUp, Refusal } from "../refusal.js";
import type { CallRecord } from "../reporter.js";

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

const MAX_KEPT_BYTES = 64 * 1024;

export function pickHeaders(headers: IncomingHttpHeaders, names: string[]): Record<string, string | string[]> {
  const picked: Record<string, string | string[]> = {};
  for (const name of names) {
    const value = headers[name];
    if (value !== undefined) picked[name] = value;
  }
  return picked;
}

export type Outcome =
  /** The bot has had all of the answer that it can get. */
  | { name: "answered" }
  /** A 401 is kept back, since the call may be repeated with a new token. */
  | { name: "unauthorized"; headers: OutgoingHttpHeaders; body: Buffer }
  | { name: "refused"; refusal: Refusal }
  | { name: "failed"; code: string };

export class Exchange implements Dispatcher.DispatchHandler {
  readonly #visit: Visit;
  readonly #record: CallRecord;
  readonly #check: () => void;
  readonly #isRead: boolean;
  readonly #settle: (outcome: Outcome) => void;
  #controller: Dispatcher.DispatchController | undefined;
  #stopped: Refusal | undefined;
  #isAnswering = false;
  /** Of the answer, if its length is known. */
  #bytesToCome = Number.NaN;
  #kept: { headers: OutgoingHttpHeaders; body: Buffer } | undefined;

  /** `check` throws if the call may no longer leave. It is asked in the instant before the first byte does. */
  constructor(visit: Visit, record: CallRecord, check: () => void, settle: (outcome: Outcome) => void) {
    this.#visit = visit;
    this.#record = record;
    this.#check = check;
    this.#settle = settle;
    this.#isRead = visit.request.method === "GET";
    // A message that has left goes on to LINE's answer, so that the log can say what became of it.
    visit.onHangUp = () => {
      if (this.#controller && (this.#isRead || this.#isAnswering)) this.#controller.abort(hungUp());
    };
  }

  get hasStarted(): boolean {
    return this.#controller !== undefined;
  }

  stop(refusal: Refusal): void {
    this.#stopped = refusal;
    if (this.#controller) this.#controller.abort(refusal);
    else this.#settle({ name: "refused", refusal });
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    // undici turns what is thrown here into `onResponseError`, and sends nothing.
    if (this.#stopped) throw this.#stopped;
    this.#check();
    this.#controller = controller;
    this.#record.mayBeSent = true;
  }

  onResponseStart(controller: Dispatcher.DispatchController, status: number, headers: IncomingHttpHeaders): void {
    if (status === 102 || status === 103) return;
    if (status < 200) {
      controller.abort(Object.assign(new Error(), { code: `STATUS_${status}` }));
      return;
    }
    const { request, response } = this.#visit;
    this.#record.status = status;
    this.#record.lineRequestId = parseRequestId(headers["x-line-request-id"]);
    const picked = pickHeaders(headers, REPLY_HEADERS);
    if (status === 401) {
      this.#kept = { headers: picked, body: Buffer.alloc(0) };
      return;
    }
    this.#isAnswering = true;
    this.#bytesToCome = Number(headers["content-length"]);
    if (request.socket.destroyed) controller.abort(hungUp());
    else response.writeHead(status, picked);
  }

  onResponseData(controller: Dispatcher.DispatchController, piece: Buffer): void {
    const { response } = this.#visit;
    this.#bytesToCome -= piece.length;
    countGarbage(piece.length);
    if (this.#kept) {
      this.#kept.body = Buffer.concat([this.#kept.body, piece]);
      if (this.#kept.body.length > MAX_KEPT_BYTES)
        controller.abort(Object.assign(new Error(), { code: "REPLY_TOO_LARGE" }));
    } else if (!response.write(piece) && !controller.paused && this.#bytesToCome !== 0) {
      // Not on the last piece: undici would take a connection that closes meanwhile for a cut answer.
      controller.pause();
      response.once("drain", () => controller.resume());
    }
  }

  onResponseEnd(): void {
    if (!this.#kept) this.#visit.response.end();
    this.#settle(this.#kept ? { name: "unauthorized", ...this.#kept } : { name: "answered" });
  }

  onResponseError(_: unknown, error: Error): void {
    if (this.#isAnswering) {
      // It must not look whole. But with no status it would look like a dead connection, on which clients repeat calls.
      const { response } = this.#visit;
      response.flushHeaders();
      setImmediate(() => response.destroy());
      this.#record.cause = error instanceof Refusal ? error.reason : systemCode(error);
      this.#settle({ name: "answered" });
    } else {
      this.#settle(
        error instanceof Refusal ? { name: "refused", refusal: error } : { name: "failed", code: systemCode(error) },
      );
    }
  }
}
