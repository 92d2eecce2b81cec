import { createPublicKey, hash, verify } from "node:crypto";
import { beforeAll, describe, expect, test } from "vitest";
import { addChannel } from "../../../src/operator/channel/channels.js";
import { caller, decodeJwt, type Reply, rawConnection } from "../../support/https.js";
import { times } from "../../support/load.js";
import { type Bot, CHANNEL_ID, KID, type Running, type Site, serve, setUp } from "../../support/site.js";

let site: Site;
let signer: Running;
const bots: Record<string, Bot> = {};
const as = (name: string) => caller(signer.url, bots[name]);
const recordOf = (reply: Reply) => site.records().find(({ requestId }) => requestId === reply.headers["x-request-id"]);

beforeAll(async () => {
  site = await setUp();
  await addChannel(site, "loans", "2000000001", { kid: "0b7c1f1e-6d0a-4c3e-9a51-2f4e8d6b7a10" });
  await addChannel(site, "fresh", "2000000002", {});
  bots.order = site.bot;
  bots.loans = await site.addBot("loans", ["loans", "fresh"]);
  for (const name of ["capped", "off", "far", "near", "nowhere", "slow", "listener", "stranger"])
    bots[name] = await site.addBot(name);
  bots.idle = await site.addBot("idle", []);
  site.edit(({ clients }) => {
    clients.capped.maxTokenTtl = "1h";
    clients.off.disabled = true;
    clients.far.from = ["10.1.0.0/16"];
    clients.near.from = ["10.1.0.0/16", "127.0.0.0/8"];
    clients.nowhere.from = [];
    clients.slow.rateLimit = "3/1h";
    clients.listener.assertions = false;
    delete clients.stranger;
  });
  signer = await serve(site);
});

describe("an assertion", () => {
  test("holds exactly what LINE documents, signed with the channel's key", async () => {
    const before = Math.floor(Date.now() / 1000);
    const { status, body, headers } = await as("order").assertion({ channel: "shop", token_exp: 3600 });
    expect(status).toBe(200);
    expect(body).toEqual({
      client_assertion: expect.any(String),
      client_assertion_type: "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
      channel_id: CHANNEL_ID,
      kid: KID,
      expires_at: expect.any(Number),
      expires_in: 900,
      token_exp: 3600,
    });
    expect(body.expires_at).toBeGreaterThanOrEqual(before + 900);
    expect(body.expires_at).toBeLessThanOrEqual(Date.now() / 1000 + 900);
    expect(decodeJwt(body.client_assertion)).toEqual([
      { alg: "RS256", typ: "JWT", kid: KID },
      { iss: CHANNEL_ID, sub: CHANNEL_ID, aud: "https://api.line.me/", exp: body.expires_at, token_exp: 3600 },
    ]);
    const [header, claims, signature] = body.client_assertion.split(".");
    const key = createPublicKey({ key: site.jwk, format: "jwk" });
    expect(verify("sha256", Buffer.from(`${header}.${claims}`), key, Buffer.from(signature, "base64url"))).toBe(true);
    expect(headers).toMatchObject({
      "cache-control": "no-store",
      "x-content-type-options": "nosniff",
      "content-security-policy": "default-src 'none'",
    });
  });

  test("is on record when it arrives", async () => {
    const reply = await as("order").assertion({ channel: CHANNEL_ID });
    expect(recordOf(reply)).toEqual({
      level: "info",
      time: expect.stringMatching(/^\d{4}-.*\.\d{3}Z$/),
      seq: expect.any(Number),
      prev: expect.stringMatching(/^[0-9a-f]{64}$/),
      event: "assertion.issued",
      requestId: reply.headers["x-request-id"],
      client: "order-bot",
      peer: { address: "127.0.0.1", serial: expect.any(String), keySha256: expect.stringMatching(/^[0-9a-f]{64}$/) },
      channel: "shop",
      channelId: CHANNEL_ID,
      kid: KID,
      exp: reply.body.expires_at,
      tokenExp: 86_400,
      recorder: false,
      assertionSha256: hash("sha256", reply.body.client_assertion),
    });
  });

  test("has a record for each request, though requests share a signature", async () => {
    const order = as("order");
    const replies = await times(30, () => order.assertion());
    expect(new Set(replies.map((reply) => recordOf(reply).seq)).size).toBe(30);
  });

  test("asks for the client's cap by default, and may ask for just that", async () => {
    expect((await as("capped").assertion()).body.token_exp).toBe(3600);
    expect((await as("capped").assertion({ channel: "shop", token_exp: 3600 })).status).toBe(200);
  });

  test("comes from each channel's own key", async () => {
    const { body } = await as("loans").assertion({ channel: "loans" });
    expect(decodeJwt(body.client_assertion)).toMatchObject([
      { kid: "0b7c1f1e-6d0a-4c3e-9a51-2f4e8d6b7a10" },
      { iss: "2000000001" },
    ]);
  });

  test("goes to a client inside its source networks", async () => {
    expect((await as("near").assertion()).status).toBe(200);
  });
});

describe("a refusal", () => {
  const shop = { channel: "shop" };
  test.each([
    ["stranger", shop, 403, "client_not_allowed", "client_unknown"],
    ["off", shop, 403, "client_not_allowed", "client_disabled"],
    ["far", shop, 403, "client_not_allowed", "wrong_network"],
    ["nowhere", shop, 403, "client_not_allowed", "wrong_network"],
    ["order", { channel: "loans" }, 403, "channel_not_allowed", "channel_not_granted"],
    ["order", { channel: "2000000001" }, 403, "channel_not_allowed", "channel_not_granted"],
    ["order", { channel: "__proto__" }, 403, "channel_not_allowed", "channel_unknown"],
    ["idle", shop, 403, "channel_not_allowed", "channel_not_granted"],
    ["listener", shop, 403, "channel_not_allowed", "webhooks_only"],
    ["capped", { ...shop, token_exp: 3601 }, 403, "token_exp_too_long", "token_exp_above_cap"],
    ["loans", { channel: "fresh" }, 503, "key_unavailable", "no_active_key"],
    ["order", {}, 400, "invalid_request", "invalid_channel"],
    ["order", { channel: ["shop"] }, 400, "invalid_request", "invalid_channel"],
    ["order", { ...shop, exp: 1 }, 400, "invalid_request", "invalid_body"],
    ["order", null, 400, "invalid_request", "invalid_body"],
  ])("of %s asking %j is %i %s, recorded as %s", async (bot, body, status, code, reason) => {
    const reply = await as(bot).assertion(body);
    expect(reply.body).toMatchObject({ status, code, request_id: reply.headers["x-request-id"] });
    expect(reply).toMatchObject({
      status,
      headers: { "content-type": "application/problem+json", "cache-control": "no-store" },
    });
    expect(recordOf(reply)).toMatchObject({ event: "request.refused", code, reason, peer: { address: "127.0.0.1" } });
  });

  test.each([59, 2_592_001, 1_797_820_000, 3_600_000, 60.5, "3600", null])(
    "of token_exp %j names the unit and the range",
    async (tokenExp) => {
      const { status, body } = await as("order").assertion({ ...shop, token_exp: tokenExp });
      expect(status).toBe(400);
      expect(body.detail).toMatch(/seconds, from 60 to 2592000/);
    },
  );

  test("does not tell a channel that is not there from one that is not granted", async () => {
    const [absent, denied] = await Promise.all(["nope", "loans"].map((channel) => as("order").assertion({ channel })));
    expect({ ...absent.body, request_id: "" }).toEqual({ ...denied.body, request_id: "" });
  });

  test.each([
    ["broken JSON", "{MARKER", "application/json", 400],
    ["a poisoned prototype", '{"channel":"shop","__proto__":{"MARKER":1}}', "application/json", 400],
    ["an empty body", "", "application/json", 400],
    ["deep nesting", "[".repeat(2000) + "]".repeat(2000), "application/json", 400],
    ["a large body", JSON.stringify({ channel: "MARKER".repeat(1000) }), "application/json", 413],
    ["a form", "channel=MARKER", "application/x-www-form-urlencoded", 415],
    ["plain text", '{"channel":"MARKER"}', "text/plain", 415],
  ])("of %s repeats none of it", async (_, body, type, status) => {
    const reply = await as("order").send("POST", "/v1/assertions", body, { "content-type": type });
    expect(reply.body).toMatchObject({ status, code: "invalid_request" });
    expect(JSON.stringify([reply.body, recordOf(reply).reason, site.records()])).not.toContain("MARKER");
  });

  test.each(["/v1/assertions", "/nope", "/%zz"])("of a stranger at %s comes before its body is read", async (path) => {
    const { socket, received } = await rawConnection(signer.url, bots.stranger);
    socket.write(`POST ${path} HTTP/1.1\r\nhost: x\r\ncontent-type: text/xml\r\ncontent-length: 99999\r\n\r\n`);
    expect(await received).toMatch(/^HTTP\/1.1 403 .*"client_not_allowed"/s);
  });

  test.each([
    ["a malformed URL", "GET /%zz HTTP/1.1\r\nhost: x\r\nconnection: close\r\n\r\n"],
    ["bytes that are no HTTP", "HELLO\r\n\r\n"],
  ])("of %s, which reaches no hook, has every header that an assertion has", async (_, bytes) => {
    const { date, connection, "keep-alive": _idle, ...usual } = (await as("order").assertion()).headers;
    const { socket, received } = await rawConnection(signer.url, bots.stranger);
    socket.write(bytes);
    const head = (await received).toLowerCase().split("\r\n\r\n")[0].split("\r\n");
    expect(Object.keys(usual).length).toBeGreaterThan(12);
    for (const [name, value] of Object.entries(usual)) {
      const varies = /^(content-type|content-length|x-request-id)$/.test(name);
      expect(head).toContainEqual(varies ? expect.stringMatching(`^${name}: `) : `${name}: ${value}`.toLowerCase());
    }
  });

  test("is not turned by any header", async () => {
    const headers = {
      "x-forwarded-for": "10.1.0.7",
      forwarded: "for=10.1.0.7",
      "x-request-id": "mine",
      "x-forwarded-client-cert": "DNS=order-bot.internal",
    };
    const reply = await as("far").send("GET", "/v1/identity", undefined, headers);
    expect(reply.headers["x-request-id"]).not.toBe("mine");
    expect(recordOf(reply)).toMatchObject({ reason: "wrong_network", peer: { address: "127.0.0.1" } });
  });

  test("over the rate limit says when to return, and touches no other client", async () => {
    const replies = await times(5, () => as("slow").assertion());
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 200, 200, 429, 429]);
    const refused = replies.find(({ status }) => status === 429) as Reply;
    expect(Number(refused.headers["retry-after"])).toBeGreaterThan(3000);
    expect(recordOf(refused)).toMatchObject({ client: "slow", code: "rate_limited" });
    expect((await as("order").assertion()).status).toBe(200);
  });

  test.each(["/metrics", "/v1/assertions", "/v1/keys"])("of GET %s is not_found", async (path) => {
    expect((await as("order").send("GET", path)).body).toMatchObject({ status: 404, code: "not_found" });
  });
});

test("a client learns who it is", async () => {
  const { body } = await as("capped").identity();
  expect(body).toEqual({
    client: "capped",
    channels: [{ name: "shop", channel_id: CHANNEL_ID, webhooks: false }],
    assertions: true,
    max_token_exp: 3600,
    rate_limit: { max: 600, window_seconds: 60 },
    webhook_rate_limit: { max: 60_000, window_seconds: 60 },
    certificate_expires_at: expect.closeTo(Date.now() / 1000 + 90 * 86_400, -4),
    time: expect.closeTo(Date.now() / 1000, -3),
  });
});
