/** `node gateway-peer.mjs line` is a quick server in LINE's place. `proxy URL` is a bare pass-through proxy. */
import { once } from "node:events";
import { Agent, createServer, request } from "node:http";

const [kind, upstream] = process.argv.slice(2);
const MEGABYTE = Buffer.alloc(1e6);

let lastCallAt = 0;

async function line({ url }, response) {
  if (url === "/last-call") return response.end(String(lastCallAt));
  if (url.startsWith("/v2/")) lastCallAt = Date.now();
  if (url.endsWith("/content")) {
    for (let n = 0; n < 200; n++) if (!response.write(MEGABYTE)) await once(response, "drain");
    return response.end();
  }
  const isExchange = url.startsWith("/oauth2/");
  response.setHeader("content-type", "application/json").setHeader("x-line-request-id", "123e4567-e89b-12d3-a456");
  response.end(
    JSON.stringify(isExchange ? { access_token: "t".repeat(170), expires_in: 86_400 } : { sentMessages: [] }),
  );
}

const agent = new Agent({ keepAlive: true });
const port = upstream && new URL(upstream).port;
function proxy(incoming, response) {
  const { url: path, method, headers } = incoming;
  const outgoing = request({ host: "127.0.0.1", port, agent, path, method, headers }, (reply) => {
    reply.pipe(response.writeHead(reply.statusCode, reply.headers));
  });
  incoming.pipe(outgoing.on("error", () => response.destroy()));
}

const answer = (incoming, response) => incoming.resume().on("end", () => line(incoming, response));
const server = createServer({ keepAliveTimeout: 75_000 }, kind === "proxy" ? proxy : answer).listen(
  0,
  "127.0.0.1",
  () => {
    console.error(JSON.stringify({ url: `http://127.0.0.1:${server.address().port}`, msg: "listening" }));
  },
);
