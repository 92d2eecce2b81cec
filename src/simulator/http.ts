/** How a request reaches an endpoint, and how its answer goes back. */
import { randomUUID } from "node:crypto";
import type { IncomingHttpHeaders, IncomingMessage, RequestListener } from "node:http";
import { isIPv4 } from "node:net";
import { messageRefusal, Refusal, SetupError } from "./refusal.js";

const MAX_BODY_BYTES = 2 * 1024 * 1024;

export interface Call {
  headers: IncomingHttpHeaders;
  query: URLSearchParams;
  body: string;
  /** The path's segments in the places of `{id}`, and the last of them. */
  ids: string[];
  id: string;
  requestId: string;
}

/** A body that is not JSON. */
export class Content {
  readonly type: string;
  readonly bytes: Uint8Array;

  constructor(type: string, bytes: Uint8Array) {
    this.type = type;
    this.bytes = bytes;
  }
}

/** What an endpoint returns for a 202. */
export const ACCEPTED: object = {};

/** Keyed by "METHOD /path". An endpoint returns the JSON or the Content of a 200, or nothing for an empty body. */
export type Endpoints = Record<string, (call: Call) => unknown>;

export function isLoopback(host: string): boolean {
  return ["localhost", "::1", "[::1]"].includes(host) || (isIPv4(host) && host.startsWith("127."));
}

export function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(text);
    return typeof value === "object" && value !== null && !Array.isArray(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function requireType(call: Call, type: string): void {
  if (call.headers["content-type"]?.split(";")[0]?.trim().toLowerCase() === type) return;
  throw messageRefusal(415, `The content type must be ${type}`);
}

export function formOf(call: Call): URLSearchParams {
  requireType(call, "application/x-www-form-urlencoded");
  return new URLSearchParams(call.body);
}

export function jsonOf(call: Call): Record<string, unknown> {
  requireType(call, "application/json");
  const value = parseObject(call.body);
  if (!value) throw messageRefusal(400, "The request body could not be parsed as a JSON object");
  return value;
}

function findEndpoint(endpoints: Endpoints, call: string): { endpoint: Endpoints[string]; ids: string[] } {
  const exact = endpoints[call];
  if (exact) return { endpoint: exact, ids: [] };
  for (const [route, endpoint] of Object.entries(endpoints)) {
    const [match, ...ids] =
      new RegExp(`^${route.replaceAll(".", "\\.").replaceAll("{id}", "([^/]+)")}$`).exec(call) ?? [];
    if (match) return { endpoint, ids };
  }
  throw messageRefusal(404, "Not found");
}

async function dispatch(endpoints: Endpoints, request: IncomingMessage, requestId: string): Promise<unknown> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request) {
    size += chunk.length;
    if (size <= MAX_BODY_BYTES) chunks.push(chunk);
  }
  if (size > MAX_BODY_BYTES) throw messageRefusal(413, "The request body is larger than 2 MiB");
  const [path, ...query] = (request.url ?? "").split("?");
  const { endpoint, ids } = findEndpoint(endpoints, `${request.method} ${path}`);
  const body = Buffer.concat(chunks).toString();
  return endpoint({
    headers: request.headers,
    query: new URLSearchParams(query.join("?")),
    body,
    ids,
    id: ids.at(-1) ?? "",
    requestId,
  });
}

interface Outcome {
  status: number;
  body: unknown;
  headers?: Record<string, string>;
}

function outcomeOf(error: unknown): Outcome {
  if (error instanceof Refusal) return error;
  return error instanceof SetupError ? messageRefusal(400, error.message) : messageRefusal(500, "Internal error");
}

/** `now` gives Unix seconds for the `Date` header, by which clients tell whose clock is off. */
export function listenerFor(endpoints: Endpoints, now: () => number): RequestListener {
  return async (request, response) => {
    const requestId = randomUUID();
    const succeed = (body: unknown): Outcome => ({ status: body === ACCEPTED ? 202 : 200, body });
    const { status, body, headers } = await dispatch(endpoints, request, requestId).then(succeed, outcomeOf);
    if (body !== undefined)
      response.setHeader("content-type", body instanceof Content ? body.type : "application/json");
    response.writeHead(status, {
      ...headers,
      date: new Date(now() * 1000).toUTCString(),
      "x-line-request-id": requestId,
    });
    response.end(body instanceof Content ? body.bytes : JSON.stringify(body));
  };
}
