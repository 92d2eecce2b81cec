/** One request to one replica of the signer over mutual TLS, and what its failure means. */
import type { X509Certificate } from "node:crypto";
import { ClientRequest, type IncomingMessage } from "node:http";
import type { TLSSocket } from "node:tls";
import { ERROR_STATUS, type ErrorCode } from "../shared/protocol.js";
import type { SignerAgent } from "./agent.js";
import { flawOf } from "./credentials.js";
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

export interface Route {
  url: URL;
  agent: SignerAgent;
  certificate: X509Certificate;
}

const CHECK_PORT = "Check that the URL names the signer's `listen` address, with no proxy that ends TLS in between.";

function failed(code: SignerErrorCode, problem: string, hint: string): SignerError {
  return new SignerError(code, problem, hint, { hop: "signer" });
}

function hintFor(code: string): string {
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
  const flaw = flawOf(certificate);
  if (flaw) return failed("certificate_refused", `${problem}. ${flaw.problem}`, flaw.hint);
  const hint =
    "Likely causes: it is from a CA that the signer does not trust, its intermediate is missing, it is on a CRL, " +
    "a CRL has expired, or the signer was stopping. The signer's log gives the reason.";
  return failed("certificate_refused", problem, hint);
}

function interpret<Body>(url: URL, call: SignerCall, response: IncomingMessage, fields?: Fields): SignerReply<Body> {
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

/** One try at a call. */
interface Attempt {
  stop: AbortController;
  /** It went on a connection from the pool, and no reply has begun. */
  waitsOnPooled: boolean;
}

function respond({ url, agent }: Route, call: SignerCall, attempt: Attempt): [ClientRequest, Promise<IncomingMessage>] {
  const outgoing = new ClientRequest({
    agent,
    host: url.hostname.replace(/^\[|\]$/g, ""),
    port: url.port || 443,
    method: call.body ? "POST" : "GET",
    path: call.path,
    headers: call.headers,
    signal: attempt.stop.signal,
  });
  attempt.waitsOnPooled = outgoing.reusedSocket;
  const response = new Promise<IncomingMessage>((resolve, reject) => {
    outgoing.on("response", resolve).on("error", reject).end(call.body);
  });
  return [outgoing, response];
}

async function send<Body>(route: Route, call: SignerCall, attempt: Attempt): Promise<SignerReply<Body>> {
  const { url, agent } = route;
  const { signal } = attempt.stop;
  for (;;) {
    const [outgoing, responding] = respond(route, call, attempt);
    let response: IncomingMessage | undefined;
    let isDirect: boolean;
    let fields: Fields | undefined;
    try {
      response = await responding;
      attempt.waitsOnPooled = false;
      isDirect = agent.hasMade(response.socket);
      if (isDirect) call.onSocket?.(response.socket as TLSSocket);
      fields = await readFields(response);
    } catch (error) {
      const code = signal.aborted ? "timed out" : systemCode(error);
      const socket = outgoing.socket as TLSSocket | null;
      if (!signal.aborted && !response) {
        // The signer may close an idle connection at any time, and its calls are safe to repeat.
        if (outgoing.reusedSocket) continue;
        if (socket?.authorizationError) throw untrusted(url, code);
        if (socket?.authorized || /ALERT.*(CERTIFICATE|UNKNOWN_CA)/.test(code)) throw refused(route, code);
      }
      throw failed("signer_unreachable", `The signer at ${url.origin} did not answer (${code})`, hintFor(code));
    }
    if (isDirect) return interpret(url, call, response, fields);
    const hint = "Something in this process intercepts HTTP. Have it leave the signer's address alone.";
    throw failed("signer_untrusted", `The reply for ${url.origin} did not come on the library's own connection`, hint);
  }
}

/**
 * `deadline` is on the `performance.now()` clock, and covers connecting, sending and reading. A firewall may have
 * dropped the pooled connections without a word. So if one is silent for half the time, the others are closed, and
 * the call is also sent on a new one. The first answer counts.
 */
export function callReplica<Body>(route: Route, call: SignerCall, deadline: number): Promise<SignerReply<Body>> {
  const allowedMs = Math.max(1, deadline - performance.now());
  const running = new Set<Attempt>();
  const stopAll = (): void => {
    for (const { stop } of running) stop.abort();
  };
  let timers: NodeJS.Timeout[] = [];
  return new Promise<SignerReply<Body>>((resolve, reject) => {
    const start = (): Attempt => {
      const attempt = { stop: new AbortController(), waitsOnPooled: false };
      running.add(attempt);
      send<Body>(route, call, attempt)
        .finally(() => running.delete(attempt))
        .then(resolve, (error: SignerError) => {
          // A reply is final. After any other failure, the second attempt may still succeed.
          if (error.status || running.size === 0) reject(error);
        });
      return attempt;
    };
    const first = start();
    const tryAnew = (): void => {
      if (!first.waitsOnPooled) return;
      route.agent.closeIdle();
      start();
    };
    timers = [setTimeout(tryAnew, allowedMs / 2), setTimeout(stopAll, allowedMs)];
  }).finally(() => {
    timers.forEach(clearTimeout);
    stopAll();
  });
}
