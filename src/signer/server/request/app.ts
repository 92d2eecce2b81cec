/** The Fastify app. A request goes one way: TLS, identify, rate limit, parse, grant, sign, audit, reply. */
import { randomUUID } from "node:crypto";
import { IncomingMessage, type OutgoingHttpHeaders, ServerResponse } from "node:http";
import type { Server } from "node:https";
import { Socket } from "node:net";
import { type FastifyReply, type FastifyRequest, type FastifyServerOptions, fastify } from "fastify";
import helmet from "helmet";
import type { z } from "zod";
import { Refusal } from "../../core/refusal.js";
import { LIMITS } from "../limits.js";
import type { Signer } from "../signer.js";
import { type App, addIdentification, identifyCaller } from "./identification.js";
import { refuse, refuseConnection } from "./problems.js";
import { addRateLimit } from "./rate-limit.js";
import type { SharedStore } from "./redis.js";
import { addRoutes } from "./routes.js";
import { tlsOptions } from "./tls.js";

/** Checks a body by its zod schema, with no coercion. */
function validatorFor({ schema }: { schema: z.ZodType }): (body: unknown) => { value: unknown } | { error: Refusal } {
  return (body) => {
    const { data, error } = schema.safeParse(body);
    const issue = error?.issues[0];
    if (!issue) return { value: data };
    const field = String(issue.path[0] ?? "body");
    return { error: new Refusal("invalid_request", `invalid_${field}`, issue.message) };
  };
}

/** Naming both compilers keeps Ajv from being loaded. Fastify's types know only Ajv's own. */
const schemaController = {
  compilersFactory: { buildValidator: () => validatorFor, buildSerializer: () => () => JSON.stringify },
} as unknown as NonNullable<FastifyServerOptions["schemaController"]>;

/**
 * Helmet's headers never vary here, so it is asked once. Running it for each request costs over 5% of the rate, and its
 * Fastify plugin would miss a request with a malformed URL, which reaches no hook.
 */
function securityHeaders(): OutgoingHttpHeaders {
  const response = new ServerResponse(new IncomingMessage(new Socket()));
  const setOn = helmet({ contentSecurityPolicy: { useDefaults: false, directives: { defaultSrc: ["'none'"] } } });
  setOn(response.req, response, () => {});
  return response.getHeaders();
}

const FIXED_HEADERS = { ...securityHeaders(), "cache-control": "no-store" };

function setHeaders(request: FastifyRequest, reply: FastifyReply): void {
  reply.headers(FIXED_HEADERS).header("x-request-id", request.id);
}

/** For what Fastify refuses before any hook runs. A stranger is still refused as a stranger. */
function refuseUnrouted(signer: Signer, error: Error, request: FastifyRequest, reply: FastifyReply): void {
  setHeaders(request, reply);
  let cause: unknown = error;
  try {
    identifyCaller(signer, request);
  } catch (refusal) {
    cause = refusal;
  }
  void refuse(signer, cause, request, reply);
}

function createFastify(signer: Signer): App {
  return fastify({
    https: {
      ...tlsOptions(signer.snapshot.tls),
      handshakeTimeout: LIMITS.handshakeMs,
      headersTimeout: LIMITS.headersMs,
      maxHeaderSize: LIMITS.headerBytes,
      connectionsCheckingInterval: 1000,
      requireHostHeader: false,
    },
    bodyLimit: LIMITS.bodyBytes,
    requestTimeout: LIMITS.requestMs,
    keepAliveTimeout: LIMITS.keepAliveMs,
    connectionTimeout: LIMITS.keepAliveMs,
    exposeHeadRoutes: false,
    genReqId: () => randomUUID(),
    schemaController,
    clientErrorHandler: (error, socket) => refuseConnection(signer, error, socket),
    frameworkErrors: (error, request, reply) => refuseUnrouted(signer, error, request, reply),
  });
}

/** The hooks run in the order in which they are added here. */
export async function createApp(signer: Signer, store: SharedStore | undefined): Promise<Server> {
  const app = createFastify(signer);
  app.addHook("onRequest", (request, reply, done) => {
    setHeaders(request, reply);
    done();
  });
  addIdentification(app, signer);
  await addRateLimit(app, store);
  // Not a handler for 404, which would run only after the body had been read.
  app.addHook("onRequest", (request, _reply, done) => {
    if (request.routeName) done();
    else done(new Refusal("not_found", "no_such_route", "There is no such route. Check the method and the path."));
  });
  app.addHook("onSend", (_request, reply, _payload, done) => {
    if (signer.phase === "draining") reply.header("connection", "close");
    done();
  });
  app.addHook("onResponse", (request, reply, done) => {
    signer.metrics.latency.observe({ route: request.routeName ?? "" }, reply.elapsedTime / 1000);
    done();
  });
  app.setErrorHandler((error, request, reply) => refuse(signer, error, request, reply));
  addRoutes(app, signer);
  await app.ready();
  // Node would refuse an unknown expectation by itself, with no record. The same goes for a missing Host header.
  app.server.on("checkExpectation", app.routing);
  return app.server;
}
