/** What LINE gets of a call, and which headers the bot gets of LINE's answer. */
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import type { Readable } from "node:stream";
import type { Dispatcher } from "undici";
import type { Permit } from "../policy/permit.js";
import { chooseOrigin } from "../policy/rules.js";
import { CallRefused, hungUp } from "../refusal.js";
import type { OutboundCall } from "./exchange.js";

const REQUEST_HEADERS = [
  "accept",
  "accept-encoding",
  "content-type",
  "range",
  "user-agent",
  "x-line-delivery-tag",
  "x-line-retry-key",
];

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

/** A TLS connection keeps, for as long as it is open, a buffer as large as its largest write. */
const MAX_WRITE_BYTES = 16 * 1024;

function pickHeaders(headers: IncomingHttpHeaders, names: string[]): IncomingHttpHeaders {
  const picked: IncomingHttpHeaders = {};
  for (const name of names) {
    const value = headers[name];
    if (value !== undefined) picked[name] = value;
  }
  return picked;
}

export function pickReplyHeaders(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  return pickHeaders(headers, REPLY_HEADERS);
}

function* splitIntoWrites(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += MAX_WRITE_BYTES) yield bytes.subarray(at, at + MAX_WRITE_BYTES);
}

/** The permit is checked for each piece, or a bot could hold back the end of an upload until after its revocation. */
async function* streamUpload(held: Buffer, rest: IncomingMessage, permit: Permit): AsyncGenerator<Buffer> {
  try {
    yield* splitIntoWrites(held);
    for await (const piece of rest.iterator({ destroyOnReturn: false })) {
      await permit.status.untilFresh();
      permit.check();
      yield* splitIntoWrites(piece);
    }
    await permit.status.untilFresh();
    permit.check();
  } catch (error) {
    throw error instanceof CallRefused ? error : hungUp();
  } finally {
    // LINE may answer before the upload ends. The bot must still be able to finish it, and to read that answer.
    rest.resume();
  }
}

function buildBody({ body, permit }: OutboundCall): Buffer | Iterable<Buffer> | AsyncIterable<Buffer> {
  if (body.rest) return streamUpload(body.held, body.rest, permit);
  return body.held.length > MAX_WRITE_BYTES ? splitIntoWrites(body.held) : body.held;
}

export function buildRequest(
  outbound: OutboundCall,
  lineOrigin: string,
  authorization: string | undefined,
): Dispatcher.DispatchOptions {
  const { inbound, call, body } = outbound;
  const given = inbound.request.headers;
  const headers = pickHeaders(given, REQUEST_HEADERS);
  headers.authorization = authorization;
  if (body.type) headers["content-type"] = body.type;
  if (body.rest) headers["content-length"] = given["content-length"];
  else if (body.held.length > 0) headers["content-length"] = String(body.held.length);
  return {
    origin: chooseOrigin(call, lineOrigin),
    method: call.method,
    path: call.target,
    headers,
    // undici takes any iterable, although its types do not say so.
    body: buildBody(outbound) as Buffer | Readable,
  };
}
