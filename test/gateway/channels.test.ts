/** Several channels behind one address, and the stand-in's own token endpoints. */
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { join } from "node:path";
import { channelAccessToken } from "@line/bot-sdk";
import { Command } from "commander";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { register } from "../../src/bot/gateway.js";
import { GATEWAY_LIMITS } from "../../src/gateway/limits.js";
import { saved } from "../client/real-signer.js";
import { HELLO, listen, SECRET } from "../client/scene.js";
import { times } from "../support/load.js";
import { cli } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";
import { type ChannelScene, channelScene, sign, siteWithLoans } from "./channel-scene.js";

const RULES = { allow: ["reply", "push", "login"], limits: { reply: "3/1h" }, links: [], contacts: [] };
const received: IncomingMessage[] = [];
let scene: ChannelScene;

beforeAll(async () => {
  const bot = createServer((request, response) => {
    received.push(request);
    response.end();
  });
  scene = await channelScene(await siteWithLoans(), RULES, await listen(bot));
});
beforeEach(() => {
  received.length = 0;
  scene.front.arrived.length = 0;
});

const saying = (text: string) => ({ ...HELLO, messages: [{ type: "text", text }] });
const metric = async (series: string) =>
  (await scene.gateway.ops("/metrics")).split(`\nline_signer_gateway_${series} `)[1]?.split("\n")[0];

describe("calls", () => {
  test("each stand-in sends with its own channel's token, and the log and the metrics name the channel", async () => {
    const { shop, loans, front, line, gateway } = scene;
    expect([await shop.push(), await loans.push()]).toEqual([200, 200]);
    const ownerOf = async ({ headers }: IncomingMessage) => {
      const query = new URLSearchParams({ access_token: String(headers.authorization).slice("Bearer ".length) });
      return (await fetch(`${line.url}/oauth2/v2.1/verify?${query}`)).json();
    };
    expect(await Promise.all(front.arrived.map(ownerOf))).toMatchObject([
      { client_id: shop.id },
      { client_id: loans.id },
    ]);
    await expect.poll(() => gateway.lines().map(({ channel }) => channel)).toEqual(["shop", "loans"]);
    expect(await metric('calls_total{route="POST /v2/bot/message/push",status="200",channel="loans"}')).toBe("1");
  });

  test("a limit counts all channels together", async () => {
    const { shop, loans } = scene;
    const statuses = [];
    for (const { call } of [shop, loans, shop, loans]) {
      statuses.push((await call("POST /v2/bot/message/reply", { replyToken: "r", messages: HELLO.messages })).status);
    }
    expect(statuses).toEqual([200, 200, 200, 429]);
  });

  test("the log says what to ask for, and holds nothing of the message", async () => {
    const { loans, gateway } = scene;
    await loans.call("POST /v2/bot/message/broadcast", saying("private words"));
    await loans.call("POST /v2/bot/message/push", saying("private words https://liff.line.me/1-private"));
    await loans.call("POST /v2/bot/message/push", saying("private words 081-234-5678"));
    await expect
      .poll(() => gateway.lines().slice(-3))
      .toMatchObject([
        { status: 403, verdict: "not_allowed", advice: expect.stringContaining('the group "broadcast"') },
        { status: 403, verdict: "link_not_allowed", advice: expect.stringContaining("gateway.links") },
        { status: 403, verdict: "contact_not_allowed", advice: expect.stringContaining("gateway.contacts") },
      ]);
    expect(JSON.stringify(gateway.output)).not.toMatch(/private|234-5678|812345678/);
    expect(await metric('refusals_total{reason="contact_not_allowed",channel="loans"}')).toBe("1");
  });

  test("a refused validate call is counted apart, unless its token is wrong", async () => {
    const { shop, gateway } = scene;
    const validate = "POST /v2/bot/message/validate/push";
    expect((await shop.call(validate, saying("https://other.example.com"))).status).toBe(403);
    expect((await gateway.call(validate, HELLO, { authorization: "Bearer other" })).status).toBe(401);
    expect([
      await metric('validation_refusals_total{reason="link_not_allowed",channel="shop"}'),
      await metric('refusals_total{reason="link_not_allowed",channel="shop"}'),
      await metric('refusals_total{reason="bad_token"}'),
    ]).toEqual(["1", "0", "1"]);
  });
});

describe("webhooks", () => {
  test("the end of the path says which channel's secret, bot and stand-in", async () => {
    const { shop, loans } = scene;
    // A busy machine can miss the verification's 1.5 seconds.
    await expect.poll(() => shop.webhook("/a/b/shop/?to=loans", "{}")).toBe(200);
    await expect.poll(() => loans.webhook(`/${loans.id}`, "{}")).toBe(200);
    expect(received.map(({ url, headers }) => [url, headers["x-line-signature"]])).toEqual([
      ["/shop?a=b", sign(shop.secret, "{}")],
      ["/loans", sign(loans.secret, "{}")],
    ]);
  });

  test("another channel's signature, or a path that names no channel, reaches no bot", async () => {
    const { shop } = scene;
    await expect.poll(() => shop.webhook("/loans")).toBe(401);
    const statuses = await Promise.all(["/", "/shop/callback", "/myshop"].map((path) => shop.webhook(path)));
    expect([statuses, received]).toEqual([[404, 404, 404], []]);
  });
});

describe("the token endpoints", () => {
  async function post(path: string, fields: Record<string, string>, headers = {}) {
    const response = await fetch(scene.gateway.url + path, {
      method: "POST",
      headers,
      body: new URLSearchParams(fields),
    });
    return { status: response.status, text: await response.text() };
  }

  test("LINE's SDK gets, verifies and revokes the stand-in token, which goes on working", async () => {
    const { loans, gateway, front } = scene;
    const { exchanges } = front;
    const sdk = new channelAccessToken.ChannelAccessTokenClient({ baseURL: gateway.url });
    const issued = { access_token: loans.token, token_type: "Bearer" };
    expect(await sdk.issueChannelToken("client_credentials", loans.id, loans.secret)).toEqual({
      ...issued,
      expires_in: 2_592_000,
    });
    expect(
      await sdk.issueStatelessChannelToken("client_credentials", undefined, undefined, loans.id, loans.secret),
    ).toEqual({
      ...issued,
      expires_in: 900,
    });
    const verified = [await sdk.verifyChannelToken(loans.token), await sdk.verifyChannelTokenByJWT(loans.token)];
    expect(verified).toMatchObject(Array(2).fill({ client_id: loans.id, expires_in: expect.any(Number) }));
    await sdk.revokeChannelToken(loans.token);
    await sdk.revokeChannelTokenByJWT(loans.id, loans.secret, loans.token);
    expect([front.arrived, front.exchanges]).toEqual([[], exchanges]);
    expect(await loans.push()).toBe(200);
    expect(await metric('stand_in_calls_total{route="POST /oauth2/v3/token",channel="loans"}')).toBe("1");
  });

  test("any other credentials get LINE's error, reach nobody, and are in no log", async () => {
    const { shop, loans, gateway, front } = scene;
    const { exchanges } = front;
    const grant = { grant_type: "client_credentials", client_id: shop.id };
    const cases: [string, Record<string, string>, string][] = [
      ["/v2/oauth/accessToken", { ...grant, client_secret: SECRET }, "invalid_client"],
      ["/v2/oauth/accessToken", { ...grant, client_secret: loans.secret }, "invalid_client"],
      ["/v2/oauth/accessToken", { ...grant, client_secret: shop.token }, "invalid_client"],
      ["/v2/oauth/accessToken", { ...grant, client_secret: shop.secret, grant_type: "x" }, "unsupported_grant_type"],
      ["/oauth2/v3/token", { ...grant, client_assertion: "a.b.c" }, "invalid_client"],
      [`/oauth2/v3/token?client_secret=${SECRET}`, {}, "invalid_client"],
      ["/v2/oauth/verify", { access_token: "a real token" }, "invalid_request"],
      ["/v2/oauth/revoke", { access_token: "a real token" }, "invalid_request"],
      ["/oauth2/v2.1/revoke", { ...grant, client_secret: SECRET, access_token: shop.token }, "invalid_client"],
    ];
    for (const [path, fields, error] of cases) {
      const { status, text } = await post(path, fields, { authorization: `Bearer ${shop.token}` });
      expect([path, status, JSON.parse(text)]).toEqual([path, 400, { error, error_description: expect.any(String) }]);
    }
    expect([front.arrived, front.exchanges]).toEqual([[], exchanges]);
    await expect.poll(() => gateway.lines().at(-1)).toMatchObject({ route: "POST /oauth2/v2.1/revoke", status: 400 });
    const hidden = [SECRET, "real token", shop.secret, shop.token, loans.secret, loans.token];
    expect(hidden.filter((each) => JSON.stringify(gateway.output).includes(each))).toEqual([]);
  });

  test("a Login call that holds a stand-in does not reach LINE", async () => {
    const { loans, front } = scene;
    const { exchanges } = front;
    const grant = { grant_type: "authorization_code", code: "c" };
    const answers = [
      await post("/oauth2/v2.1/verify", { id_token: loans.token }),
      await post(`/oauth2/v2.1/token?client_secret=${loans.secret}`, grant),
      await post("/oauth2/v2.1/token", grant, { authorization: `Basic ${btoa(`${loans.id}:${loans.secret}`)}` }),
      await post("/oauth2/v2.1/userinfo", {}, { authorization: `Bearer ${loans.token}` }),
      await post("/oauth2/v2.1/userinfo", {}, { authorization: `Bearer\t${loans.token}` }),
      await post("/oauth2/v2.1/token", { ...grant, client_secret: `${loans.secret}\r\n` }),
    ];
    expect(answers).toEqual(Array(6).fill({ status: 401, text: expect.stringContaining("holds a stand-in") }));
    expect([front.arrived, front.exchanges]).toEqual([[], exchanges]);
  });

  test("Login calls that wait for LINE are bounded, and keep no bot from its token or its message", async () => {
    const { loans, front, gateway } = scene;
    const held: ServerResponse[] = [];
    front.answer = ({ url }, response) => (url === "/v2/profile" ? held.push(response) : response.end());
    const logins = times(GATEWAY_LIMITS.logins + GATEWAY_LIMITS.openCalls + 1, () =>
      gateway.call("GET /v2/profile", undefined, { authorization: "Bearer a-users-token" }),
    );
    await gateway.printed("stdout", /v2.profile","verdict":"overloaded"/);
    const grant = { grant_type: "client_credentials", client_id: loans.id, client_secret: loans.secret };
    const statuses = [(await post("/oauth2/v3/token", grant)).status, await loans.push()];
    front.answer = (_, response) => response.end();
    for (const response of held) response.end();
    const refused = (await logins).filter(({ status }) => status !== 200);
    front.answer = undefined;
    expect([statuses, refused.length]).toEqual([[200, 200], 1]);
    const sentWith = front.arrived
      .filter(({ url }) => url === "/v2/profile")
      .map(({ headers }) => headers.authorization);
    expect(new Set(sentWith)).toEqual(new Set(["Bearer a-users-token"]));
  });

  test("a large body is refused before it has ended", async () => {
    const head = "content-length: 2000000\r\n\r\n";
    expect(await scene.gateway.raw("POST /v2/oauth/accessToken", head + "a".repeat(9000)).status).toBe(400);
    await expect.poll(() => scene.gateway.lines().at(-1)).toMatchObject({ verdict: "malformed" });
  });
});

test("a channel that gets no token stops alone, and its readiness and its metrics say so", async () => {
  const { shop, loans, front, line, site, gateway } = scene;
  await shop.push();
  const shopsToken = front.arrived[0].headers.authorization;
  line.deleteKey(shop.id, site.kid);
  front.answer = ({ headers }, response) => response.writeHead(headers.authorization === shopsToken ? 401 : 200).end();
  const statuses = [await shop.push(), await shop.push(), await loans.push()];
  front.answer = undefined;
  expect([statuses, await gateway.ops("/readyz?channel=shop")]).toEqual([
    [401, 503, 200],
    "not ready: there is no valid token\n",
  ]);
  await expect.poll(() => metric('ready{channel="shop"}')).toBe("0");
  await expect.poll(() => metric('ready{channel="loans"}')).toBe("1");
  expect([await metric('ready{channel="shop"}'), await metric('renewal_failures_total{channel="loans"}')]).toEqual([
    "0",
    "0",
  ]);
});

describe("the start", () => {
  test.each([
    ["shop loans --bot-env a.env", "each --bot-env begins with shop= or loans="],
    ["shop loans --bot-env shop=a.env", "give --bot-env loans=FILE"],
    ["shop loans --bot-env shop=a.env --bot-env loans=", "give --bot-env loans=FILE"],
    ["shop loans --bot-env shop=a.env --bot-env shop=b.env", 'given twice for the channel "shop"'],
    ["shop shop --bot-env shop=a.env", '"shop" is named twice'],
    ["shop loans --channel shop --bot-env shop=a.env", "without --channel"],
    ["a b --bot-env a=a --bot-env b=b --webhook-listen 0 --forward http://x/?a=1", "each --forward begins with"],
    ["a b --bot-env a=a --bot-env b=b --webhook-listen 0 --forward a=x:3000", "the bot's own webhook URL"],
  ])("gateway %s is refused", async (args, cause) => {
    const program = new Command().exitOverride().configureOutput({ writeErr() {} });
    register(program);
    await expect(program.parseAsync(["gateway", ...args.split(" ")], { from: "user" })).rejects.toThrow(cause);
  });

  test("one channel by its name and its ID, or one stand-in for two channels, is refused", async () => {
    const { env, shop } = scene;
    const file = (token: string, secret: string) =>
      saved("bot.env", `LINE_CHANNEL_ACCESS_TOKEN=${token.repeat(16)}\nLINE_CHANNEL_SECRET=${secret.repeat(16)}\n`);
    const run = (other: string, otherFile: string) =>
      cli(
        ["gateway", "shop", other, "--listen=0", `--bot-env=shop=${file("t", "s")}`, `--bot-env=${other}=${otherFile}`],
        { env },
      );
    const results = await Promise.all([run(shop.id, join(tempFolder(), "new.env")), run("loans", file("t", "x"))]);
    expect(results).toMatchObject([
      { code: 1, stderr: expect.stringContaining(`"shop" and "${shop.id}" are the same channel`) },
      { code: 1, stderr: expect.stringContaining("have the same stand-in token") },
    ]);
  });
});
