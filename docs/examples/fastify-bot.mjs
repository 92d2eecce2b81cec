// Webhooks on Fastify, verified by the signer.
import Fastify from "fastify";
import { SignerClient } from "line-signer/client";

const { env } = process;
const signer = new SignerClient({
  url: env.LINE_SIGNER_URL.split(","),
  certFile: env.LINE_SIGNER_CERT,
  keyFile: env.LINE_SIGNER_KEY,
  caFile: env.LINE_SIGNER_CA,
});
const verify = signer.middleware(env.LINE_SIGNER_CHANNEL);

const app = Fastify();
app.register(async (webhooks) => {
  // In this scope alone, Fastify leaves the body for the middleware to read.
  webhooks.removeAllContentTypeParsers();
  webhooks.addContentTypeParser("*", (_request, _payload, done) => done(null));
  webhooks.addHook("preHandler", (request, reply, done) => verify(request.raw, reply.raw, done));

  webhooks.post("/webhook", async (request) => {
    for (const event of request.raw.body.events) console.log(JSON.stringify(event));
    return {};
  });
});
await app.listen({ port: Number(env.PORT ?? 3000), host: env.HOST ?? "127.0.0.1" });
console.log(`Listening on port ${app.server.address().port}`);
