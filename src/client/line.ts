/** One request to LINE, and the failures that any of its endpoints can have. */
import { LINE_API_URL } from "../shared/protocol.js";
import { type Origin, quote, SignerError, systemCode } from "./error.js";
import { checkFunction, checkTimeout, invalidOption, isLoopback, parseOrigin } from "./options.js";
import { clockOffset, type Fields, parseRequestId, parseRetryAfter, readFields } from "./reply.js";

export interface LineOptions {
  /** In place of https://api.line.me, for a simulator. Plain HTTP is accepted on loopback alone. */
  lineUrl?: string | undefined;
  /** Used for LINE alone, such as to go through an egress proxy. */
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
  /** For each call to LINE or to one replica. Defaults to 5000. */
  timeoutMs?: number | undefined;
}

export interface Line {
  origin: string;
  fetch: NonNullable<LineOptions["fetch"]>;
  timeoutMs: number;
}

export interface LineCall {
  method: "GET" | "POST";
  path: string;
  /** The query of a GET, or the form of a POST. */
  fields?: Record<string, string>;
  bearer?: string;
}

/** A 200, or a refusal in LINE's own words. */
export interface LineReply extends Origin {
  fields: Fields;
  /** Why LINE refused, fit for a message. */
  reason: string;
  /** Seconds by which LINE's clock is ahead of this host's. */
  clockOffset: number;
}

export const LINE_OPTIONS: string[] = ["lineUrl", "fetch", "timeoutMs"];

interface RawReply {
  response: Response;
  /** Undefined if the body is not a JSON object. */
  fields: Fields | undefined;
}

const SECRET_FIELDS = ["client_assertion", "access_token", "client_secret"];

export function parseLineOptions({ lineUrl = LINE_API_URL, fetch: custom, timeoutMs = 5000 }: LineOptions): Line {
  const url = parseOrigin(lineUrl);
  const isLocalHttp = url?.protocol === "http:" && isLoopback(url.hostname);
  if (!url || (url.protocol !== "https:" && !isLocalHttp)) {
    throw invalidOption("LINE's URL is not acceptable", "Give https://HOST with no path, or http:// on loopback.");
  }
  checkFunction("fetch", custom);
  // The global `fetch` is looked up for each call, since a framework or a test may replace it later.
  const send: Line["fetch"] = (target, init) => (custom ?? fetch)(target, init);
  return { origin: url.origin, fetch: send, timeoutMs: checkTimeout("timeoutMs", timeoutMs) };
}

export function badLineReply(what: string, origin: Origin): SignerError {
  const hint = "Check LINE's URL, and whether a proxy or firewall answers in its place.";
  return new SignerError("line_bad_reply", `The reply from LINE (HTTP ${origin.status}) ${what}`, hint, origin);
}

export function lineRefused(reply: LineReply, hint: string): SignerError {
  return new SignerError("line_refused", `LINE refused with ${reply.status}: ${reply.reason}`, hint, reply);
}

async function send(line: Line, call: LineCall, signal: AbortSignal): Promise<RawReply> {
  const { method, path, fields, bearer } = call;
  const encoded = new URLSearchParams(fields).toString();
  const query = method === "GET" && encoded ? `?${encoded}` : "";
  const headers: Record<string, string> = bearer ? { authorization: `Bearer ${bearer}` } : {};
  const init: RequestInit = { method, headers, signal, redirect: "manual" };
  if (method === "POST") {
    headers["content-type"] = "application/x-www-form-urlencoded";
    init.body = encoded;
  }
  const response = await line.fetch(`${line.origin}${path}${query}`, init);
  return { response, fields: await readFields(response.body) };
}

export function unreachableHint(code: string): string {
  if (/CERT|SIGNATURE/.test(code)) {
    return "Its certificate is not trusted. For a proxy's or a simulator's own CA, set NODE_EXTRA_CA_CERTS.";
  }
  if (code.startsWith("PROXY_ANSWERED")) return "Check the proxy's user and password, and that it allows LINE's hosts.";
  if (code.startsWith("PROXY_")) return "Check the proxy's address, and that it runs.";
  return "Check this host's way to the internet. Behind a proxy, see --proxy in docs/bots.md, or Proxies in docs/library.md.";
}

/** The timeout holds even for a `fetch` that ignores its signal. */
function sendInTime(line: Line, call: LineCall): Promise<RawReply> {
  const controller = new AbortController();
  return new Promise((resolve, reject) => {
    const fail = (code: string): void => {
      const problem = `LINE at ${line.origin} did not answer (${code})`;
      reject(new SignerError("line_unreachable", problem, unreachableHint(code), { hop: "line" }));
      controller.abort();
    };
    const timer = setTimeout(fail, line.timeoutMs, "timed out");
    send(line, call, controller.signal)
      .then(resolve, (error) => (error instanceof SignerError ? reject(error) : fail(systemCode(error))))
      .finally(() => clearTimeout(timer));
  });
}

/** What a call carries that no error may repeat. */
function listSecrets({ bearer, fields = {} }: LineCall): string[] {
  const values = [bearer, ...SECRET_FIELDS.map((name) => fields[name])];
  return values.filter((value): value is string => Boolean(value));
}

/** Throws for an outage, and for a reply that cannot be LINE's. */
export async function callLine(line: Line, call: LineCall): Promise<LineReply> {
  const { response, fields } = await sendInTime(line, call);
  const { status, headers } = response;
  const requestId = parseRequestId(headers.get("x-line-request-id"));
  const origin = { hop: "line", status, requestId, retryAfter: parseRetryAfter(headers.get("retry-after")) } as const;
  if (status === 429 || status >= 500) {
    const hint = status === 429 ? "Wait, and reuse tokens." : "Try again later; if it lasts, check any proxy.";
    throw new SignerError("line_unavailable", `LINE answered ${status}`, hint, origin);
  }
  if (status >= 300 && status < 400) throw badLineReply("is a redirect, which is never followed", origin);
  if (!fields) throw badLineReply("is not JSON", origin);
  const reason = quote(fields.error_description ?? fields.message ?? fields.error, listSecrets(call));
  if (status !== 200 && !reason) throw badLineReply("is not one of its errors", origin);
  return { ...origin, fields, reason, clockOffset: clockOffset(headers.get("date")) };
}
