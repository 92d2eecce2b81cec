/** Sends a call to LINE with the real token, or for `login` without it. No repeat can send a message twice. */
import type { Dispatcher } from "undici";
import type { SignerError, TokenCache } from "../../client/internal.js";
import { Semaphore } from "../../shared/semaphore.js";
import type { InboundRequest } from "../inbound/admission.js";
import { GATEWAY_LIMITS } from "../limits.js";
import { rewriteLoginCall } from "../policy/login.js";
import { type Call, isLogin, isRepeatable } from "../policy/rules.js";
import { CallRefused, overloaded } from "../refusal.js";
import { createDispatcher, type EgressProxy, HOSTS_ENTRY, isTimeout, type OwnCertificate } from "./egress.js";
import { Exchange, type OutboundCall, type Outcome } from "./exchange.js";
import { buildRequest } from "./request.js";

/** How a connection fails that LINE closed just as it was used again. */
const CLOSED_CODES = ["UND_ERR_SOCKET", "ECONNRESET", "EPIPE"];

/** For a call that LINE may have got. */
function adviseOnRepeat(call: Call): string {
  const { method, route } = call;
  if (method === "GET" || route?.onlyValidates) return "It may have been sent, and can be repeated.";
  if (route?.takesRetryKey) return "A message may have been sent, so repeat it only with its X-Line-Retry-Key.";
  if (route?.messages === "reply") {
    return "The reply may have been sent. Its reply token works only once, so a repeat cannot send it twice.";
  }
  if (route?.isNotice)
    return "A message may have been sent. LINE takes no retry key here, so a repeat may send it twice.";
  return "It may have been sent, so check what LINE did before you repeat it.";
}

function lineFailed(code: string, { call, report }: OutboundCall): CallRefused {
  const doubt = report.mayBeSent ? adviseOnRepeat(call) : "Nothing was sent.";
  if (code === HOSTS_ENTRY.code) {
    return new CallRefused("line_unreachable", `${HOSTS_ENTRY.problem}. ${HOSTS_ENTRY.hint} ${doubt}`);
  }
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
function conclude(outbound: OutboundCall, outcome: Outcome): void {
  const { inbound, report } = outbound;
  switch (outcome.name) {
    case "answered":
      return;
    case "unauthorized":
      inbound.response.writeHead(401, outcome.headers).end(outcome.body);
      return;
    case "refused":
      // Whatever stopped a repeat, the bot must hear that the earlier try may have arrived.
      throw report.cause ? lineFailed(report.cause, outbound) : outcome.refusal;
    case "failed":
      report.cause = outcome.code;
      throw lineFailed(outcome.code, outbound);
  }
}

export class Upstream {
  readonly #origin: string;
  readonly #dispatcher: Dispatcher;
  readonly #calls = new Semaphore(GATEWAY_LIMITS.atLine, GATEWAY_LIMITS.waitMs);
  readonly #downloads = new Semaphore(GATEWAY_LIMITS.downloads, GATEWAY_LIMITS.waitMs);
  /** Places of their own, since anybody who reaches the gateway can make these calls. */
  readonly #logins = new Semaphore(GATEWAY_LIMITS.logins, GATEWAY_LIMITS.waitMs);
  readonly #underWay: Exchange[] = [];

  constructor(origin: string, proxy: EgressProxy | undefined, own?: OwnCertificate) {
    this.#origin = origin;
    const connections = GATEWAY_LIMITS.atLine + GATEWAY_LIMITS.downloads + GATEWAY_LIMITS.logins;
    this.#dispatcher = createDispatcher(proxy, connections, own);
  }

  /** Resolves once the bot has LINE's answer. A redirect is an answer like any other. */
  send(outbound: OutboundCall): Promise<void> {
    const { call, tokens } = outbound;
    return tokens && !isLogin(call) ? this.#sendWithToken(outbound, tokens) : this.#sendLogin(outbound);
  }

  /** No token of ours is in reach here, so a 401 goes back to the caller. */
  async #sendLogin({ inbound, call, permit, body, report }: OutboundCall): Promise<void> {
    const { headers } = inbound.request;
    const outbound = { inbound, permit, report, tokens: undefined, ...rewriteLoginCall(call, headers, body) };
    const mayWait = this.#logins.waiting < GATEWAY_LIMITS.openCalls;
    if (!mayWait || !(await this.#logins.take())) throw overloaded("Login calls");
    try {
      conclude(outbound, await this.#tryUpToTwice(outbound, headers.authorization));
    } finally {
      void giveBackOnceRead(this.#logins, inbound);
    }
  }

  async #sendWithToken(outbound: OutboundCall, tokens: TokenCache): Promise<void> {
    const { inbound, call } = outbound;
    // Before it takes a place too, so that a channel whose token is slow holds up no other.
    if (!tokens.hasToken) await tokens.get().catch(throwNoToken);
    const places = isDownload(call) ? this.#downloads : this.#calls;
    if (!(await places.take())) throw overloaded(isDownload(call) ? "downloads" : "calls at LINE");
    try {
      const token = await tokens.get().catch(throwNoToken);
      let outcome = await this.#tryUpToTwice(outbound, `Bearer ${token}`);
      if (outcome.name === "unauthorized") outcome = await this.#repeatWithNewToken(outbound, tokens, token, outcome);
      conclude(outbound, outcome);
    } finally {
      void giveBackOnceRead(places, inbound);
    }
  }

  /** LINE did nothing with a try that got 401, so the call can be repeated, unless its body has streamed. */
  async #repeatWithNewToken(
    outbound: OutboundCall,
    tokens: TokenCache,
    oldToken: string,
    unauthorized: Outcome,
  ): Promise<Outcome> {
    const { body, report } = outbound;
    // Only a still earlier try, whose connection failed, may have arrived.
    report.mayBeSent = report.hasDoubtfulTry;
    tokens.invalidate(oldToken);
    if (body.rest) return unauthorized;
    const newToken = await tokens.get().catch(() => oldToken);
    if (newToken === oldToken) return unauthorized;
    const outcome = await this.#tryUpToTwice(outbound, `Bearer ${newToken}`);
    if (outcome.name === "unauthorized") tokens.pauseInvalidation();
    return outcome;
  }

  /** Tries once more if LINE closed the connection, and a repeat is safe. */
  async #tryUpToTwice(outbound: OutboundCall, authorization: string | undefined): Promise<Outcome> {
    const { inbound, call, body, report } = outbound;
    const outcome = await this.#tryOnce(outbound, authorization);
    if (outcome.name !== "failed" || !CLOSED_CODES.includes(outcome.code)) return outcome;
    const wasRepeated = report.hasDoubtfulTry;
    if (wasRepeated || body.rest || !isRepeatable(call, inbound.request.headers)) return outcome;
    report.cause = outcome.code;
    return this.#tryOnce(outbound, authorization);
  }

  async #tryOnce(outbound: OutboundCall, authorization: string | undefined): Promise<Outcome> {
    await outbound.permit.status.untilFresh();
    const exchange = new Exchange(outbound);
    this.#underWay.push(exchange);
    const outcome = await exchange.run(this.#dispatcher, buildRequest(outbound, this.#origin, authorization));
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
