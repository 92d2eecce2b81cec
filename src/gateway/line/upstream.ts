/** Sends a call to LINE with the real token. It repeats one only where that cannot send a message twice. */
import type { Dispatcher } from "undici";
import type { SignerError } from "../../client/internal.js";
import { Semaphore } from "../../shared/semaphore.js";
import type { InboundRequest } from "../inbound/admission.js";
import { GATEWAY_LIMITS } from "../limits.js";
import { type Call, isRepeatable } from "../policy/rules.js";
import { CallRefused, overloaded } from "../refusal.js";
import type { CallReport } from "../reporter.js";
import { createDispatcher, type EgressProxy, isTimeout } from "./egress.js";
import { Exchange, type OutboundCall, type Outcome } from "./exchange.js";
import { buildRequest } from "./request.js";

/** How a connection fails that LINE closed just as it was used again. */
const CLOSED_CODES = ["UND_ERR_SOCKET", "ECONNRESET", "EPIPE"];

function lineFailed(code: string, { mayBeSent }: CallReport): CallRefused {
  const doubt = mayBeSent
    ? "A message may have been sent, so repeat it only with its X-Line-Retry-Key."
    : "Nothing was sent.";
  if (isTimeout(code)) return new CallRefused("line_timed_out", `LINE did not answer in time (${code}). ${doubt}`);
  return new CallRefused("line_unreachable", `The connection to LINE failed (${code}). ${doubt}`);
}

function throwNoToken({ problem, code }: SignerError): never {
  throw new CallRefused("no_token", `There is no valid token, so nothing was sent: ${problem} [${code}].`);
}

/** LINE's answer may be large. These have places of their own, so that unread ones hold up no message. */
const isDownload = ({ method, route }: Call): boolean => method === "GET" && !route?.groups.includes("profile");

/** An answer that the bot does not read stays in memory, so a large one keeps its place. */
async function giveBackOnceRead(places: Semaphore, inbound: InboundRequest): Promise<void> {
  const { request, response } = inbound;
  if (response.writableLength > GATEWAY_LIMITS.smallBytes && !request.socket.destroyed) {
    await new Promise<void>((resolve) => {
      inbound.onHangUp = resolve;
      response.once("finish", resolve);
    });
  }
  places.giveBack();
}

/** Acts on the outcome of a call's last try. */
function conclude({ inbound, report }: OutboundCall, outcome: Outcome): void {
  switch (outcome.name) {
    case "answered":
      return;
    case "unauthorized":
      inbound.response.writeHead(401, outcome.headers).end(outcome.body);
      return;
    case "refused":
      // Whatever stopped a repeat, the bot must hear that the earlier try may have arrived.
      throw report.cause ? lineFailed(report.cause, report) : outcome.refusal;
    case "failed":
      report.cause = outcome.code;
      throw lineFailed(outcome.code, report);
  }
}

export class Upstream {
  readonly #origin: string;
  readonly #dispatcher: Dispatcher;
  readonly #calls = new Semaphore(GATEWAY_LIMITS.atLine, GATEWAY_LIMITS.waitMs);
  readonly #downloads = new Semaphore(GATEWAY_LIMITS.downloads, GATEWAY_LIMITS.waitMs);
  readonly #underWay: Exchange[] = [];

  constructor(origin: string, proxy: EgressProxy | undefined) {
    this.#origin = origin;
    this.#dispatcher = createDispatcher(proxy, GATEWAY_LIMITS.atLine + GATEWAY_LIMITS.downloads);
  }

  /** Resolves once the bot has LINE's answer. A redirect is an answer like any other. */
  async send(outbound: OutboundCall): Promise<void> {
    const { inbound, call, tokens } = outbound;
    const places = isDownload(call) ? this.#downloads : this.#calls;
    if (!(await places.take())) throw overloaded(isDownload(call) ? "downloads" : "calls at LINE");
    try {
      const token = await tokens.get().catch(throwNoToken);
      let outcome = await this.#sendWithToken(outbound, token);
      if (outcome.name === "unauthorized") outcome = await this.#repeatWithNewToken(outbound, token, outcome);
      conclude(outbound, outcome);
    } finally {
      void giveBackOnceRead(places, inbound);
    }
  }

  /** LINE did nothing with a try that got 401, so the call can be repeated, unless its body has streamed. */
  async #repeatWithNewToken(outbound: OutboundCall, oldToken: string, unauthorized: Outcome): Promise<Outcome> {
    const { tokens, body, report } = outbound;
    // Only a still earlier try, whose connection failed, may have arrived.
    report.mayBeSent = report.hasDoubtfulTry;
    tokens.invalidate(oldToken);
    if (body.rest) return unauthorized;
    const newToken = await tokens.get().catch(() => oldToken);
    if (newToken === oldToken) return unauthorized;
    const outcome = await this.#sendWithToken(outbound, newToken);
    if (outcome.name === "unauthorized") tokens.pauseInvalidation();
    return outcome;
  }

  /** Tries once more if LINE closed the connection, and a repeat is safe. */
  async #sendWithToken(outbound: OutboundCall, token: string): Promise<Outcome> {
    const { inbound, call, body, report } = outbound;
    const outcome = await this.#tryOnce(outbound, token);
    if (outcome.name !== "failed" || !CLOSED_CODES.includes(outcome.code)) return outcome;
    const wasRepeated = report.hasDoubtfulTry;
    if (wasRepeated || body.rest || !isRepeatable(call, inbound.request.headers)) return outcome;
    report.cause = outcome.code;
    return this.#tryOnce(outbound, token);
  }

  async #tryOnce(outbound: OutboundCall, token: string): Promise<Outcome> {
    await outbound.permit.status.untilFresh();
    const exchange = new Exchange(outbound);
    this.#underWay.push(exchange);
    const outcome = await exchange.run(this.#dispatcher, buildRequest(outbound, this.#origin, token));
    this.#underWay.splice(this.#underWay.indexOf(exchange), 1);
    return outcome;
  }

  /** For when the rules may have changed. A refused call would not be sent in any case, but its bot would wait. */
  stopRefusedCalls(): void {
    for (const exchange of this.#underWay) exchange.stopIfRefused();
  }

  close(): Promise<void> {
    return this.#dispatcher.destroy();
  }
}
