/** The real signer and the real gateway, with a server in LINE's place that notes all that reaches it. */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import * as http from "node:http";
import { type AddressInfo, connect, createServer } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { createServer as createTlsServer } from "node:tls";
import { parseEnv } from "node:util";
import { expect } from "vitest";
import { storeSecret } from "../../src/operator/channel/secret.js";
import { startSimulator } from "../../src/simulator/index.js";
import { variablesOf } from "../client/real-signer.js";
import { HELLO, listen, SECRET } from "../client/scene.js";
import { authority, serverLeaf } from "../support/openssl.js";
import { MAIN, start } from "../support/process.js";
import { cleanUp, tempFolder } from "../support/scratch.js";
import { type Loose, type Site, serve, setUp } from "../support/site.js";

export const REPLY = { replyToken: "r1", messages: HELLO.messages };

export async function siteWithSecret() {
  const site = await setUp();
  await storeSecret(site, "shop", Buffer.from(SECRET), "the secret");
  return site;
}

/** Passes each request to the simulator, unless `answer` is set. Calls for tokens always go there, and are not noted. */
export async function recordingLine({ channelId, jwk, kid }: Site) {
  const line = await startSimulator();
  cleanUp(() => line.close());
  line.registerKey(line.addChannel({ id: channelId, secret: SECRET }).id, jwk, kid);
  const front = {
    arrived: [] as http.IncomingMessage[],
    exchanges: 0,
    answer: undefined as http.RequestListener | undefined,
  };
  const server = http.createServer((request, response) => {
    const isExchange = request.headers.authorization === undefined && request.url?.startsWith("/oauth2/");
    if (isExchange) front.exchanges++;
    else front.arrived.push(request);
    if (front.answer && !isExchange) return front.answer(request, response);
    const { url: path, method, headers } = request;
    const relayed = http.request(line.url, { path, method, headers }, (reply) => {
      reply.pipe(response.writeHead(reply.statusCode ?? 0, reply.headers));
    });
    request.pipe(relayed.on("error", () => response.destroy()));
  });
  return { line, front: Object.assign(front, { url: await listen(server) }) };
}

/** TLS in front of a server. While `isHolding`, a new connection gets no handshake. */
export async function lineBehindTls(url: string) {
  const root = authority("Root");
  const { pem, keyFile } = serverLeaf(root);
  const relay = { url: "", isHolding: false, held: 0 };
  const tls = createTlsServer({ cert: pem, key: readFileSync(keyFile) }, (socket) => {
    pipeline(socket, connect(Number(new URL(url).port), "127.0.0.1"), socket, () => {});
  });
  const front = createServer((socket) => {
    cleanUp(() => socket.destroy());
    if (relay.isHolding) relay.held++;
    else tls.emit("connection", socket);
  });
  cleanUp(() => front.close());
  await once(front.listen(0, "127.0.0.1"), "listening");
  relay.url = `https://127.0.0.1:${(front.address() as AddressInfo).port}`;
  return { relay, ca: root.certFile };
}

/** With several channels, `botEnv` is `CHANNEL=FILE` for the one that the helpers call. */
export async function startGateway(
  env: Record<string, string>,
  args: string[] = [],
  botEnv = join(tempFolder(), "bot.env"),
  main = MAIN,
) {
  const started = start(process.execPath, [main, "gateway", "--listen=0", "--ops=0", "--bot-env", botEnv, ...args], {
    env,
  });
  const { url, webhooks, ops } = JSON.parse((await started.printed("stderr", /^.*"listening".*$/m))[0]);
  const standIns: Loose = parseEnv(readFileSync(botEnv.replace(/^\w+=/, ""), "utf8"));
  const authorization = `Bearer ${standIns.LINE_CHANNEL_ACCESS_TOKEN}`;
  const call = (words: string, body?: object, headers = {}) =>
    fetch(url + words.split(" ")[1], {
      method: words.split(" ")[0],
      headers: { authorization, "content-type": "application/json", ...headers },
      body: JSON.stringify(body),
      redirect: "manual",
    });
  return {
    ...started,
    ...{ url, webhooks, botEnv, standIns, authorization, call },
    reply: async () => (await call("POST /v2/bot/message/reply", REPLY)).status,
    push: async () => (await call("POST /v2/bot/message/push", HELLO)).status,
    ops: async (path: string) => (await fetch(ops + path)).text(),
    lines: (): Loose[] =>
      started.output.stdout
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
    /** A request as its bytes, with the stand-in token. `status` resolves when the reply begins. */
    raw(line: string, rest = "connection: close\r\n\r\n") {
      const socket = connect(Number(new URL(url).port), "127.0.0.1").on("error", () => {});
      socket.write(`${line} HTTP/1.1\r\nhost: x\r\nauthorization: ${authorization}\r\n${rest}`, "latin1");
      const first = Promise.race([once(socket, "data"), once(socket, "close")]).catch(() => []);
      return {
        socket,
        status: first.then(([data]) => Number(String(data).split(" ")[1])).finally(() => socket.destroy()),
      };
    },
  };
}

/** All but the gateway. `env` is for one. */
export async function signerScene(template: Site, rules?: object, main = MAIN) {
  const site = template.copy();
  const setRules = (gateway?: object) => site.edit(({ clients }) => Object.assign(clients["order-bot"], { gateway }));
  setRules(rules);
  const signer = await serve(site, { main });
  const { line, front } = await recordingLine(template);
  const env = {
    ...variablesOf(site.bot),
    LINE_SIGNER_URL: signer.url,
    LINE_SIGNER_CHANNEL: "shop",
    LINE_SIGNER_LINE_URL: front.url,
  };
  return { site, signer, line, front, env, setRules };
}

export async function gatewayScene(template: Site, rules?: object, { args = [] as string[], main = MAIN } = {}) {
  const scene = await signerScene(template, rules, main);
  const gateway = await startGateway(scene.env, args);
  await gateway.printed("stderr", /got a token/);
  return { ...scene, gateway };
}

export type Scene = Awaited<ReturnType<typeof gatewayScene>>;

/** Waits until replies get this status, and checks that a refused one does not reach LINE. */
export async function expectReplies({ gateway, front }: Scene, status: number) {
  await expect.poll(gateway.reply, { interval: 100 }).toBe(status);
  const before = front.arrived.length;
  expect([await gateway.reply(), front.arrived.length - before]).toEqual([status, status === 200 ? 1 : 0]);
}
