/** Turns whatever went wrong into a recorded refusal and an RFC 9457 reply. */
import { randomUUID } from "node:crypto";
import { STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import type { FastifyReply, FastifyRequest } from "fastify";
import { RECORD_LIMITS } from "../../shared/call-records.js";
import { errorCode, toFailure } from "../../shared/failure.js";
import type { ProblemReply } from "../../shared/protocol.js";
import { Refusal } from "../core/refusal.js";
import { peerFields } from "../log/recorder.js";
import type { Signer } from "../signer.js";
import { headersWithoutHooks } from "./headers.js";
import { LIMITS } from "./limits/fixed.js";

const CONTENT_TYPE = "application/problem+json";

const MALFORMED: Record<number, [reason: string, detail: string]> = {
  400: ["malformed", "The request is not well-formed HTTP with a JSON body."],
  408: [
    "too_slow",
    `Send the headers within ${LIMITS.headersMs / 1000} s, and all within ${LIMITS.requestMs / 1000} s.`,
  ],
  413: [
    "body_too_large",
    `The body may be ${LIMITS.bodyBytes} bytes at most, or ${RECORD_LIMITS.bytes} for call records.`,
  ],
  415: ["wrong_content_type", "Send the body with Content-Type: application/json."],
  431: ["headers_too_large", `The headers may be ${LIMITS.headerBytes} bytes at most.`],
};

/** Fastify's and Node's own messages can quote the request, so each is replaced by a fixed one. */
function malformed(status: number): Refusal {
  const known = status in MALFORMED ? status : 400;
  const [reason = "", detail = ""] = MALFORMED[known] ?? [];
  return new Refusal("invalid_request", reason, detail, { status: known });
}

function toRefusal(error: unknown, { log }: Signer): Refusal {
  if (error instanceof Refusal) return error;
  const status = (error as { statusCode?: number }).statusCode ?? 500;
  if (status < 500) return malformed(status);
  const cause = toFailure(error).message;
  log.error({ cause }, "a request failed unexpectedly");
  return new Refusal("internal_error", "internal_error", "The signer failed. Give the operator this request's ID.", {
    cause,
  });
}

function problemBody({ status, code, message }: Refusal, requestId: string): string {
  const title = STATUS_CODES[status] ?? "";
  const problem: ProblemReply = { type: "about:blank", title, status, code, detail: message, request_id: requestId };
  return JSON.stringify(problem);
}

export async function refuse(
  signer: Signer,
  error: unknown,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const refusal = toRefusal(error, signer);
  const { status, code, reason, about } = refusal;
  const { tokenExp, cause } = about;
  const { id: requestId, routeName: route, peer } = request;
  const client = about.client ?? request.client?.name;
  const asked = (request.params as { channel?: string } | null)?.channel;
  const channel = about.channel ?? signer.snapshot.policy.channels.get(asked ?? "")?.name;

  if (client && route === "webhook-verifications" && status !== 403) {
    signer.recorder.webhook(client, channel, code, peer.address);
  } else {
    const record = { requestId, client, peer: peerFields(peer), route, channel, status, code, reason, tokenExp, cause };
    await signer.recorder.refused({ event: "request.refused", ...record }, request.isWatch);
  }
  // A stranger keeps no connection. A client does, or it could be reset in mid-upload and never see this reply.
  if (code === "client_not_allowed") reply.header("connection", "close");
  else reply.removeHeader("connection");
  return reply
    .code(status)
    .type(CONTENT_TYPE)
    .send(Buffer.from(problemBody(refusal, requestId)));
}

/** For what Node's HTTP parser refuses before Fastify sees a request. */
export function refuseConnection(signer: Signer, error: Error, socket: Socket): void {
  const cause = errorCode(error) ?? "";
  const isRefusal = cause === "ERR_HTTP_REQUEST_TIMEOUT" || cause.startsWith("HPE_");
  if (isRefusal && socket.writable) {
    const refusal = malformed({ ERR_HTTP_REQUEST_TIMEOUT: 408, HPE_HEADER_OVERFLOW: 431 }[cause] ?? 400);
    const { status, code, reason } = refusal;
    const requestId = randomUUID();
    const peer = peerFields(signer.peers.of(socket, signer.snapshot.tls.trust, signer.now()));
    void signer.recorder.refused({ event: "request.refused", requestId, peer, status, code, reason });
    const body = problemBody(refusal, requestId);
    const headers = {
      ...headersWithoutHooks(requestId),
      "content-type": CONTENT_TYPE,
      "content-length": body.length,
      connection: "close",
    };
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines.join("")}\r\n${body}`);
  }
  socket.destroy();
}
