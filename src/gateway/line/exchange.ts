/** One try at sending a call to LINE, and at passing LINE's answer to the bot. */
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from "node:http";
import type { Dispatcher } from "undici";
import { parseRequestId, systemCode, type TokenCache } from "../../client/internal.js";
import type { InboundRequest } from "../inbound/admission.js";
import type { Body } from "../inbound/body.js";
import type { Permit } from "../policy/permit.js";
import { type Call, hasRetryKey } from "../policy/rules.js";
import { CallRefused, hungUp, overloaded } from "../refusal.js";
import type { CallReport } from "../reporter.js";
import { pickReplyHeaders } from "./request.js";

/** A call on its way to LINE. */
export interface OutboundCall {
  inbound: InboundRequest;
  call: Call;
  permit: Permit;
  body: Body;
  /** A call of `login` has none. */
  tokens: TokenCache | undefined;
  report: CallReport;
}

/** A 401 is kept back, since the call may be repeated with a new token. */
interface Unauthorized {
  name: "unauthorized";
  headers: OutgoingHttpHeaders;
  body: Buffer;
}

export type Outcome =
  /** The bot has had all of the answer that it can get. */
  { name: "answered" } | Unauthorized | { name: "refused"; refusal: CallRefused } | { name: "failed"; code: string };

const MAX_UNAUTHORIZED_BYTES = 64 * 1024;

const errorWithCode = (code: string): Error => Object.assign(new Error(code), { code });

/** undici calls the methods whose names begin with `on`. */
export class Exchange implements Dispatcher.DispatchHandler {
  readonly #outbound: OutboundCall;
  #settle: (outcome: Outcome) => void = () => {};
  /** Set once the call has begun to leave. */
  #controller: Dispatcher.DispatchController | undefined;
  #refusal: CallRefused | undefined;
  #unauthorized: Unauthorized | undefined;
  #isAnswering = false;
  /** Of the answer. NaN if its length is not known. */
  #bytesToCome = Number.NaN;

  constructor(outbound: OutboundCall) {
    this.#outbound = outbound;
    // A message that has left goes on to LINE's answer, so that the log can say what became of it.
    const onHangUp = (): void => {
      if (outbound.call.method === "GET" || this.#isAnswering) this.#controller?.abort(hungUp());
    };
    outbound.inbound.onHangUp = onHangUp;
  }

  /** Throws if the call must not leave in this instant. */
  #checkMayLeave(): void {
    const { permit, inbound } = this.#outbound;
    if (this.#refusal) throw this.#refusal;
    permit.check();
    if (inbound.request.socket.destroyed) throw hungUp();
    // A gateway that is too busy to ask the signer may have missed a revocation.
    if (permit.status.isPollLate) throw overloaded("calls");
  }

  /** Never rejects. */
  run(dispatcher: Dispatcher, request: Dispatcher.DispatchOptions): Promise<Outcome> {
    const outcome = new Promise<Outcome>((resolve) => {
      this.#settle = resolve;
    });
    try {
      // Here too, so that no connection is opened for a call that cannot leave.
      this.#checkMayLeave();
      dispatcher.dispatch(request, this);
    } catch (error) {
      this.onResponseError(undefined, error as Error);
    }
    return outcome;
  }

  /** Ends the call if it is not allowed any more, unless all of it has left. */
  stopIfRefused(): void {
    const { permit, body } = this.#outbound;
    const hasWhollyLeft = this.#controller !== undefined && (!body.rest || body.rest.readableEnded);
    if (hasWhollyLeft) return;
    try {
      permit.check();
    } catch (error) {
      this.#refusal = error as CallRefused;
      if (this.#controller) this.#controller.abort(this.#refusal);
      else this.#settle({ name: "refused", refusal: this.#refusal });
    }
  }

  /** Comes just before the first byte leaves. undici turns a throw into `onResponseError`, and sends nothing. */
  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#checkMayLeave();
    this.#controller = controller;
    this.#outbound.report.mayBeSent = true;
  }

  onResponseStart(controller: Dispatcher.DispatchController, status: number, headers: IncomingHttpHeaders): void {
    const isInterim = status === 102 || status === 103;
    if (isInterim) return;
    if (status < 200) {
      controller.abort(errorWithCode(`STATUS_${status}`));
      return;
    }
    const { inbound, call, report } = this.#outbound;
    report.status = status;
    report.lineRequestId = parseRequestId(headers["x-line-request-id"]);
    // After the gateway's own repeat, the earlier call may be this one's first try.
    report.isDuplicate = status === 409 && hasRetryKey(call, inbound.request.headers) && report.cause === undefined;
    if (status === 401) {
      this.#unauthorized = { name: "unauthorized", headers: pickReplyHeaders(headers), body: Buffer.alloc(0) };
      return;
    }
    this.#isAnswering = true;
    this.#bytesToCome = Number(headers["content-length"]);
    if (inbound.request.socket.destroyed) controller.abort(hungUp());
    else inbound.response.writeHead(status, pickReplyHeaders(headers));
  }

  onResponseData(controller: Dispatcher.DispatchController, piece: Buffer): void {
    if (this.#unauthorized) {
      this.#unauthorized.body = Buffer.concat([this.#unauthorized.body, piece]);
      if (this.#unauthorized.body.length > MAX_UNAUTHORIZED_BYTES) controller.abort(errorWithCode("REPLY_TOO_LARGE"));
      return;
    }
    const { response } = this.#outbound.inbound;
    const hasRoom = response.write(piece);
    this.#bytesToCome -= piece.length;
    // No pause on the last piece: undici would take a connection that closes meanwhile for a cut answer.
    if (hasRoom || controller.paused || this.#bytesToCome === 0) return;
    controller.pause();
    response.once("drain", () => controller.resume());
  }

  onResponseEnd(): void {
    if (!this.#unauthorized) this.#outbound.inbound.response.end();
    this.#settle(this.#unauthorized ?? { name: "answered" });
  }

  onResponseError(_: unknown, error: Error): void {
    if (this.#isAnswering) this.#cutAnswer(error);
    else if (error instanceof CallRefused) this.#settle({ name: "refused", refusal: error });
    else this.#settle({ name: "failed", code: systemCode(error) });
  }

  /** It must not look whole. But with no status it would look like a dead connection, on which clients repeat calls. */
  #cutAnswer(error: Error): void {
    const { inbound, report } = this.#outbound;
    inbound.response.flushHeaders();
    setImmediate(() => inbound.response.destroy());
    report.cause = error instanceof CallRefused ? error.reason : systemCode(error);
    this.#settle({ name: "answered" });
  }
}
