/** The Fastify app. A request goes one way: TLS, identify, rate limit, parse, grant, sign, audit, reply. */
import { randomUUID } from "node:crypto";
import type { Server } from "node:https";
import { type FastifyReply, type FastifyRequest, type FastifyServerOptions, fastify } from "fastify";
import type { z } from "zod";
import { RequestRefusal } from "../core/refusal.js";
import type { Signer } from "../signer.js";
import { addHeaders, headersWithoutHooks } from "./headers.js";
import { type App, addIdentification, identifyCaller } from "./identification.js";
import { LIMITS } from "./limits/fixed.js";
import { addRateLimit } from "./limits/rate-limit.js";
import type { SharedStore } from "./limits/redis.js";
import { refuse, refuseConnection } from "./problems.js";
import { addRoutes } from "./routes/routes.js";
import { tlsOptions } from "./tls/connections.js";

const NO_SUCH_ROUTE = "There is no such route. Check the method and the path.";

type Validator = (body: unknown) => { value: unknown } | { error: RequestRefusal };

/** Checks a body by its zod schema, with no coercion. */
function createValidator({ schema }: { schema: z.ZodType }): Validator {
  return (body) => {
    const { data, error } = schema.safeParse(body);
    const issue = error?.issues[0];
    if (!issue) return { value: data };
    const field = String(issue.path[0] ?? "body");
    return { error: new RequestRefusal("invalid_request", `invalid_${field}`, issue.message) };
  };
}

/** Naming both compilers keeps Ajv from being loaded. Fastify's types know only Ajv's own. */
const schemaController = {
  compilersFactory: { buildValidator: () => createValidator, buildSerializer: () => () => JSON.stringify },
} as unknown as NonNullable<FastifyServerOptions["schemaController"]>;

/** For what Fastify refuses before any hook runs. A stranger is still refused as a stranger. */
function refuseUnrouted(signer: Signer, error: Error, request: FastifyRequest, reply: FastifyReply): void {
  reply.headers(headersWithoutHooks(request.id));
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
  await addHeaders(app);
  addIdentification(app, signer);
  await addRateLimit(app, store);
  // Not a handler for 404, which would run only after the body had been read.
  app.addHook("onRequest", (request, _reply, done) => {
    if (request.routeName) done();
    else done(new RequestRefusal("not_found", "no_such_route", NO_SUCH_ROUTE));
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
  await addRoutes(app, signer, store);
  await app.ready();
  // Node would refuse an unknown expectation by itself, with no record. The same goes for a missing Host header.
  app.server.on("checkExpectation", app.routing);
  return app.server;
}
