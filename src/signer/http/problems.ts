/** Turns whatever went wrong into a recorded refusal and an RFC 9457 reply. */
import { randomUUID } from "node:crypto";
import { STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import type { FastifyReply, FastifyRequest } from "fastify";
import { RECORD_LIMITS } from "../../shared/call-records.js";
import { errorCode, toFailure } from "../../shared/failure.js";
import type { ProblemReply } from "../../shared/protocol.js";
import { RequestRefusal } from "../core/refusal.js";
import { peerFields } from "../log/recorder.js";
import type { Signer } from "../signer.js";
import { headersWithoutHooks } from "./headers.js";
import { LIMITS } from "./limits/fixed.js";

const CONTENT_TYPE = "application/problem+json";

const { headersMs, requestMs, bodyBytes, headerBytes } = LIMITS;

/** By status. Fastify's and Node's own messages can quote the request, so each is replaced by one of these. */
const MALFORMED: Record<number, [reason: string, detail: string]> = {
  408: ["too_slow", `Send the headers within ${headersMs / 1000} s, and all within ${requestMs / 1000} s.`],
  413: ["body_too_large", `The body may be ${bodyBytes} bytes at most, or ${RECORD_LIMITS.bytes} for call records.`],
  415: ["wrong_content_type", "Send the body with Content-Type: application/json."],
  431: ["headers_too_large", `The headers may be ${headerBytes} bytes at most.`],
};

function malformed(status: number): RequestRefusal {
  const known = MALFORMED[status];
  if (known) return new RequestRefusal("invalid_request", ...known, { status });
  return new RequestRefusal("invalid_request", "malformed", "The request is not well-formed HTTP with a JSON body.");
}

function toRefusal(error: unknown, { log }: Signer): RequestRefusal {
  if (error instanceof RequestRefusal) return error;
  const status = (error as { statusCode?: number }).statusCode ?? 500;
  if (status < 500) return malformed(status);
  const cause = toFailure(error).message;
  log.error({ cause }, "a request failed unexpectedly");
  const detail = "The signer failed. Give the operator this request's ID.";
  return new RequestRefusal("internal_error", "internal_error", detail, { cause });
}

function problemBody({ status, code, message }: RequestRefusal, requestId: string): string {
  const title = STATUS_CODES[status] ?? "";
  const problem: ProblemReply = { type: "about:blank", title, status, code, detail: message, request_id: requestId };
  return JSON.stringify(problem);
}

async function recordRefusal(signer: Signer, refusal: RequestRefusal, request: FastifyRequest): Promise<void> {
  const { status, code, reason, about } = refusal;
  const { tokenExp, cause } = about;
  const { id: requestId, routeName: route, peer } = request;
  const client = about.client ?? request.client?.name;
  const channelInPath = (request.params as { channel?: string } | null)?.channel;
  const channel = about.channel ?? signer.snapshot.policy.channels.get(channelInPath ?? "")?.name;

  // Anyone on the internet can make a bot send a bad webhook, so those are only counted.
  if (client && route === "webhook-verifications" && status !== 403) {
    signer.recorder.webhook(client, channel, code, peer.address);
  } else {
    const record = { requestId, client, peer: peerFields(peer), route, channel, status, code, reason, tokenExp, cause };
    await signer.recorder.refused({ event: "request.refused", ...record }, request.isWatch);
  }
}

export async function refuse(
  signer: Signer,
  error: unknown,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const refusal = toRefusal(error, signer);
  await recordRefusal(signer, refusal, request);
  // A stranger keeps no connection. A client does, or it could be reset in mid-upload and never see this reply.
  if (refusal.code === "client_not_allowed") reply.header("connection", "close");
  else reply.removeHeader("connection");
  // As bytes, to whose type Fastify adds no charset.
  const body = Buffer.from(problemBody(refusal, request.id));
  return reply.code(refusal.status).type(CONTENT_TYPE).send(body);
}

/** Undefined for an error of the connection itself, such as a reset. */
function parserRefusal(error: Error): RequestRefusal | undefined {
  const code = errorCode(error);
  if (code === "ERR_HTTP_REQUEST_TIMEOUT") return malformed(408);
  if (code === "HPE_HEADER_OVERFLOW") return malformed(431);
  return code?.startsWith("HPE_") ? malformed(400) : undefined;
}

function rawReply(refusal: RequestRefusal, requestId: string): string {
  const body = problemBody(refusal, requestId);
  const headers = {
    ...headersWithoutHooks(requestId),
    "content-type": CONTENT_TYPE,
    "content-length": body.length,
    connection: "close",
  };
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  return `HTTP/1.1 ${refusal.status} ${STATUS_CODES[refusal.status]}\r\n${lines.join("")}\r\n${body}`;
}

/** For what Node's HTTP parser refuses before Fastify sees a request. */
export function refuseConnection(signer: Signer, error: Error, socket: Socket): void {
  const refusal = parserRefusal(error);
  if (refusal && socket.writable) {
    const { status, code, reason } = refusal;
    const requestId = randomUUID();
    const peer = peerFields(signer.peers.lookUp(socket, signer.snapshot.tls.trust, signer.now()));
    void signer.recorder.refused({ event: "request.refused", requestId, peer, status, code, reason });
    socket.write(rawReply(refusal, requestId));
  }
  socket.destroy();
}
