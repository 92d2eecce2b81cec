import { IncomingMessage, ServerResponse } from "node:http";
import { Socket } from "node:net";
import helmet from "@fastify/helmet";
import { type FastifyReply, type FastifyServerOptions, fastify } from "fastify";

type Headers = ReturnType<FastifyReply["getHeaders"]>;

/**
 * The headers of every reply. Helmet's never vary here, and its plugin would work them out anew for each request, at
 * a cost that shows in the benchmark. So it is asked once.
 */
export async function fixedHeaders(options: FastifyServerOptions): Promise<Headers> {
  const app = fastify(options);
  await app.register(helmet, { contentSecurityPolicy: { useDefaults: false, directives: { defaultSrc: ["'none'"] } } });
  const headers = new Promise<Headers>((resolve) => app.get("/", (_request, reply) => resolve(reply.getHeaders())));
  await app.ready();
  const request = Object.assign(new IncomingMessage(new Socket()), { method: "GET", url: "/" });
  app.routing(request, new ServerResponse(request));
  return { ...(await headers), "cache-control": "no-store" };
}
