/** Gives each route its handler, which runs once the caller is identified and within its rate limit. */
import type { FastifyRequest } from "fastify";
import type { RecordsReply, RecordsRequest } from "../../../shared/call-records.js";
import type { Signer } from "../../signer.js";
import type { App } from "../identification.js";
import { LIMITS } from "../limits/fixed.js";
import type { SharedStore } from "../limits/redis.js";
import { assertionsHandler } from "./assertions.js";
import type { CallRecordsRoute } from "./call-records.js";
import { describeCaller } from "./identity.js";
import { ROUTES, type RouteName } from "./schemas.js";
import { verifyWebhook, type WebhookRequest } from "./webhooks.js";

type CallRecordsHandler = (request: FastifyRequest<{ Body: RecordsRequest }>) => Promise<RecordsReply>;

function routeOptions(routeName: RouteName) {
  const { method, url, body, bodyLimit = LIMITS.bodyBytes } = ROUTES[routeName];
  return { method, url, bodyLimit, config: { routeName }, schema: body ? { body } : {} };
}

/** A signer that starts with no client that has `record` loads this route's code only if it is called. */
async function callRecordsHandler(signer: Signer, store: SharedStore | undefined): Promise<CallRecordsHandler> {
  let route: CallRecordsRoute | undefined;
  async function load(): Promise<CallRecordsRoute> {
    const { CallRecordsRoute } = await import("./call-records.js");
    route ??= new CallRecordsRoute(signer, store);
    return route;
  }
  if (signer.snapshot.recordedClients > 0) await load();
  return async (request) => (route ?? (await load())).handle(request);
}

/** In a scope of its own, where Fastify leaves the body unread. */
function addWebhookRoute(app: App, signer: Signer): void {
  app.register(async (scope) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser("*", (_request, _body, done) => done(null));
    scope.addHook("onRequest", (request, _reply, done) => {
      // The bytes count whatever their type claims, and Fastify would refuse a malformed one.
      request.raw.headers["content-type"] = "application/octet-stream";
      done();
    });
    const handler = (request: WebhookRequest) => verifyWebhook(signer, request);
    scope.route({ ...routeOptions("webhook-verifications"), handler });
  });
}

export async function addRoutes(app: App, signer: Signer, store: SharedStore | undefined): Promise<void> {
  app.removeContentTypeParser("text/plain");
  app.route({ ...routeOptions("assertions"), handler: assertionsHandler(signer) });
  app.route({ ...routeOptions("identity"), handler: async (request) => describeCaller(signer, request) });
  app.route({ ...routeOptions("call-records"), handler: await callRecordsHandler(signer, store) });
  addWebhookRoute(app, signer);
}
