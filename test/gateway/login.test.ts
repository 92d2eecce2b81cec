/** The group `login`, and the gateway's advice when a connection to LINE is lost. */
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { beforeAll, beforeEach, expect, test } from "vitest";
import { ROUTES } from "../../src/shared/routes.js";
import { HELLO, listen, SECRET } from "../client/scene.js";
import { cli } from "../support/process.js";
import { seeded } from "../support/seeded.js";
import { CHANNEL_ID } from "../support/site.js";
import { signerScene, siteWithSecret, startGateway } from "./scene.js";

const FORM = "application/x-www-form-urlencoded";
const TOKEN = "POST /oauth2/v2.1/token";
const TEMPLATED = "POST /v2/bot/message/pnp/templated/push";
const SERVICE = "POST /message/v3/notifier/send";
const LOGIN = { client_id: "77", client_secret: "the-login-channels-secret" };
const USER = "U77";
const RULES = { allow: ["login", "reply", "push", "rich-menu", TEMPLATED, SERVICE], record: true };

interface Arrival {
  words: string;
  authorization: string | undefined;
  type: string | undefined;
  body: string;
}

let scene: Awaited<ReturnType<typeof signerScene>>;
let gateway: Awaited<ReturnType<typeof startGateway>>;
/** All that reaches LINE, the gateway's own requests for tokens included. */
const arrived: Arrival[] = [];
let hangsUp = false;

beforeAll(async () => {
  scene = await signerScene(await siteWithSecret(), RULES);
  scene.line.addChannel({ id: LOGIN.client_id, secret: LOGIN.client_secret });
  const front = createServer(async (request, response) => {
    const { method, url, headers } = request;
    const body = await text(request);
    arrived.push({
      words: `${method} ${url}`,
      authorization: headers.authorization,
      type: headers["content-type"],
      body,
    });
    if (hangsUp) return request.socket.destroy();
    const init = { method, headers: headers as Record<string, string>, body: body || undefined };
    const reply = await fetch(scene.line.url + url, init);
    response.writeHead(reply.status).end(await reply.text());
  });
  gateway = await startGateway({ ...scene.env, LINE_SIGNER_LINE_URL: await listen(front) });
  await gateway.printed("stderr", /got a token/);
});
beforeEach(() => {
  arrived.length = 0;
  hangsUp = false;
});

async function send(words: string, body?: string | Buffer, headers: Record<string, string> = {}) {
  const [method, target] = words.split(" ");
  const init = {
    method,
    headers: { "content-type": FORM, ...headers },
    body: body && new Uint8Array(Buffer.from(body)),
  };
  const response = await fetch(gateway.url + target, init);
  return { status: response.status, ...JSON.parse((await response.text()) || "{}") };
}

const form = (fields: Record<string, string>) => String(new URLSearchParams(fields));
const codeGrant = () => ({ grant_type: "authorization_code", code: scene.line.logIn("77", USER), ...LOGIN });

test("a whole login passes with the caller's own credentials, and no log holds any of it", async () => {
  const grant = codeGrant();
  const { access_token, id_token, refresh_token } = await send(TOKEN, form({ ...grant, state: "s" }));
  const user = { authorization: `Bearer ${access_token}` };
  const answers = [
    await send(`GET /oauth2/v2.1/verify?${form({ access_token })}`),
    await send("POST /oauth2/v2.1/verify", form({ id_token, client_id: "77" })),
    await send("GET /oauth2/v2.1/userinfo", undefined, user),
    await send("POST /oauth2/v2.1/userinfo", undefined, user),
    await send("GET /v2/profile", undefined, user),
    await send("GET /friendship/v1/status", undefined, user),
    await send("GET /oauth2/v2.1/certs"),
    await send(`${TOKEN}?${form(LOGIN)}`, form({ grant_type: "refresh_token", refresh_token, client_id: "77" })),
    await send("POST /oauth2/v2.1/revoke", form({ access_token, ...LOGIN })),
    await send("GET /v2/profile", undefined, user),
  ];
  expect(answers).toMatchObject([
    { client_id: "77" },
    { sub: USER, aud: "77" },
    { sub: USER },
    { sub: USER },
    { userId: USER },
    { friendFlag: true },
    { keys: [] },
    { access_token: expect.any(String) },
    { status: 200 },
    { status: 401, message: "invalid token" },
  ]);
  // So the 401 brought neither a new token nor a repeat.
  expect(arrived).toHaveLength(1 + answers.length);
  expect(new Set(arrived.map(({ authorization }) => authorization))).toEqual(new Set([undefined, user.authorization]));

  await expect.poll(() => gateway.lines().at(-1)).toMatchObject({ route: "GET /v2/profile", status: 401 });
  const records = await cli(["audit", "search", scene.site.auditDir, "--event", "call", "--json"]);
  const logs = JSON.stringify([gateway.output, scene.signer.output]);
  const secrets = [grant.code, LOGIN.client_secret, access_token, id_token, refresh_token, USER];
  expect(secrets.filter((secret) => logs.includes(secret))).toEqual([]);
  expect(records.stdout + records.stderr).not.toMatch(/call\.allowed|error/);
});

const FOR_CHANNEL = form({ grant_type: "client_credentials", client_id: CHANNEL_ID, client_secret: SECRET });

test.each<[string, number, string, (string | Buffer)?, Record<string, string>?]>([
  ["the grant for a channel", 403, TOKEN, FOR_CHANNEL],
  ["no grant", 403, TOKEN, "client_assertion=a.b.c"],
  ["a grant in the query", 403, `${TOKEN}?${FOR_CHANNEL}`],
  ["a second grant", 400, TOKEN, `grant_type=refresh_token&${FOR_CHANNEL}`],
  ["a second grant with an escaped name", 400, TOKEN, "grant_type=refresh_token&grant%5Ftype=client_credentials"],
  ["a second grant in the query", 400, `${TOKEN}?${FOR_CHANNEL}`, "grant_type=refresh_token"],
  ["JSON", 400, TOKEN, '{"a":"&grant_type=refresh_token&"}', { "content-type": "application/json" }],
  ["multipart", 400, TOKEN, "--b&grant_type=refresh_token&", { "content-type": "multipart/form-data; boundary=b" }],
  ["compression", 400, TOKEN, gzipSync(FOR_CHANNEL), { "content-encoding": "gzip" }],
  ["UTF-16", 403, TOKEN, Buffer.from(FOR_CHANNEL, "utf16le"), { "content-type": `${FORM}; charset=utf-16le` }],
])("a token call with %s gets %i, and does not reach LINE", async (_, status, words, body, headers) => {
  expect(await send(words, body, headers)).toMatchObject({ status, message: expect.stringContaining("gateway") });
  expect(arrived).toEqual([]);
});

test("LINE gets the form written anew, with no assertion and no charset", async () => {
  const body = "client_assertion=a.b.c&grant%5ftype=refresh_token&refresh_token=a;grant_type=client_credentials";
  await send(`${TOKEN}?_method=GET&client_id=77`, body, { "content-type": `${FORM}; charset=ibm037` });
  const written = "grant_type=refresh_token&client_id=77&refresh_token=a%3Bgrant_type%3Dclient_credentials";
  expect(arrived).toEqual([{ words: TOKEN, authorization: undefined, type: FORM, body: written }]);
});

test("a stand-in is not passed on to LINE, and buys no Login call the channel's token", async () => {
  const { LINE_CHANNEL_SECRET: secret } = gateway.standIns;
  const answers = [
    await send("GET /v2/profile", undefined, { authorization: gateway.authorization }),
    await send(TOKEN, form({ ...codeGrant(), client_secret: secret })),
    await send(TOKEN, form(codeGrant()), { authorization: `Basic ${btoa(`77:${secret}`)}` }),
  ];
  expect(answers.filter(({ status }) => status < 400)).toEqual([]);
  expect(arrived).toEqual([]);
});

test("whatever a caller sends on these routes, it gets no channel token, and never has ours attached", async () => {
  const { LINE_CHANNEL_ACCESS_TOKEN: token, LINE_CHANNEL_SECRET: secret } = gateway.standIns;
  const escaped = (words: string) => Buffer.from(words).toString("hex").replace(/../g, "%$&");
  const oauth = ["POST /oauth2/v3/token", "POST /v2/oauth/accessToken", "GET /oauth2/v2.1/tokens/kid"];
  const login = ROUTES.filter(({ groups }) => groups.includes("login")).map(({ template }) => template);
  const route = fc.oneof(
    { weight: 3, arbitrary: fc.constant(TOKEN) },
    fc.constantFrom(...login),
    fc.constantFrom(...oauth),
  );
  // This caller has the channel's real secret, and an assertion that LINE would take.
  const assertion = (await cli(["assertion"], { env: scene.env })).stdout.trim();
  expect(assertion).toMatch(/^eyJ[\w.-]+$/);
  const piece = fc.constantFrom(
    ...["grant_type=client_credentials", `${escaped("grant_type")}=${escaped("client_credentials")}`],
    ...["grant_type[]=client_credentials", "GRANT_TYPE=client_credentials", "grantType=client_credentials"],
    ...[
      "grant_type=refresh_token",
      "grant_type=refresh_token,client_credentials",
      "code=%26grant_type%3Dclient_credentials",
    ],
    `client_id=${CHANNEL_ID}&client_secret=${SECRET}`,
    `client_assertion_type=urn:ietf:params:oauth:client-assertion-type:jwt-bearer&client_assertion=${assertion}`,
    ...[`access_token=${token}`, `client_secret=${escaped(secret)}`, "nonce=%ff%00"],
  );
  const glue = fc.constantFrom("&", "&", "&", ";", "?", "%26", "%0d%0a");
  const fields = fc.array(fc.tuple(glue, piece), { maxLength: 3 }).map((all) => all.flat().join(""));
  const usual = <T>(value: T, ...others: T[]) =>
    fc.oneof({ weight: 4, arbitrary: fc.constant(value) }, fc.constantFrom(...others));
  const request = fc.record({
    route,
    query: fc.oneof(fc.constant(""), fields),
    start: usual("grant_type=authorization_code", "", "\uFEFF"),
    fields,
    type: usual(FORM, `${FORM}; charset=utf-16le`, "application/json", "multipart/form-data; boundary=&", "text/plain"),
    encoding: usual<BufferEncoding>("utf8", "utf16le", "latin1"),
    authorization: usual("Bearer a-users-token", gateway.authorization, `Basic ${btoa(`${CHANNEL_ID}:${SECRET}`)}`),
  });

  const passed = new Set<string>();
  const property = fc.asyncProperty(request, async ({ route, query, start, fields, type, encoding, authorization }) => {
    const body = route.startsWith("GET") ? undefined : Buffer.from(start + fields, encoding);
    const answer = await send(`${route}?${query}`, body, { "content-type": type, authorization });
    expect([undefined, token]).toContain(answer.access_token);
    for (const call of arrived.splice(0)) {
      passed.add(route);
      const [words, sentQuery = ""] = call.words.split("?");
      expect([words, call.authorization]).toEqual([route, authorization]);
      const values = [...new URLSearchParams(sentQuery + call.body).values(), authorization];
      expect(values.filter((value) => [token, secret, gateway.authorization].includes(value))).toEqual([]);
      // No parser can find other fields in such a form.
      expect(sentQuery + call.body).toMatch(/^(&?[a-z_]+=[\w%+*.-]*(?=&|$))*$/);
      const granting = (sentQuery + call.body).split("&").filter((field) => /^(grant|client_assertion)/.test(field));
      const userGrant = expect.stringMatching(/^grant_type=(authorization_code|refresh_token)$/);
      expect(granting).toEqual(route === TOKEN ? [userGrant] : []);
    }
  });
  await fc.assert(property, seeded(500));
  expect([...passed].sort()).toEqual(login.sort());
});

test.each([
  ["POST /v2/bot/message/push", "repeat it only with its X-Line-Retry-Key"],
  ["POST /v2/bot/message/reply", "reply token works only once"],
  [TEMPLATED, "a repeat may send it twice"],
  ["GET /v2/bot/richmenu/list", "can be repeated"],
  ["POST /v2/bot/richmenu", "check what LINE did"],
])("when the connection is lost, the advice for %s is: %s", async (words, advice) => {
  hangsUp = true;
  const response = await gateway.call(words, words.startsWith("GET") ? undefined : HELLO);
  expect([response.status, await response.text()]).toEqual([502, expect.stringContaining(advice)]);
});

test("notices are sent with the channel's token, and those whom they reach are on the list", async () => {
  const phone = "ab".repeat(32);
  const templated = await gateway.call(TEMPLATED, { to: phone, templateKey: "shipped" });
  const service = await gateway.call(`${SERVICE}?target=service`, { notificationToken: "n", templateName: "thanks" });
  expect([templated.status, service.status]).toEqual([202, 200]);
  expect(scene.line.messages.slice(-2)).toMatchObject([{ kind: "pnp", to: phone }, { kind: "service" }]);
  const { stdout } = await cli(["audit", "recipients", scene.site.auditDir, "--client", "order-bot", "--csv"]);
  expect(stdout).toMatch(new RegExp(`${phone}.*wrote`));
  expect(stdout).toMatch(/unknown.*wrote/);
});

test("Login calls stop at their limit, without login, and at a revocation", async () => {
  const certs = () => send("GET /oauth2/v2.1/certs");
  const expectRefusal = async (status: number, words: string) => {
    await expect.poll(certs, { interval: 100 }).toEqual({ status, message: expect.stringContaining(words) });
    arrived.length = 0;
    expect([(await certs()).status, arrived]).toEqual([status, []]);
  };
  scene.setRules({ ...RULES, limits: { login: "2/1h" } });
  await expectRefusal(429, 'limit for "login"');
  scene.setRules({ allow: ["reply"] });
  await expectRefusal(403, 'the group "login"');
  scene.site.edit(({ clients }) => Object.assign(clients["order-bot"], { gateway: RULES, disabled: true }));
  await expectRefusal(403, "shut this bot out");
});
