import helmet from "@fastify/helmet";
import { type FastifyServerOptions, fastify } from "fastify";

/**
 * The headers of every reply. Helmet's never vary here, and its plugin would work them out anew for each request, at
 * a seventh of that request's cost. So it is asked once.
 */
export async function fixedHeaders(options: FastifyServerOptions): Promise<Record<string, string>> {
  const app = fastify(options);
  await app.register(helmet, { contentSecurityPolicy: { useDefaults: false, directives: { defaultSrc: ["'none'"] } } });
  const response = await app.get("/", (_request, reply) => reply.send(reply.getHeaders())).inject("/");
  return { ...response.json(), "cache-control": "no-store" };
}
