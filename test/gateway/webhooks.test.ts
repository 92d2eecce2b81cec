import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, request } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { buffer } from "node:stream/consumers";
import { beforeAll, beforeEach, expect, test } from "vitest";
import { saved } from "../client/real-signer.js";
import { listen, postWebhook, signatureOf } from "../client/scene.js";
import { certificate } from "../support/pki.js";
import { gatewayScene, REPLY, type Scene, siteWithSecret, startGateway } from "./scene.js";

const BODY = '{ "events":\t[ {"text": "สวัสดี \\u3042"} ] }\r\n';
const bot = { status: 200, received: [] as { request: IncomingMessage; body: string }[] };
let scene: Scene;

beforeAll(async () => {
  const server = createServer(async (request, response) => {
    bot.received.push({ request, body: String(await buffer(request)) });
    if (bot.status === 0) request.socket.destroy();
    else if (bot.status === 101) response.writeHead(101, { connection: "upgrade", upgrade: "x" }).end();
    else response.writeHead(bot.status, { location: "/elsewhere", "x-leak": "a" }).end("a page of the bot's");
  });
  const args = ["--webhook-listen=0", `--forward=${await listen(server)}/callback?key=1`];
  scene = await gatewayScene(await siteWithSecret(), undefined, { args });
});
beforeEach(() => void Object.assign(bot, { status: 200, received: [] }));

/** A busy machine can miss the verification's 1.5 seconds. LINE would then deliver again too. */
async function deliver(...args: [body: string, signature?: string | null]) {
  for (let tries = 1; ; tries++) {
    const response = await postWebhook(`${scene.gateway.webhooks}/any/path`, ...args);
    if (response.status !== 503 || tries === 5) return response;
  }
}

test.each([200, 302, 500])(
  "the bot gets the exact bytes under its own secret, and LINE its %i alone",
  async (status) => {
    bot.status = status;
    const response = await deliver(BODY);
    expect([response.status, await response.text(), response.headers.has("x-leak")]).toEqual([status, "", false]);
    const signature = createHmac("sha256", scene.gateway.standIns.LINE_CHANNEL_SECRET).update(BODY).digest("base64");
    expect(bot.received).toMatchObject([
      { body: BODY, request: { url: "/callback?key=1", headers: { "x-line-signature": signature } } },
    ]);
  },
);

test("the bot sees the headers that the web server in front sent, and none that are about that connection", async () => {
  const seen = {
    host: "bot.example",
    "x-forwarded-proto": "https",
    "x-forwarded-for": "203.0.113.7",
    "user-agent": "LineBotWebhook/2.0",
  };
  const headers = {
    ...seen,
    "x-line-signature": signatureOf(BODY),
    "transfer-encoding": "chunked",
    "proxy-authorization": "a",
  };
  const send = async () =>
    (await once(request(scene.gateway.webhooks, { method: "POST", headers }).end(BODY), "response"))[0].statusCode;
  await expect.poll(send).toBe(200);
  const arrived = bot.received[0].request.headers;
  expect(arrived).toMatchObject({ ...seen, "content-length": String(Buffer.byteLength(BODY)) });
  expect([arrived["transfer-encoding"], arrived["proxy-authorization"]]).toEqual([undefined, undefined]);
});

test("/healthz answers a load balancer, and counts as no webhook", async () => {
  const counted = async () => (await scene.gateway.ops("/metrics")).match(/^line_signer_gateway_webhooks_total.*/gm);
  const before = await counted();
  const response = await fetch(`${scene.gateway.webhooks}/healthz`);
  expect([response.status, await response.text(), await counted()]).toEqual([200, "ok\n", before]);
});

test("a forgery never reaches the bot, not even one under the stand-in secret", async () => {
  const standIn = createHmac("sha256", scene.gateway.standIns.LINE_CHANNEL_SECRET).update(BODY).digest("base64");
  for (const signature of [signatureOf("{}"), standIn, "junk", null]) {
    expect((await deliver(BODY, signature)).status).toBe(401);
  }
  expect((await deliver(" ".repeat(4 * 2 ** 20 + 1))).status).toBe(413);
  expect(bot.received).toEqual([]);
});

test("the listener serves nothing else", async () => {
  const { webhooks, authorization } = scene.gateway;
  const headers = { authorization, "content-type": "application/json" };
  for (const path of ["/metrics", "/readyz", "/v2/bot/info"])
    expect((await fetch(webhooks + path, { headers })).status).toBe(405);
  const call = await fetch(`${webhooks}/v2/bot/message/reply`, {
    method: "POST",
    headers,
    body: JSON.stringify(REPLY),
  });
  expect([call.status, scene.front.arrived, bot.received]).toEqual([401, [], []]);
});

test.each([
  ["hangs up", 0],
  ["switches protocols", 101],
])("a bot that %s gives 502, and gets the webhook once", async (_, status) => {
  bot.status = status;
  expect([(await deliver(BODY)).status, bot.received.length]).toEqual([502, 1]);
});

test("an HTTPS bot's certificate is verified, whatever NODE_TLS_REJECT_UNAUTHORIZED says", async () => {
  const order = { usage: "serverAuth" as const, names: [{ type: "ip" as const, value: "127.0.0.1" }] };
  const [trusted, stranger] = [await certificate("trusted", order), await certificate("stranger", order)];
  let delivered = 0;
  const server = createTlsServer({ cert: stranger.pem, key: stranger.keyPem }, (_, response) => {
    delivered++;
    response.end();
  });
  const gateway = await startGateway(
    { ...scene.env, NODE_TLS_REJECT_UNAUTHORIZED: "0", NODE_EXTRA_CA_CERTS: saved("ca.crt", trusted.pem) },
    ["--webhook-listen=0", `--forward=${await listen(server)}`],
  );
  const send = async () => (await postWebhook(gateway.webhooks, BODY)).status;
  await expect.poll(send).not.toBe(503);
  await expect
    .poll(() => gateway.lines().at(-1))
    .toMatchObject({ verdict: "bot_unreachable", status: 502, cause: expect.stringMatching(/SELF_SIGNED|VERIFY/) });
  expect(delivered).toBe(0);

  server.setSecureContext({ cert: trusted.pem, key: trusted.keyPem });
  await expect.poll(send).toBe(200);
  expect(delivered).toBe(1);
});

test("a disabled channel's webhooks still arrive, and a revoked bot's do not", async () => {
  const { site, gateway } = scene;
  await site.ok("channel", "disable", "shop");
  await gateway.printed("stderr", /the channel is disabled/);
  expect((await deliver(BODY)).status).toBe(200);
  await site.ok("client", "revoke", "order-bot");
  expect([(await postWebhook(gateway.webhooks, BODY)).status, bot.received.length]).toEqual([503, 1]);
});
