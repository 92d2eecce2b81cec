import { Agent } from "node:https";
import { type CredentialOptions, type Credentials, credentialsStamp, loadCredentials } from "./credentials.js";
import { closedError, problemOf, SignerError } from "./error.js";
import type { Report } from "./events.js";
import { invalidOption, parseOrigin } from "./options.js";
import { callReplica, type SignerCall, type SignerReply } from "./transport.js";

/** Under the signer's 75 seconds, so that this side usually closes first. */
const IDLE_MS = 60_000;
const RELOAD_RETRY_MS = 60_000;

function parseUrls(given: string | readonly string[]): URL[] {
  const urls = [given].flat().map(parseOrigin);
  if (urls.length > 0 && urls.every((url): url is URL => url?.protocol === "https:")) return urls;
  throw invalidOption("The signer's URL is missing or malformed", "Give https://HOST:PORT, with no path.");
}

/** The agent has no cap on sockets, so no call waits for another's. Webhooks are capped before they get here. */
function agentFor({ context }: Credentials): Agent {
  return new Agent({
    secureContext: context,
    // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
    rejectUnauthorized: true,
    maxCachedSessions: 0,
    keepAlive: true,
    maxFreeSockets: 16,
    timeout: IDLE_MS,
  });
}

/** A refusal is final: asking the next replica would only multiply a rate limit, or dodge a revocation. */
function isRefusal({ code, status = 500 }: SignerError): boolean {
  return status < 500 && code !== "signer_bad_reply";
}

/** One error for all replicas. It takes the code of the one that says most. */
function combine(errors: SignerError[]): SignerError {
  const chief = errors.find(({ code }) => code !== "signer_unreachable") ?? (errors[0] as SignerError);
  if (errors.length === 1) return chief;
  const combined = new SignerError(chief.code, "", chief.hint, chief);
  combined.message = `No replica could answer. ${errors.map(problemOf).join(". ")}. ${chief.hint}`;
  return combined;
}

/** The connections to the signer: which replica to ask, and with which credentials. */
export class Replicas {
  readonly #options: CredentialOptions;
  readonly #report: Report;
  readonly #timeoutMs: number;
  /** In the order to try them. One that fails goes to the back. */
  #urls: URL[];
  #stamp: string;
  #retryLoadAt = Infinity;
  #credentials: Credentials;
  #agent: Agent;
  #closed = false;

  constructor(url: string | readonly string[], options: CredentialOptions, timeoutMs: number, report: Report) {
    this.#urls = parseUrls(url);
    this.#options = { ...options };
    this.#timeoutMs = timeoutMs;
    this.#report = report;
    this.#stamp = credentialsStamp(options);
    this.#credentials = loadCredentials(options);
    this.#agent = agentFor(this.#credentials);
  }

  /** Gives each replica the timeout in turn, or else its share of the time left until `deadline`. */
  async call<Body>(call: SignerCall, deadline?: number): Promise<SignerReply<Body>> {
    const urls = this.#urls;
    const errors: SignerError[] = [];
    for (const url of urls) {
      if (this.#closed) break;
      this.#takeUpRenewal();
      const now = performance.now();
      const allowed = deadline === undefined ? this.#timeoutMs : (deadline - now) / (urls.length - errors.length);
      try {
        const route = { url, agent: this.#agent, certificate: this.#credentials.certificate };
        return await callReplica<Body>(route, call, now + allowed);
      } catch (error) {
        if (!(error instanceof SignerError) || isRefusal(error)) throw error;
        errors.push(error);
        this.#urls = [...this.#urls.filter((other) => other !== url), url];
      }
    }
    throw this.#closed ? closedError() : combine(errors);
  }

  /** Calls in flight end by themselves, within their timeout. */
  close(): void {
    this.#closed = true;
    this.#retireAgent();
  }

  /** Files that are half renewed do not load, so the credentials in use stay until a later try succeeds. */
  #takeUpRenewal(): void {
    const stamp = credentialsStamp(this.#options);
    if (stamp === this.#stamp && performance.now() < this.#retryLoadAt) return;
    [this.#stamp, this.#retryLoadAt] = [stamp, Infinity];
    try {
      this.#credentials = loadCredentials(this.#options);
    } catch (error) {
      this.#retryLoadAt = performance.now() + RELOAD_RETRY_MS;
      this.#report({ type: "credentials_failed", error: error as SignerError });
      return;
    }
    this.#retireAgent();
    this.#agent = agentFor(this.#credentials);
  }

  /** Closes idle connections now, and busy ones as they finish. */
  #retireAgent(): void {
    this.#agent.maxFreeSockets = 0;
    for (const socket of Object.values(this.#agent.freeSockets).flat()) socket?.destroy();
  }
}
