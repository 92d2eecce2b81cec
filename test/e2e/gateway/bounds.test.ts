/** Whatever the bot or the internet does, the gateway stays within its limits. */
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { Agent, createServer, request, type ServerResponse } from "node:http";
import { connect, type Socket } from "node:net";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectTls, createSecureContext } from "node:tls";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import { GATEWAY_LIMITS } from "../../../src/gateway/limits.js";
import { listen, postWebhook, signatureOf } from "../../client/scene.js";
import { expectReplies, gatewayScene, type Scene, siteWithSecret } from "../../gateway/scene.js";
import { times } from "../../support/load.js";
import { authority, serverLeaf } from "../../support/openssl.js";
import { cleanUp } from "../../support/scratch.js";
import type { Site } from "../../support/site.js";

let template: Site;
/** For the tests that change nothing at the signer, and leave no call waiting. */
let shared: Scene;
beforeAll(async () => {
  template = await siteWithSecret();
  shared = await withWebhooks();
});
afterEach(() => {
  shared.front.arrived.length = 0;
  shared.front.answer = undefined;
});

async function withWebhooks(site = template) {
  const bot = await listen(createServer((_, response) => response.end()));
  return gatewayScene(
    site,
    { allow: ["reply", "profile", "audience", "content"] },
    { args: ["--webhook-listen=0", `--forward=${bot}`] },
  );
}

async function open(url: string) {
  const socket = connect(Number(new URL(url).port), "127.0.0.1").on("error", () => {});
  cleanUp(() => socket.destroy());
  await once(socket, "connect");
  return socket;
}

async function openMany(url: string, count: number) {
  const sockets: Socket[] = [];
  while (sockets.length < count) sockets.push(...(await times(Math.min(100, count - sockets.length), () => open(url))));
  return sockets;
}

const read = ({ gateway }: Scene, path = "info") =>
  `GET /v2/bot/${path} HTTP/1.1\r\nhost: x\r\nauthorization: ${gateway.authorization}\r\n\r\n`;
const peakMegabytes = ({ gateway }: Scene) =>
  Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${gateway.child.pid}/status`, "utf8"))?.[1]) / 1024;
const webhookStatus = async ({ gateway }: Scene) => (await postWebhook(gateway.webhooks, "{}")).status;

describe.runIf(process.platform === "linux")("from the bot", () => {
  test("a few pipelined calls are all answered, in order", async () => {
    const scene = shared;
    const socket = await open(scene.gateway.url);
    const users = Array.from({ length: GATEWAY_LIMITS.pipelined }, (_, n) => `U${n}`);
    let answers = "";
    socket.on("data", (piece) => {
      answers += piece;
    });
    socket.write(users.map((user) => read(scene, `profile/${user}`)).join(""));
    await expect.poll(() => answers.match(/(?<="userId":")\w+/g)).toEqual(users);
  });

  test("6,000 pipelined calls to a silent LINE are cut off, and webhooks still arrive", async () => {
    const scene = await withWebhooks();
    scene.front.answer = () => {};
    const socket = (await open(scene.gateway.url)).resume();
    await new Promise((resolve) => socket.on("close", resolve).write(read(scene).repeat(6000)));
    await expect.poll(() => webhookStatus(scene)).toBe(200);
    expect(scene.front.arrived.length).toBeLessThanOrEqual(GATEWAY_LIMITS.pipelined);
    expect(readdirSync(`/proc/${scene.gateway.child.pid}/fd`).length).toBeLessThan(100);
  });

  test("thousands of tiny requests on each of 1,000 connections, all in one instant, take little memory", async () => {
    const scene = await withWebhooks();
    const sockets = await openMany(scene.gateway.url, 1000);
    await expect.poll(() => readdirSync(`/proc/${scene.gateway.child.pid}/fd`).length).toBeGreaterThan(1000);
    scene.gateway.child.kill("SIGSTOP");
    const burst = "GET /a HTTP/1.1\r\nhost: x\r\n\r\n".repeat(2000);
    await Promise.all(sockets.map((socket) => new Promise((resolve) => socket.resume().write(burst, resolve))));
    scene.gateway.child.kill("SIGCONT");
    await expect.poll(() => sockets.every(({ destroyed }) => destroyed)).toBe(true);
    await expectReplies(scene, 200);
    expect(peakMegabytes(scene)).toBeLessThan(200);
  });

  test("calls beyond those at LINE wait their turn, those beyond the limit get 503, and none leaves after a revocation", async () => {
    const scene = await withWebhooks();
    const { gateway, front, site } = scene;
    const held: (() => void)[] = [];
    front.answer = (_, response) => held.push(() => response.end());
    const { requests, pipelined, atLine } = GATEWAY_LIMITS;
    for (const socket of await openMany(gateway.url, requests / pipelined))
      socket.resume().write(read(scene).repeat(pipelined));
    await expect.poll(() => front.arrived.length).toBe(atLine);
    const refused = await gateway.call("GET /v2/bot/info");
    expect([refused.status, await refused.text()]).toEqual([503, expect.stringContaining("nothing was sent")]);
    await expect.poll(() => webhookStatus(scene)).toBe(200);

    await site.ok("client", "revoke", "order-bot");
    await gateway.printed("stderr", /shut out/);
    for (const answer of held) answer();
    await expect.poll(() => gateway.lines().filter(({ event }) => event === "call").length).toBe(requests + 1);
    expect(front.arrived.length).toBe(atLine);
  });

  test("a gateway that was kept from asking the signer sends nothing until it has asked", async () => {
    const scene = await withWebhooks();
    const { gateway, front, site, signer } = scene;
    await gateway.reply();
    gateway.child.kill("SIGSTOP");
    await site.ok("client", "revoke", "order-bot");
    await sleep(5000);
    // The signer answers a little late, so that a call that did not wait would leave first.
    signer.child.kill("SIGSTOP");
    const waiting = gateway.reply();
    gateway.child.kill("SIGCONT");
    await sleep(400);
    signer.child.kill("SIGCONT");
    expect([await waiting, front.arrived.length]).toEqual([403, 1]);
  });

  test("a body in single bytes is cut off, and is not sent", async () => {
    const { gateway, front } = shared;
    const inPieces = (count: number) =>
      gateway.raw(
        "POST /v2/bot/message/reply",
        `transfer-encoding: chunked\r\n\r\n${"1\r\n \r\n".repeat(count)}0\r\n\r\n`,
      ).status;
    expect([await inPieces(5000), await inPieces(100), front.arrived.length]).toEqual([Number.NaN, 415, 1]);
  });

  test("uploads beyond the limit get 503, and small calls still pass", async () => {
    const { gateway, front } = await withWebhooks();
    front.answer = (incoming) => incoming.on("error", () => {}).resume();
    const upload = () =>
      gateway.raw("POST /v2/bot/audienceGroup/upload", `content-length: 9000000\r\n\r\n${" ".repeat(2.2e6)}`);
    for (let n = 0; n < GATEWAY_LIMITS.uploads; n++) upload();
    await expect.poll(() => front.arrived.length).toBe(GATEWAY_LIMITS.uploads);
    expect([await upload().status, await gateway.raw("GET /v2/bot/followers/ids").status]).toEqual([503, 403]);
    front.answer = undefined;
    expect(await gateway.reply()).toBe(200);
  });

  test("token calls whose bodies never end are bounded, and keep no bot from its token or its reply", async () => {
    const { gateway } = shared;
    const sockets = await openMany(gateway.url, GATEWAY_LIMITS.openCalls + 1);
    for (const socket of sockets) {
      socket.resume().write("POST /oauth2/v3/token HTTP/1.1\r\nhost: x\r\ncontent-length: 9\r\n\r\n");
    }
    await gateway.printed("stdout", /v3.token","verdict"/);
    const body = new URLSearchParams({
      grant_type: "client_credentials",
      client_id: template.channelId,
      client_secret: gateway.standIns.LINE_CHANNEL_SECRET,
    });
    const { status } = await fetch(`${gateway.url}/oauth2/v3/token`, { method: "POST", body });
    expect([status, await gateway.reply()]).toEqual([200, 200]);
    await expect.poll(() => sockets.filter(({ destroyed }) => destroyed).length).toBe(2);
    for (const socket of sockets) socket.destroy();
  });

  test("a refused body is read to its end, but a flood of them is cut off", async () => {
    const scene = shared;
    const { gateway } = scene;
    const refusedPost = async (socket: Socket, length: number) => {
      socket.write(`POST /v2/bot/message/reply HTTP/1.1\r\nhost: x\r\ncontent-length: ${length}\r\n\r\n`);
      expect(String((await once(socket, "data"))[0])).toMatch(/^HTTP.1.1 401/);
    };
    const alone = await open(gateway.url);
    await refusedPost(alone, 20e6);
    alone.write(Buffer.alloc(20e6));
    await refusedPost(alone, 0);

    const piece = Buffer.alloc(32 * 1024);
    const sockets = await openMany(gateway.url, (2 * GATEWAY_LIMITS.discardedBytes) / piece.length);
    await Promise.all(sockets.map((socket) => refusedPost(socket, 20e6)));
    gateway.child.kill("SIGSTOP");
    await Promise.all(sockets.map((socket) => new Promise((resolve) => socket.resume().write(piece, resolve))));
    gateway.child.kill("SIGCONT");
    await expect.poll(() => sockets.some(({ destroyed }) => destroyed)).toBe(true);
    await expectReplies(scene, 200);
  });

  test("downloads beyond the limit wait their turn, and hold up no reply", async () => {
    const scene = await withWebhooks();
    const { gateway, front } = scene;
    const videos: ServerResponse[] = [];
    front.answer = ({ method }, response) => (method === "GET" ? videos.push(response) : response.end());
    for (const socket of await openMany(gateway.url, GATEWAY_LIMITS.atLine + 1))
      socket.write(read(scene, "message/1/content"));
    await expect.poll(() => videos.length).toBe(GATEWAY_LIMITS.downloads);
    expect([await gateway.reply(), videos.length]).toEqual([200, GATEWAY_LIMITS.downloads]);
    videos[0].end();
    await expect.poll(() => videos.length).toBe(GATEWAY_LIMITS.downloads + 1);
  });

  test("a picture that waits behind an unanswered call keeps its turn until the bot can read it", async () => {
    const scene = shared;
    const { gateway, front } = scene;
    const { downloads } = GATEWAY_LIMITS;
    const slow: ServerResponse[] = [];
    front.answer = ({ url }, response) =>
      url?.endsWith("/info") ? slow.push(response) : response.end(url?.endsWith("/reply") ? "" : Buffer.alloc(12_000));
    const pictures = () => front.arrived.filter(({ url }) => url?.endsWith("/content")).length;
    (await open(gateway.url)).resume().write(read(scene) + read(scene, "message/1/content").repeat(downloads + 5));
    await expect.poll(() => gateway.lines().filter(({ route }) => route?.endsWith("/content")).length).toBe(downloads);
    expect([await gateway.reply(), pictures()]).toEqual([200, downloads]);
    await expect.poll(() => slow.length).toBe(1);
    slow[0].end();
    await expect.poll(pictures).toBe(downloads + 5);
  });

  test("a large body reaches LINE whole and with its length, also when it is repeated with a new token", async () => {
    const { gateway, front } = shared;
    const body = { audiences: Array.from({ length: 50_000 }, (_, n) => ({ id: `U${n}` })) };
    const sent = JSON.stringify(body);
    const seen: unknown[] = [];
    front.answer = async (incoming, response) => {
      const count = seen.push([incoming.headers["content-length"], (await text(incoming)) === sent]);
      response.writeHead(count === 1 ? 401 : 200).end();
    };
    expect((await gateway.call("POST /v2/bot/audienceGroup/upload", body)).status).toBe(200);
    expect(seen).toEqual(Array(2).fill([String(sent.length), true]));
  });

  test("a listener with TLS keeps as many connections, but only so many after a large call", async () => {
    const { certFile, keyFile } = serverLeaf(authority("Root"));
    const { gateway } = await gatewayScene(template, {}, { args: ["--tls-cert", certFile, "--tls-key", keyFile] });
    const { connections, bulkyConnections } = GATEWAY_LIMITS;
    const secureContext = createSecureContext({ ca: "" });
    async function ask(socket: Socket, length: number) {
      socket.write(`POST /a HTTP/1.1\r\nhost: x\r\ncontent-length: ${length}\r\n\r\n${" ".repeat(length)}`);
      return String((await once(socket, "data"))[0]);
    }
    async function openTls() {
      const options = { socket: await open(gateway.url), secureContext, rejectUnauthorized: false };
      const socket = connectTls(options).on("error", () => {});
      await ask(socket, 0);
      return socket;
    }
    const sockets = [await openTls()];
    while (sockets.length <= connections) sockets.push(...(await times(32, openTls)));
    await expect.poll(() => sockets.filter(({ destroyed }) => destroyed).length).toBe(1);
    expect(sockets[0].destroyed).toBe(true);

    const answers: string[] = [];
    for (const socket of sockets.slice(-bulkyConnections - 1)) answers.push(await ask(socket, 9000));
    expect(answers.findIndex((answer) => /^HTTP.1.1 401.*connection: close/is.test(answer))).toBe(bulkyConnections);
  });
});

describe("from the internet", () => {
  test.each([
    ["idle", ""],
    ["slow", `POST / HTTP/1.1\r\nhost: x\r\nx-line-signature: ${signatureOf("")}\r\ncontent-length: 9\r\n\r\n{`],
  ])("%s connections make room for an honest webhook", async (_, bytes) => {
    // Its own gateway, since `fetch` would reuse an idle connection just as that is closed.
    const scene = await withWebhooks();
    const sockets = await openMany(scene.gateway.webhooks, GATEWAY_LIMITS.connections + 50);
    for (const socket of sockets) socket.resume().write(bytes);
    // At the limit of requests too, one more may be told to come again. It is never reset.
    const statuses = [await webhookStatus(scene), await webhookStatus(scene), await webhookStatus(scene)];
    expect(statuses).toContain(200);
    await expect.poll(() => sockets[0].destroyed).toBe(true);
  });

  test("forged webhooks never use up the budget at the signer, so honest ones are served when they stop", async () => {
    const site = template.copy();
    site.edit(({ clients }) => Object.assign(clients["order-bot"], { webhookRateLimit: "1200/1m" }));
    const scene = await withWebhooks({ ...template, copy: () => site });
    const agent = new Agent({ keepAlive: true });
    cleanUp(() => agent.destroy());
    const options = { method: "POST", agent, headers: { "x-line-signature": signatureOf("other") } };
    const forge = async () =>
      (await once(request(scene.gateway.webhooks, options).end("{}"), "response"))[0].resume().statusCode;
    const statuses = new Set<number>();
    for (let round = 0; round < 8; round++) for (const status of await times(250, forge)) statuses.add(status);
    expect([...statuses].sort()).toEqual([401, 503]);
    await expect.poll(() => webhookStatus(scene), { timeout: 10_000 }).toBe(200);
    expect((await scene.signer.ops("/metrics")).text).not.toContain("rate_limited");
  });
});
