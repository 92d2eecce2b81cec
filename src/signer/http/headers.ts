/** The headers of every reply. */
import { IncomingMessage, type OutgoingHttpHeaders, ServerResponse } from "node:http";
import { Socket } from "node:net";
import fastifyHelmet from "@fastify/helmet";
import helmet from "helmet";
import type { App } from "./identification.js";

/** No reply is a page, so none may load anything. */
const HELMET_OPTIONS = { contentSecurityPolicy: { useDefaults: false, directives: { defaultSrc: ["'none'"] } } };

const ownHeaders = (requestId: string): OutgoingHttpHeaders => ({
  "cache-control": "no-store",
  "x-request-id": requestId,
});

export async function addHeaders(app: App): Promise<void> {
  await app.register(fastifyHelmet, HELMET_OPTIONS);
  app.addHook("onRequest", (request, reply, done) => {
    reply.headers(ownHeaders(request.id));
    done();
  });
}

/** The same headers for a request that reaches no hook: one with a malformed URL, or one that is not HTTP. */
export function headersWithoutHooks(requestId: string): OutgoingHttpHeaders {
  const response = new ServerResponse(new IncomingMessage(new Socket()));
  helmet(HELMET_OPTIONS)(response.req, response, () => {});
  return { ...response.getHeaders(), ...ownHeaders(requestId) };
}
