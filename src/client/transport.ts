/** One request to one replica of the signer over mutual TLS, and what its failure means. */
import type { X509Certificate } from "node:crypto";
import { ClientRequest, type IncomingMessage } from "node:http";
import type { TLSSocket } from "node:tls";
import { ERROR_STATUS, type ErrorCode } from "../shared/protocol.js";
import type { SignerAgent } from "./agent.js";
import { findCertificateFlaw } from "./credentials.js";
import { quote, SignerError, type SignerErrorCode, systemCode } from "./error.js";
import { clockOffset, type Fields, parseRequestId, parseRetryAfter, readFields } from "./reply.js";

export interface SignerCall {
  path: string;
  headers?: Record<string, string>;
  /** A call with a body is a POST. */
  body?: Uint8Array;
  /** Shown the connection that the reply came on. */
  onSocket?: ((socket: TLSSocket) => void) | undefined;
  /** Whether a 200's body is what this route gives. */
  accepts(fields: Fields): boolean;
}

export interface SignerReply<Body> {
  body: Body;
  /** Seconds by which the signer's clock is ahead of this host's. */
  clockOffset: number;
}

/** One replica, and the credentials to reach it with. */
export interface Route {
  url: URL;
  agent: SignerAgent;
  certificate: X509Certificate;
}

const CHECK_PORT = "Check that the URL names the signer's `listen` address, with no proxy that ends TLS in between.";

function failed(code: SignerErrorCode, problem: string, hint: string): SignerError {
  return new SignerError(code, problem, hint, { hop: "signer" });
}

function connectionHint(code: string): string {
  if (/^(EPROTO|ERR_SSL|HPE_)/.test(code)) return CHECK_PORT;
  if (code !== "ECONNRESET") return "Check the URL, that the signer is running, and the firewall in between.";
  return "It may be stopping or out of connections, or, under TLS 1.2, refusing the bot's certificate. See its log.";
}

function untrusted(url: URL, code: string): SignerError {
  let hint = "Give the CA that issued the signer's certificate, such as the ca.crt that came with the bot's.";
  if (code.includes("ALTNAME")) hint = `Use a name that it holds, or have it issued for ${url.hostname} too.`;
  if (/EXPIRED|NOT_YET_VALID/.test(code)) hint = "Check this host's clock, then have the signer's certificate renewed.";
  return failed("signer_untrusted", `The certificate of the signer at ${url.origin} is not trusted (${code})`, hint);
}

/** Under TLS 1.3 a refused certificate shows only as a connection that closes just after the handshake. */
function refused({ url, certificate }: Route, code: string): SignerError {
  const problem = `The signer at ${url.origin} closed the connection on seeing the bot's certificate (${code})`;
  const flaw = findCertificateFlaw(certificate);
  if (flaw) return failed("certificate_refused", `${problem}. ${flaw.problem}`, flaw.hint);
  const hint =
    "Likely causes: it is from a CA that the signer does not trust, its intermediate is missing, it is on a CRL, " +
    "a CRL has expired, or the signer was stopping. The signer's log gives the reason.";
  return failed("certificate_refused", problem, hint);
}

function interpretReply<Body>(
  url: URL,
  call: SignerCall,
  response: IncomingMessage,
  fields?: Fields,
): SignerReply<Body> {
  const { statusCode: status, headers } = response;
  if (status === 200 && fields && call.accepts(fields)) {
    return { body: fields as Body, clockOffset: clockOffset(headers.date) };
  }
  const requestId = parseRequestId(headers["x-request-id"]);
  const origin = { hop: "signer", status, requestId, retryAfter: parseRetryAfter(headers["retry-after"]) } as const;
  if (status !== 200 && typeof fields?.code === "string" && Object.hasOwn(ERROR_STATUS, fields.code)) {
    const problem = `The signer at ${url.origin} answered ${status} ${fields.code}`;
    throw new SignerError(fields.code as ErrorCode, problem, quote(fields.detail) || "See its audit log.", origin);
  }
  const problem = `The reply from ${url.origin} (HTTP ${status}) is not one that a signer gives`;
  throw new SignerError("signer_bad_reply", problem, CHECK_PORT, origin);
}

function unreachable(url: URL, code: string): SignerError {
  return failed("signer_unreachable", `The signer at ${url.origin} did not answer (${code})`, connectionHint(code));
}

/** Why a request on a new connection got no reply. */
function explainNoReply(route: Route, request: ClientRequest, code: string): SignerError {
  const socket = request.socket as TLSSocket | null;
  if (socket?.authorizationError) return untrusted(route.url, code);
  if (socket?.authorized || /ALERT.*(CERTIFICATE|UNKNOWN_CA)/.test(code)) return refused(route, code);
  return unreachable(route.url, code);
}

function msUntil(deadline: number): number {
  return Math.max(1, deadline - performance.now());
}

/** One try at a call. It starts when it is made, and gives up at the deadline. */
class Attempt<Body> {
  readonly reply: Promise<SignerReply<Body>>;
  readonly #route: Route;
  readonly #call: SignerCall;
  readonly #controller = new AbortController();
  #state: "waiting on a pooled connection" | "running" | "ended" = "running";

  constructor(route: Route, call: SignerCall, deadline: number) {
    this.#route = route;
    this.#call = call;
    const timer = setTimeout(() => this.cancel(), msUntil(deadline));
    this.reply = this.#run().finally(() => {
      this.#state = "ended";
      clearTimeout(timer);
    });
  }

  get isWaitingOnPooled(): boolean {
    return this.#state === "waiting on a pooled connection";
  }

  /** Does nothing once it has ended, since its connection may be back in the pool. */
  cancel(): void {
    if (this.#state !== "ended") this.#controller.abort();
  }

  async #run(): Promise<SignerReply<Body>> {
    const { url, agent } = this.#route;
    const response = await this.#send();
    this.#state = "running";
    const isOwnConnection = agent.hasMade(response.socket);
    if (isOwnConnection) this.#call.onSocket?.(response.socket as TLSSocket);
    const fields = await readFields(response).catch((error) => {
      throw unreachable(url, this.#controller.signal.aborted ? "timed out" : systemCode(error));
    });
    if (isOwnConnection) return interpretReply(url, this.#call, response, fields);
    const hint = "Something in this process intercepts HTTP. Have it leave the signer's address alone.";
    throw failed("signer_untrusted", `The reply for ${url.origin} did not come on the library's own connection`, hint);
  }

  /** Resolves when a reply begins. */
  async #send(): Promise<IncomingMessage> {
    const { url, agent } = this.#route;
    const { path, headers, body } = this.#call;
    const { signal } = this.#controller;
    const host = url.hostname.replace(/^\[|\]$/g, "");
    const method = body ? "POST" : "GET";
    const request = new ClientRequest({ agent, host, port: url.port || 443, method, path, headers, signal });
    this.#state = request.reusedSocket ? "waiting on a pooled connection" : "running";
    try {
      return await new Promise((resolve, reject) => {
        request.on("response", resolve).on("error", reject).end(body);
      });
    } catch (error) {
      if (signal.aborted) throw unreachable(url, "timed out");
      // The signer may close an idle connection at any time, and its calls are safe to repeat.
      if (request.reusedSocket) return this.#send();
      throw explainNoReply(this.#route, request, systemCode(error));
    }
  }
}

/** Resolves when `work` has ended either way, or after `ms`. */
function waitAtMost(ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms);
    const stopWaiting = (): void => {
      clearTimeout(timer);
      resolve();
    };
    work.then(stopWaiting, stopWaiting);
  });
}

/** A reply is final, even a refusal. After any other failure, the other attempt may still succeed. */
async function replyOrOther<Body>(attempt: Attempt<Body>, other: Attempt<Body>): Promise<SignerReply<Body>> {
  try {
    return await attempt.reply;
  } catch (error) {
    if (error instanceof SignerError && error.status) throw error;
    return other.reply;
  }
}

/**
 * `deadline` is on the `performance.now()` clock, and covers connecting, sending and reading. A firewall may have
 * dropped the pooled connections without a word. So if one is silent for half the time, the others are closed, and
 * the call is also sent on a new one. The first answer counts.
 */
export async function callReplica<Body>(route: Route, call: SignerCall, deadline: number): Promise<SignerReply<Body>> {
  const first = new Attempt<Body>(route, call, deadline);
  await waitAtMost(msUntil(deadline) / 2, first.reply);
  if (!first.isWaitingOnPooled) return first.reply;

  route.agent.closeIdle();
  const second = new Attempt<Body>(route, call, deadline);
  try {
    return await Promise.race([replyOrOther(first, second), replyOrOther(second, first)]);
  } finally {
    first.cancel();
    second.cancel();
  }
}
