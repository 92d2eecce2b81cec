import { createHmac, randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { addChannel } from "../../../src/operator/channel/channels.js";
import { caller, rawConnection } from "../../support/https.js";
import { times } from "../../support/load.js";
import { type Bot, CHANNEL_ID, type Running, type Site, serve, setUp } from "../../support/site.js";

const SECRET = randomBytes(16).toString("hex");
const MIB = 1024 * 1024;
const signed = (body: string | Buffer, secret = SECRET) => ({
  "x-line-signature": createHmac("sha256", secret).update(body).digest("base64"),
});

async function withSecret() {
  const site = await setUp();
  await site.run(["channel", "secret", "shop"], { input: `${SECRET}\n` });
  return site;
}

let site: Site;
let signer: Running;
let listener: Bot;
const bot = () => caller(signer.url, site.bot);

beforeAll(async () => {
  site = await withSecret();
  await addChannel(site, "bare", "2", {});
  listener = await site.addBot("listener", ["bare"]);
  writeFileSync(join(site.dir, "plain.secret"), `${SECRET}\r\n`, { mode: 0o600 });
  site.edit(({ channels, clients }) => {
    channels.plain = { id: "3", secretFile: "plain.secret" };
    clients.listener.channels.push("plain");
    clients.listener.assertions = false;
  });
  signer = await serve(site);
});

test.each([
  ["Thai, emoji and escapes", '{"text":"สวัสดี 🤖 \\u0e01 \\n"}\r\n', "application/json; charset=utf-8"],
  ["broken JSON", "{", "application/json"],
  ["bytes that are no text", Buffer.from([0xff, 0, 0xfe, 0x80]), "text/plain"],
  ["a malformed content type", "a", ";;"],
  ["no content type", "a", undefined],
  ["an empty body", "", "application/json"],
  ["4 MiB", Buffer.alloc(4 * MIB, 7), "application/json"],
])("the exact bytes count: %s", async (_, body, type) => {
  const headers = type ? { "content-type": type } : {};
  expect((await bot().webhook(body, { ...headers, ...signed(body) })).body).toEqual({ valid: true });
  expect((await bot().webhook(body, { ...headers, ...signed(`${body} `) })).body).toEqual({ valid: false });
});

test.each([undefined, "", "!!!", "A".repeat(44), signed("a")["x-line-signature"].slice(0, -1)])(
  "the signature %j is not valid, and no error",
  async (signature) => {
    const reply = await bot().webhook("a", signature === undefined ? {} : { "x-line-signature": signature });
    expect(reply).toMatchObject({ status: 200, body: { valid: false } });
  },
);

test.each([{}, { "transfer-encoding": "chunked" }])("a body over 4 MiB is refused (%j)", async (headers) => {
  const body = Buffer.alloc(4 * MIB + 1);
  const reply = await bot().webhook(body, { ...signed(body), ...headers });
  expect(reply.body).toMatchObject({ status: 413, code: "invalid_request", detail: expect.stringContaining("4 MiB") });
});

test("a channel is named by name or ID, and must be granted", async () => {
  expect((await bot().webhook("a", signed("a"), CHANNEL_ID)).body).toEqual({ valid: true });
  for (const channel of ["plain", "nope"])
    expect((await bot().webhook("a", signed("a"), channel)).body.code).toBe("channel_not_allowed");
});

test("a webhooks-only client verifies against a plain secret file, and gets no assertion", async () => {
  const { webhook, assertion } = caller(signer.url, listener);
  expect((await webhook("a", signed("a"), "plain")).body).toEqual({ valid: true });
  expect((await assertion({ channel: "bare" })).status).toBe(403);
});

test("a channel with no secret says so", async () => {
  expect((await caller(signer.url, listener).webhook("a", signed("a"), "bare")).body).toMatchObject({
    status: 409,
    code: "secret_not_configured",
    detail: expect.stringContaining("channel secret"),
  });
});

test("a replaced secret takes over with no restart", async () => {
  const site = await withSecret();
  const signer = await serve(site);
  const next = randomBytes(16).toString("hex");
  await signer.reloading(() => site.run(["channel", "secret", "shop"], { input: next }));
  const { webhook } = caller(signer.url, site.bot);
  expect((await webhook("a", signed("a"))).body.valid).toBe(false);
  expect((await webhook("a", signed("a", next))).body.valid).toBe(true);
  expect(site.records("config.changed").at(-1)).toMatchObject({ channel: "shop", after: { secret: "replaced" } });
  await signer.reloading(() => site.ok("seal", "rotate"));
  expect(site.records("config.loaded").at(-1).changes).toBe(0);
});

test("a client that is revoked in mid-upload gets no answer", async () => {
  const site = await withSecret();
  const signer = await serve(site);
  const { socket, received, soFar } = await rawConnection(signer.url, site.bot);
  socket.write("POST /v1/channels/shop/webhook-verifications HTTP/1.1\r\nhost: x\r\n");
  socket.write("expect: 100-continue\r\ncontent-length: 1\r\n\r\n");
  await expect.poll(soFar).toContain("100 Continue");
  await signer.reloading(() => site.edit(({ clients }) => Object.assign(clients["order-bot"], { disabled: true })));
  socket.write("a");
  expect(await received).toContain("client_not_allowed");
});

test("a flood of junk is counted, and leaves the assertion budget alone", async () => {
  const site = await withSecret();
  site.edit(({ clients }) => Object.assign(clients["order-bot"], { rateLimit: "1/1h", webhookRateLimit: "201/1h" }));
  const signer = await serve(site);
  const { webhook, assertion } = caller(signer.url, site.bot, { maxSockets: 8 });
  await webhook("a", signed("a"));
  await times(300, () => webhook("junk", signed("other")));
  expect((await assertion()).status).toBe(200);
  expect(await signer.metric('webhook_verifications_total{client="order-bot",channel="shop",result="invalid"}')).toBe(
    200,
  );

  await signer.stop();
  const counts: Record<string, number> = {};
  for (const { client, channel, result, count } of site.records("webhook.summary"))
    counts[`${client} ${channel} ${result}`] = (counts[`${client} ${channel} ${result}`] ?? 0) + count;
  expect(counts).toEqual({
    "order-bot shop valid": 1,
    "order-bot shop invalid": 200,
    "order-bot shop rate_limited": 100,
  });
  expect(site.records().length).toBeLessThan(30);
});
