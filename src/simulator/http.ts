/** How a request reaches an endpoint, and how its answer goes back. */
import { randomUUID } from "node:crypto";
import type { IncomingHttpHeaders, IncomingMessage, RequestListener } from "node:http";
import { isIPv4 } from "node:net";
import { LineError, messageError, SetupError } from "./errors.js";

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

export class Reply {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body: string | Uint8Array | undefined;

  constructor(status: number, headers: Record<string, string> = {}, body?: string | Uint8Array) {
    this.status = status;
    this.headers = headers;
    this.body = body;
  }

  static json(status: number, value: unknown, headers: Record<string, string> = {}): Reply {
    return new Reply(status, { "content-type": "application/json", ...headers }, JSON.stringify(value));
  }
}

/** Gives the JSON of a 200, nothing for an empty 200, or a Reply for any other success. It throws to refuse. */
export type Endpoint = (call: Call) => unknown;

/** Keyed by "METHOD /path", where `{id}` stands for any one segment. */
export type Endpoints = Record<string, Endpoint>;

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
  throw messageError(415, `The content type must be ${type}`);
}

export function readForm(call: Call): URLSearchParams {
  requireType(call, "application/x-www-form-urlencoded");
  return new URLSearchParams(call.body);
}

export function readJson(call: Call): Record<string, unknown> {
  requireType(call, "application/json");
  const value = parseObject(call.body);
  if (!value) throw messageError(400, "The request body could not be parsed as a JSON object");
  return value;
}

/** The segments of `target` in the places of `{id}`, or undefined if the route does not match it. */
function matchRoute(route: string, target: string): string[] | undefined {
  const wanted = route.split("/");
  const given = target.split("/");
  if (given.length !== wanted.length) return undefined;
  const matches = given.every((segment, index) =>
    wanted[index] === "{id}" ? segment !== "" : segment === wanted[index],
  );
  return matches ? given.filter((_, index) => wanted[index] === "{id}") : undefined;
}

/** A route with no `{id}` wins. Among the others, the first that matches does. */
function findEndpoint(endpoints: Endpoints, target: string): { endpoint: Endpoint; ids: string[] } {
  const exact = endpoints[target];
  if (exact) return { endpoint: exact, ids: [] };
  for (const [route, endpoint] of Object.entries(endpoints)) {
    const ids = matchRoute(route, target);
    if (ids) return { endpoint, ids };
  }
  throw messageError(404, "Not found");
}

/** A body that is too large is read to its end too, so that the sender hears the refusal. */
async function readBody(request: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request) {
    size += chunk.length;
    if (size <= MAX_BODY_BYTES) chunks.push(chunk);
  }
  if (size > MAX_BODY_BYTES) throw messageError(413, "The request body is larger than 2 MiB");
  return Buffer.concat(chunks).toString();
}

async function dispatch(endpoints: Endpoints, request: IncomingMessage, requestId: string): Promise<Reply> {
  const body = await readBody(request);
  const [path, ...afterPath] = (request.url ?? "").split("?");
  const query = new URLSearchParams(afterPath.join("?"));
  const { endpoint, ids } = findEndpoint(endpoints, `${request.method} ${path}`);
  const result = await endpoint({ headers: request.headers, query, body, ids, id: ids.at(-1) ?? "", requestId });
  if (result instanceof Reply) return result;
  return result === undefined ? new Reply(200) : Reply.json(200, result);
}

function toErrorReply(error: unknown): Reply {
  if (error instanceof LineError) return Reply.json(error.status, error.body, error.headers);
  if (error instanceof SetupError) return Reply.json(400, { message: error.message });
  return Reply.json(500, { message: "Internal error" });
}

/** `now` gives Unix seconds for the `Date` header, by which clients tell whose clock is off. */
export function createListener(endpoints: Endpoints, now: () => number): RequestListener {
  return async (request, response) => {
    const requestId = randomUUID();
    const { status, headers, body } = await dispatch(endpoints, request, requestId).catch(toErrorReply);
    const date = new Date(now() * 1000).toUTCString();
    response.writeHead(status, { ...headers, date, "x-line-request-id": requestId }).end(body);
  };
}
