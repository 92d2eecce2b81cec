/**
 * `node gateway-peer.mjs line` is a quick server in LINE's place, and `tls-line CERT KEY` is the same with TLS.
 * `proxy URL` is a bare pass-through proxy, and `tls-proxy CERT KEY URL` is one that ends TLS.
 */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { Agent, createServer, request } from "node:http";
import { createServer as createTlsServer } from "node:https";

const [kind, ...args] = process.argv.slice(2);
const MEGABYTE = Buffer.alloc(1e6);

let lastCallAt = 0;

async function line({ url }, response) {
  if (url === "/last-call") return response.end(String(lastCallAt));
  if (url.startsWith("/v2/")) lastCallAt = Date.now();
  if (url.endsWith("/content")) {
    for (let n = 0; n < 200; n++) if (!response.write(MEGABYTE)) await once(response, "drain");
    return response.end();
  }
  if (url.endsWith("/preview")) return response.end(MEGABYTE.subarray(0, 60_000));
  const isExchange = url.startsWith("/oauth2/");
  response.setHeader("content-type", "application/json").setHeader("x-line-request-id", "123e4567-e89b-12d3-a456");
  response.end(
    JSON.stringify(isExchange ? { access_token: "t".repeat(170), expires_in: 86_400 } : { sentMessages: [] }),
  );
}

const agent = new Agent({ keepAlive: true });
const isProxy = kind.endsWith("proxy");
const port = isProxy && new URL(args.at(-1)).port;
function proxy(incoming, response) {
  const { url: path, method, headers } = incoming;
  const outgoing = request({ host: "127.0.0.1", port, agent, path, method, headers }, (reply) => {
    reply.pipe(response.writeHead(reply.statusCode, reply.headers));
  });
  incoming.pipe(outgoing.on("error", () => response.destroy()));
}

const answer = (incoming, response) => incoming.resume().on("end", () => line(incoming, response));
const keepAliveTimeout = 75_000;
const isTls = kind.startsWith("tls-");
const handle = isProxy ? proxy : answer;
const server = isTls
  ? createTlsServer({ keepAliveTimeout, cert: readFileSync(args[0]), key: readFileSync(args[1]) }, handle)
  : createServer({ keepAliveTimeout }, handle);
await once(server.listen(0, "127.0.0.1"), "listening");
const url = `${isTls ? "https" : "http"}://127.0.0.1:${server.address().port}`;
console.error(JSON.stringify({ url, msg: "listening" }));
