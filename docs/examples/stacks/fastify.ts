import Fastify from "fastify";
import { echo, signer } from "./line.js";

const handle = signer.webhookHandler("shop", ({ events }) => void echo(events).catch(console.error));

const app = Fastify();
app.register(async (webhooks) => {
  // In this scope alone, Fastify keeps the body as bytes.
  webhooks.removeAllContentTypeParsers();
  webhooks.addContentTypeParser("*", { parseAs: "buffer", bodyLimit: 4 << 20 }, (_, body, done) => done(null, body));
  webhooks.post<{ Body: Uint8Array<ArrayBuffer> }>("/webhook", ({ headers, body }) => {
    const signature = { "x-line-signature": String(headers["x-line-signature"]) };
    return handle(new Request("http://bot/", { method: "POST", headers: signature, body }));
  });
});
await app.listen({ port: Number(process.env.PORT), host: "127.0.0.1" });
