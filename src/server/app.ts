/** The Fastify app. A request goes one way: TLS, identify, rate limit, parse, grant, sign, audit, reply. */
import { randomUUID } from "node:crypto";
import type { Server } from "node:https";
import {
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
  type FastifyServerOptions,
  fastify,
} from "fastify";
import type { z } from "zod";
import type { Client, Peer } from "../policy/policy.js";
import { Refusal } from "../policy/refusal.js";
import { WATCH_PATH } from "../protocol.js";
import { fixedHeaders } from "./headers.js";
import { LIMITS } from "./limits.js";
import { refuse, refuseConnection } from "./problems.js";
import { createLimiter } from "./rate-limit.js";
import type { SharedStore } from "./redis.js";
import { addRoutes, identifyCaller } from "./routes.js";
import type { RouteName } from "./schemas.js";
import type { Signer } from "./signer.js";
import { tlsOptions } from "./tls.js";

declare module "fastify" {
  interface FastifyRequest {
    peer: Peer;
    client: Client;
    routeName: RouteName | undefined;
    /** A gateway's repeated question whether it is still welcome. */
    isWatch: boolean;
  }
  interface FastifyContextConfig {
    routeName?: RouteName;
  }
}

/** Bodies are checked by their zod schema, with no coercion. Naming both compilers keeps Ajv from being loaded. */
const compilersFactory = {
  buildValidator:
    () =>
    ({ schema }: { schema: z.ZodType }) =>
    (body: unknown) => {
      const { data, error } = schema.safeParse(body);
      const [issue] = error?.issues ?? [];
      return issue
        ? { error: new Refusal("invalid_request", `invalid_${String(issue.path[0] ?? "body")}`, issue.message) }
        : { value: data };
    },
  buildSerializer: () => () => JSON.stringify,
};

export async function createApp(signer: Signer, store: SharedStore | undefined): Promise<Server> {
  const schemaController = { compilersFactory } as unknown as FastifyServerOptions["schemaController"];
  const headers = await fixedHeaders({ schemaController });

  function receive(request: FastifyRequest, reply: FastifyReply): void {
    reply.headers(headers).header("x-request-id", request.id);
    identifyCaller(signer, request);
  }

  const app = fastify({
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
    frameworkErrors(error, request, reply) {
      let cause: unknown = error;
      try {
        receive(request, reply);
      } catch (refusal) {
        cause = refusal;
      }
      void refuse(signer, cause, request, reply);
    },
  }) as unknown as FastifyInstance;

  for (const name of ["peer", "client", "routeName", "isWatch"]) app.decorateRequest(name);
  const limit = await createLimiter(app, store);

  app.addHook("onRequest", async (request, reply) => {
    request.routeName = request.routeOptions.config.routeName;
    request.isWatch = request.routeName === "identity" && request.url === WATCH_PATH;
    receive(request, reply);
    signer.certificates.note(request.client.name, request.peer);
    await limit(request, reply);
    if (!request.routeName)
      throw new Refusal("not_found", "no_such_route", "There is no such route. Check the method and the path.");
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
  return app.server as Server;
}
