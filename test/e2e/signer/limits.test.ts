import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { beforeAll, expect, test } from "vitest";
import { LIMITS } from "../../../src/signer/http/limits/fixed.js";
import { Pool } from "../../../src/signer/http/tls/pool.js";
import { caller, rawConnection } from "../../support/https.js";
import { times } from "../../support/load.js";
import { cleanUp } from "../../support/scratch.js";
import { type Running, type Site, serve, setUp } from "../../support/site.js";

const SMALL_HEAP = { NODE_OPTIONS: "--max-old-space-size=64" };
const POST = "POST /v1/assertions HTTP/1.1\r\nhost: x\r\ncontent-type: application/json\r\n";

let site: Site;
let signer: Running;
beforeAll(async () => {
  site = await setUp();
  signer = await serve(site, { env: SMALL_HEAP });
});

async function silentConnection(url: string) {
  const socket = connect(Number(new URL(url).port), "127.0.0.1").on("error", () => {});
  cleanUp(() => socket.destroy());
  const closed = new Promise((resolve) => socket.resume().on("close", resolve));
  await once(socket, "connect");
  return { closed };
}

async function answerTo(request: string) {
  const { socket, received } = await rawConnection(signer.url, site.bot);
  socket.write(request);
  return received;
}

test("slow senders and silent connections are cut off while a good client is served", async () => {
  const silent = await silentConnection(signer.url);
  const slow = [answerTo(POST), answerTo(`${POST}content-length: 20\r\n\r\n{`), answerTo("")];
  expect((await caller(signer.url, site.bot).assertion()).status).toBe(200);
  for (const answer of await Promise.all(slow)) expect(answer).toMatch(/^HTTP\/1.1 408 .*"invalid_request"/s);
  await silent.closed;
  expect(site.records("tls.refused")).toMatchObject([{ reason: "HANDSHAKE_TIMEOUT", peer: { address: "127.0.0.1" } }]);
});

test.each([
  ["oversized headers", `${POST}x: ${"a".repeat(LIMITS.headerBytes)}\r\n\r\n`, 431],
  ["something other than HTTP", "\0\0\0\r\n\r\n", 400],
  ["an odd expectation and no host", "POST /v1/assertions HTTP/1.1\r\nexpect: x\r\nconnection: close\r\n\r\n", 400],
  ["two lengths", `${POST}content-length: 1\r\ntransfer-encoding: chunked\r\n\r\n`, 400],
])("%s get a problem document", async (_, request, status) => {
  expect(await answerTo(request)).toMatch(new RegExp(`^HTTP/1.1 ${status} .*no-store.*"invalid_request"`, "s"));
});

test("bodies far larger than the heap are refused", async () => {
  const bot = caller(signer.url, site.bot);
  const body = Buffer.alloc(16 * 1024 * 1024, "[");
  const headers = { "content-type": "application/json", "transfer-encoding": "chunked" };
  const replies = await times(8, () => bot.send("POST", "/v1/assertions", body, headers));
  expect(replies.map(({ status }) => status)).toEqual(Array(8).fill(413));
  expect((await caller(signer.url, site.bot).assertion()).status).toBe(200);
});

test("a flood of handshakes displaces itself, and is summarised", async () => {
  const site = await setUp();
  const signer = await serve(site, { env: SMALL_HEAP });
  const flood = LIMITS.handshakes + 300;
  const connections = await times(flood, () => silentConnection(signer.url));
  expect((await caller(signer.url, site.bot).assertion()).status).toBe(200);
  await Promise.all(connections.map(({ closed }) => closed));
  await signer.stop();
  const single = site.records("tls.refused");
  expect(single.length).toBeLessThanOrEqual(100);
  expect(single[0].reason).toBe("TOO_MANY_HANDSHAKES");
  expect(site.records("tls.summary").reduce((sum, { count }) => sum + count, single.length)).toBe(flood);
});

test("a flood of refusals is summarised with exact counts", async () => {
  const site = await setUp(({ clients }) => Object.assign(clients["order-bot"], { rateLimit: "1/1h" }));
  const goodBot = await site.addBot("good");
  const signer = await serve(site, { env: SMALL_HEAP });
  const noisy = caller(signer.url, site.bot, { maxSockets: 8 });
  const flood = times(1001, () => noisy.assertion());
  expect((await caller(signer.url, goodBot).assertion()).status).toBe(200);
  await flood;
  await signer.stop();
  const [single, summaries] = [site.records("request.refused"), site.records("request.summary")];
  expect(single).toHaveLength(50);
  expect(summaries[0]).toMatchObject({ client: "order-bot", code: "rate_limited" });
  expect(summaries.reduce((sum, { addresses }) => sum + addresses["127.0.0.1"], 0)).toBe(950);
});

test("when connections run out, whoever holds the most loses their oldest", () => {
  const pool = new Pool(3);
  const [quiet, ...loud] = Array.from({ length: 5 }, () => ({ once() {} }) as unknown as Socket);
  pool.add("quiet", quiet);
  const losers = loud.map((socket) => pool.add("loud", socket));
  expect(losers.map((loser) => loud.indexOf(loser as Socket))).toEqual([-1, -1, 0, 1]);
  expect(pool.size).toBe(3);
});
