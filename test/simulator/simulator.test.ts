import { generateKeyPairSync, type KeyObject, sign } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { channelAccessToken, messagingApi, validateSignature } from "@line/bot-sdk";
import { afterEach, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { type Simulator, startSimulator } from "../../src/simulator/index.js";

const ID = "1234567890";
const TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const GRANT = "client_credentials";
const HELLO = [{ type: "text" as const, text: "สวัสดี" }];
const rsa = (modulusLength = 2048) => generateKeyPairSync("rsa", { modulusLength });
const [pair, stranger] = [rsa(), rsa()];
const jwkOf = (key: KeyObject) => ({ ...key.export({ format: "jwk" }), alg: "RS256", use: "sig" });
const jwk = jwkOf(pair.publicKey);
const now = () => Math.floor(Date.now() / 1000);

let line: Simulator;
let secret: string;
let oauth: channelAccessToken.ChannelAccessTokenClient;

beforeEach(async () => {
  line = await startSimulator();
  secret = line.addChannel({ id: ID }).secret;
  line.registerKey(ID, jwk, "kid-1");
  oauth = new channelAccessToken.ChannelAccessTokenClient({ baseURL: line.url });
});
afterEach(() => line.close());

function jwt(claims: object = {}, header: object = {}, key = pair.privateKey): string {
  const signed = [
    { alg: "RS256", typ: "JWT", kid: "kid-1", ...header },
    { iss: ID, sub: ID, aud: "https://api.line.me/", exp: now() + 900, token_exp: 600, ...claims },
  ]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
    .join(".");
  return `${signed}.${sign("sha256", Buffer.from(signed), key).toString("base64url")}`;
}

const issue = (assertion = jwt()) => oauth.issueChannelTokenByJWT(GRANT, TYPE, assertion);
const bot = (token: string) => new messagingApi.MessagingApiClient({ channelAccessToken: token, baseURL: line.url });
const broadcast = (token: string) => bot(token).broadcast({ messages: HELLO });
const refusal = (call: Promise<unknown>) =>
  call.then(
    () => "accepted",
    (error) => ({ status: error.status, ...JSON.parse(error.body) }),
  );

describe("assertions", () => {
  test.each<[string, () => string, string]>([
    ["an expired one", () => jwt({ exp: now() - 1 }), "Invalid exp"],
    ["one that lives over 30 minutes", () => jwt({ exp: now() + 1900 }), "Invalid exp"],
    ["exp as a string", () => jwt({ exp: `${now() + 900}` }), "Invalid exp"],
    ["token_exp over 30 days", () => jwt({ token_exp: 2_592_001 }), "Invalid token_exp"],
    ["no token_exp", () => jwt({ token_exp: undefined }), "Invalid token_exp"],
    ["another channel's ID", () => jwt({ iss: "1", sub: "1" }), "iss and clientId of key do not match"],
    ["the ID as a number", () => jwt({ iss: +ID, sub: +ID }), "iss and clientId of key do not match"],
    ["a different sub", () => jwt({ sub: "1" }), "Invalid sub"],
    ["aud without its slash", () => jwt({ aud: "https://api.line.me" }), "Invalid aud"],
    ["another algorithm", () => jwt({}, { alg: "none" }), "Invalid header"],
    ["no typ", () => jwt({}, { typ: undefined }), "Invalid header"],
    ["another key's signature", () => jwt({}, {}, stranger.privateKey), "Invalid signature"],
    ["edited claims", () => jwt({ token_exp: 9999 }).replace(/[^.]+$/, jwt().split(".")[2]), "Invalid signature"],
    ["what is no JWT", () => "a.b.c", "Invalid client_assertion"],
  ])("both exchanges refuse %s", async (_, make, description) => {
    const expected = { status: 400, error: "invalid_client", error_description: description };
    expect(await refusal(issue(make()))).toEqual(expected);
    expect(await refusal(oauth.issueStatelessChannelTokenByJWTAssertion(make()))).toEqual(expected);
  });

  test("the limits themselves are accepted, and an assertion can be used again", async () => {
    const assertion = jwt({ exp: now() + 1800, token_exp: 2_592_000 });
    for (const _ of [1, 2]) expect(await issue(assertion)).toMatchObject({ expires_in: 2_592_000 });
  });

  test.each([
    ["x", TYPE],
    [GRANT, "x"],
  ])("grant type %s with assertion type %s is refused", async (grant, type) => {
    expect(await refusal(oauth.issueChannelTokenByJWT(grant, type, jwt()))).toMatchObject({ error: "invalid_request" });
  });

  test("a deleted key gets 404, and its tokens live on", async () => {
    const { access_token } = await issue();
    line.deleteKey(ID, "kid-1");
    const message = "Cannot find channel key that satisfies the conditions";
    expect(await refusal(issue())).toEqual({ status: 404, message });
    expect(await broadcast(access_token)).toEqual({});
  });
});

describe("tokens", () => {
  test("a v2.1 token is verified, listed and used until the clock passes its end", async () => {
    const { access_token, key_id } = await issue();
    expect(await oauth.verifyChannelTokenByJWT(access_token)).toMatchObject({ client_id: ID });
    expect(await oauth.getsAllValidChannelAccessTokenKeyIds(TYPE, jwt())).toEqual({ kids: [key_id] });
    await bot(access_token).pushMessage({ to: "U1", messages: HELLO });
    await bot(access_token).replyMessage({ replyToken: "r", messages: HELLO });
    line.advanceClock(600);
    expect(await refusal(broadcast(access_token))).toEqual({
      status: 401,
      message: expect.stringMatching(/^Authentication failed/),
    });
    expect((await refusal(oauth.verifyChannelTokenByJWT(access_token))).error_description).toMatch("expired");
    expect(line.messages).toEqual([
      { channelId: ID, kind: "push", to: "U1", messages: HELLO },
      { channelId: ID, kind: "reply", replyToken: "r", messages: HELLO },
    ]);
  });

  test("the 31st v2.1 token is refused until one expires; stateless ones have no cap", async () => {
    const assertion = jwt();
    await Promise.all(Array.from({ length: 30 }, () => issue(assertion)));
    const message = "The maximum number of access tokens has already been issued";
    expect(await refusal(issue())).toEqual({ status: 400, message });
    expect(await oauth.issueStatelessChannelTokenByJWTAssertion(assertion)).toMatchObject({ expires_in: 900 });
    line.advanceClock(600);
    expect(await refusal(issue())).toBe("accepted");
  });

  test("revoking a v2.1 token takes its own channel's secret, and can be repeated", async () => {
    const { access_token } = await issue();
    const other = line.addChannel({ id: "2" });
    expect(await refusal(oauth.revokeChannelTokenByJWT(ID, "wrong", access_token))).toMatchObject({ status: 400 });
    await oauth.revokeChannelTokenByJWT(other.id, other.secret, access_token);
    expect(await refusal(broadcast(access_token))).toBe("accepted");
    for (const _ of [1, 2]) await oauth.revokeChannelTokenByJWT(ID, secret, access_token);
    expect(await refusal(broadcast(access_token))).toMatchObject({ status: 401 });
    expect((await refusal(oauth.revokeChannelTokenByJWT(ID, secret, "x"))).error_description).toMatch("not JWS");
  });

  test("the secret buys stateless tokens, which cannot be revoked and end after 15 minutes", async () => {
    expect(await refusal(oauth.issueStatelessChannelTokenByClientSecret(ID, "wrong"))).toMatchObject({ status: 400 });
    const { access_token } = await oauth.issueStatelessChannelTokenByClientSecret(ID, secret);
    await oauth.revokeChannelTokenByJWT(ID, secret, access_token);
    expect(await bot(access_token).getBotInfo()).toMatchObject({ basicId: `@${ID}` });
    line.advanceClock(900);
    expect(await refusal(broadcast(access_token))).toMatchObject({ status: 401 });
  });

  test("the 31st short-lived token drops the oldest", async () => {
    const tokens: string[] = [];
    for (let i = 0; i < 31; i++) tokens.push((await oauth.issueChannelToken(GRANT, ID, secret)).access_token);
    expect(await refusal(oauth.verifyChannelToken(tokens[0]))).toMatchObject({ status: 400 });
    expect(await oauth.verifyChannelToken(tokens[1])).toMatchObject({ client_id: ID });
    expect(await refusal(oauth.issueChannelToken(GRANT, ID, "wrong"))).toMatchObject({ error: "invalid_client" });
  });

  test("a long-lived token lasts until it is replaced or revoked", async () => {
    const [first, second] = [line.issueLongLivedToken(ID), line.issueLongLivedToken(ID)];
    line.advanceClock(10 * 365 * 86_400);
    expect(await refusal(broadcast(first))).toMatchObject({ status: 401 });
    expect(await oauth.verifyChannelToken(second)).toMatchObject({ client_id: ID });
    await oauth.revokeChannelToken(second);
    expect(await refusal(broadcast(second))).toMatchObject({ status: 401 });
  });

  test("a send with no recipient or no message is refused, and not recorded", async () => {
    const client = bot((await issue()).access_token);
    expect(await refusal(client.pushMessage({ to: "", messages: HELLO }))).toMatchObject({ status: 400 });
    expect(await refusal(client.broadcast({ messages: [] }))).toMatchObject({ status: 400 });
    expect(line.messages).toEqual([]);
  });
});

describe("the console", () => {
  test.each<[RegExp, () => object]>([
    [/no kid/, () => ({ ...jwk, kid: "mine" })],
    [/private key/, () => jwkOf(pair.privateKey)],
    [/RS256/, () => ({ ...jwk, alg: undefined })],
    [/key_ops/, () => ({ ...jwk, use: undefined })],
    [/n and e/, () => ({ ...jwk, n: undefined })],
    [/2048/, () => jwkOf(rsa(1024).publicKey)],
  ])("refuses a key with %s", (message, make) => {
    expect(() => line.registerKey(ID, make())).toThrow(message);
  });

  test("takes key_ops in place of use, and two keys per channel", () => {
    expect(line.registerKey(ID, { ...jwk, use: undefined, key_ops: ["verify"] })).toMatch(/^[0-9a-f-]{36}$/);
    expect(() => line.registerKey(ID, jwk)).toThrow("2 keys at most");
    expect(() => line.registerKey("9", jwk)).toThrow("no such channel");
    expect(() => line.addChannel({ id: ID })).toThrow("exists already");
  });
});

describe("HTTP", () => {
  const control = async (path: string, body: object, method = "POST") => {
    const headers = { "content-type": "application/json" };
    const response = await fetch(`${line.url}/simulator/${path}`, { method, headers, body: JSON.stringify(body) });
    return { http: response.status, ...JSON.parse((await response.text()) || "{}") };
  };

  test("replies carry a request ID and the moved clock", async () => {
    line.advanceClock(-86_400);
    const { status, headers } = await fetch(`${line.url}/nothing`);
    expect(status).toBe(404);
    expect(headers.get("x-line-request-id")).toHaveLength(36);
    expect((Date.now() - Date.parse(headers.get("date") ?? "")) / 86_400_000).toBeCloseTo(1);
  });

  test("a body of the wrong type or size is refused", async () => {
    const post = async (body: string) => (await fetch(`${line.url}/oauth2/v3/token`, { method: "POST", body })).status;
    expect([await post("{}"), await post("x".repeat(3 << 20))]).toEqual([415, 413]);
  });

  test("the control API does what the methods do", async () => {
    expect(await control("channels", { id: "7", secret: "s" })).toEqual({ http: 200, id: "7", secret: "s" });
    const { kid } = await control("keys", { channelId: "7", jwk });
    const assertion = jwt({ iss: "7", sub: "7" }, { kid });
    await broadcast((await issue(assertion)).access_token);
    await broadcast((await control("long-lived-tokens", { channelId: "7" })).token);
    expect((await (await fetch(`${line.url}/simulator/messages`)).json()).messages).toHaveLength(2);
    await control("clock", { seconds: 901 });
    expect(await refusal(issue(assertion))).toMatchObject({ error_description: "Invalid exp" });
    await control("keys", { channelId: "7", kid }, "DELETE");
    expect(await refusal(issue(assertion))).toMatchObject({ status: 404 });
    expect(await control("clock", { seconds: "1h" })).toMatchObject({ http: 400 });
    expect((await control("channels", { id: "8", secert: "s" })).message).toMatch("takes: id, secret");
  });

  test("a webhook bears a signature that the SDK accepts", async () => {
    const received: unknown[] = [];
    const server = createServer(async (request, response) => {
      const body = await text(request);
      received.push(JSON.parse(body).events);
      response.writeHead(validateSignature(body, secret, `${request.headers["x-line-signature"]}`) ? 202 : 401).end();
    });
    onTestFinished(() => void server.close());
    await once(server.listen(0, "127.0.0.1"), "listening");
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
    expect(await line.sendWebhook(ID, url, HELLO)).toBe(202);
    expect(await control("webhooks", { channelId: ID, url, events: [] })).toEqual({ http: 200, status: 202 });
    expect(received).toEqual([HELLO, []]);
  });

  test("a webhook goes to no address but a loopback one", async () => {
    // Were the guard to fail, 0.0.0.0 would reach this test's own simulator.
    const url = line.url.replace("127.0.0.1", "0.0.0.0");
    await expect(line.sendWebhook(ID, url, [])).rejects.toThrow("must be on loopback");
  });

  test("off loopback it does not start without TLS", async () => {
    await expect(startSimulator({ host: "0.0.0.0" })).rejects.toThrow("needs a TLS certificate");
    await expect(startSimulator({ tls: { cert: "", key: "" } })).rejects.toThrow("PEM certificate");
  });
});
