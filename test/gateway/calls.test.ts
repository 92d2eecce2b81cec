import { hash, randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { connect } from "node:net";
import { buffer } from "node:stream/consumers";
import { messagingApi } from "@line/bot-sdk";
import fc from "fast-check";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import { revokeToken } from "../../src/client/index.js";
import { chooseOrigin, parseCall } from "../../src/gateway/policy/rules.js";
import { ROUTES } from "../../src/shared/routes.js";
import { errorOf, HELLO, SECRET } from "../client/scene.js";
import { seeded } from "../support/seeded.js";
import { CHANNEL_ID, type Site } from "../support/site.js";
import { gatewayScene, REPLY, type Scene, siteWithSecret } from "./scene.js";

const USER = `U${"0123456789abcdef".repeat(2)}`;
const MENU = `richmenu-${"0123456789abcdef".repeat(2)}`;
const UPLOAD = "POST /v2/bot/audienceGroup/upload/byFile";
const ALLOW = ["reply", "content", "push", "rich-menu-link", UPLOAD, "POST /v2/bot/user/{id}/linkToken"];
/** Neither may open a known route: broadcast, and the default rich menu. */
const SLY = ["POST /v2/bot/message/{any}", "DELETE /v2/bot/user/{id}/richmenu"];

let template: Site;
let scene: Scene;
beforeAll(async () => {
  template = await siteWithSecret();
  scene = await gatewayScene(template, { allow: [...ALLOW, ...SLY] });
});
afterEach(() => {
  scene.front.arrived.length = 0;
  scene.front.answer = undefined;
});

test("a call gets the real token and a fixed list of headers, and LINE's reply comes back", async () => {
  const { gateway, front, line } = scene;
  const key = randomUUID();
  const extra = { "x-line-retry-key": key, cookie: "a", "x-http-method-override": "PUT", "x-forwarded-host": "b" };
  const first = await gateway.call("POST /v2/bot/message/push?a=%2F", HELLO, extra);
  expect([first.status, await first.json()]).toEqual([200, { sentMessages: [{ id: expect.any(String) }] }]);
  expect(line.messages.at(-1)).toMatchObject({ kind: "push", ...HELLO });
  const [{ url, headers }] = front.arrived;
  expect([url, headers.authorization === gateway.authorization]).toEqual(["/v2/bot/message/push?a=%2F", false]);
  expect(Object.keys(headers).sort().join(" ")).toBe(
    "accept accept-encoding authorization connection content-length content-type host user-agent x-line-retry-key",
  );
  const again = await gateway.call("POST /v2/bot/message/push", HELLO, extra);
  expect(again.status).toBe(409);
  expect(again.headers.get("x-line-accepted-request-id")).toBe(first.headers.get("x-line-request-id"));
});

test("an answer that comes as several chunks in one packet reaches the bot whole", async () => {
  const chunked = 'transfer-encoding: chunked\r\nconnection: close\r\n\r\n5\r\n{"a":\r\n2\r\n1}\r\n0\r\n\r\n';
  scene.front.answer = ({ socket }) => socket.end(`HTTP/1.1 200 OK\r\n${chunked}`);
  expect(await (await scene.gateway.call("POST /v2/bot/message/push", HELLO)).text()).toBe('{"a":1}');
});

test("without message rules, a body passes as it is", async () => {
  const body = '{"text": "evil.com", "text": 1e999}';
  scene.front.answer = async (incoming, response) => response.end(await buffer(incoming));
  const { url, authorization } = scene.gateway;
  const echo = await fetch(`${url}/v2/bot/message/reply`, { method: "POST", headers: { authorization }, body });
  expect([echo.status, await echo.text()]).toEqual([200, body]);
});

test("a base URL that ends in a slash works, and LINE gets the plain path", async () => {
  const { status } = await scene.gateway.call("POST //v2/bot/message/push", HELLO);
  expect([status, scene.front.arrived[0].url]).toEqual([200, "/v2/bot/message/push"]);
});

test("the log and the metrics have each call, and no token, message or user ID", async () => {
  const { gateway, front } = scene;
  const response = await gateway.call(`POST /v2/bot/user/${USER}/richmenu/${MENU}?${USER}`, {
    secret: "words for a customer",
  });
  await gateway.call(`GET /v2/bot/later/${USER}`);
  await expect
    .poll(() => gateway.lines().slice(-2))
    .toMatchObject([
      {
        route: "POST /v2/bot/user/{userId}/richmenu/{richMenuId}",
        verdict: "allowed",
        status: 404,
        lineRequestId: response.headers.get("x-line-request-id"),
      },
      { route: "unknown", verdict: "not_allowed", status: 403 },
    ]);
  const metrics = await gateway.ops("/metrics");
  expect(metrics).toContain('line_signer_gateway_refusals_total{reason="not_allowed"} 1');
  const rules = readFileSync(new URL("../../deploy/prometheus/alerts.yml", import.meta.url), "utf8");
  for (const name of rules.match(/line_signer_gateway\w+/g) ?? []) expect(metrics).toContain(`# TYPE ${name} `);
  const hidden = [
    USER,
    "words for a customer",
    front.arrived[0].headers.authorization?.slice(-30),
    ...Object.values(gateway.standIns),
  ];
  const shown = JSON.stringify(gateway.output) + metrics;
  expect(hidden.filter((each) => shown.includes(each))).toEqual([]);
});

describe("what never reaches LINE", () => {
  test("LINE's SDK shows the refusal, which names the group to ask for", async () => {
    const { url: baseURL, standIns } = scene.gateway;
    const sdk = new messagingApi.MessagingApiClient({
      baseURL,
      channelAccessToken: standIns.LINE_CHANNEL_ACCESS_TOKEN,
    });
    const error = await errorOf(sdk.broadcast({ messages: HELLO.messages }));
    expect([error.status, JSON.parse(Reflect.get(error, "body"))]).toEqual([
      403,
      { message: expect.stringContaining('add the group "broadcast"') },
    ]);
    expect(scene.front.arrived).toEqual([]);
  });

  test("a call with no token, a wrong one, or the real one", async () => {
    const { gateway, front } = scene;
    await gateway.reply();
    const real = front.arrived.pop()?.headers.authorization;
    for (const authorization of [
      "",
      "Bearer ",
      `${gateway.authorization}0`,
      gateway.authorization.slice(0, -1),
      real,
    ]) {
      expect((await gateway.call("POST /v2/bot/message/reply", REPLY, { authorization })).status).toBe(401);
    }
    expect(front.arrived).toEqual([]);
  });

  test.each([
    ["POST /v2/bot/message/broadcast", 403],
    ["PUT /v2/bot/channel/webhook/endpoint", 403],
    [`POST /v2/bot/user/all/richmenu/${MENU}`, 403],
    [`POST /v2/bot/user/ALL/richmenu/${MENU}`, 403],
    ["DELETE /v2/bot/user/all/richmenu", 403],
    ["DELETE /v2/bot/user/everyone/richmenu", 403],
    ["POST /v2/bot/message/later", 403],
    ["GET /v2/bot/message/all/content", 403],
    ["PUT /v2/bot/message/reply", 403],
    ["POST /v2/bot/message/Reply", 403],
    ["POST /oauth2/v3/token", 400],
    ["POST /v2/oauth/revoke", 400],
    ["GET /oauth2/v2.1/tokens/kid", 403],
    ["POST /v2/bot/message/reply/../broadcast", 400],
    ["POST /v2/bot/message/./reply", 400],
    ["POST /v2/bot/message/reply/", 400],
    ["POST //v2/bot/message/broadcast", 403],
    ["POST ///v2/bot/message/reply", 400],
    ["POST /v2/bot/message/reply;/../broadcast", 400],
    ["POST /v2/bot/message/reply#x", 400],
    ["POST /v2/bot/message/reply\\..\\broadcast", 400],
    [`POST /v2/bot/user/%61ll/richmenu/${MENU}`, 400],
    ["GET /v2/bot/message/1%2F..%2F..%2Ffollowers%2Fids%3F/content", 400],
    ["POST http://127.0.0.1/v2/bot/message/reply", 400],
    ["OPTIONS *", 400],
  ])("%s", async (line, status) => {
    expect([await scene.gateway.raw(line).status, scene.front.arrived]).toEqual([status, []]);
  });

  test.each([
    ["a length that hides behind 100 headers", `${"a: b\r\n".repeat(110)}content-length: 2\r\n\r\n{}`],
    ["an unknown expectation", "expect: x\r\n\r\n"],
  ])("a call with %s", async (_, rest) => {
    // Node 26 answers too many headers by itself.
    expect(String(await scene.gateway.raw("POST /v2/bot/message/push", rest).status)).toMatch(/^(NaN|431)$/);
    expect(scene.front.arrived).toEqual([]);
  });

  test("a request that hides in the body of a GET", async () => {
    const hidden = "POST /v2/bot/message/broadcast HTTP/1.1\r\n\r\n";
    const chunked = `transfer-encoding: chunked\r\n\r\n${hidden.length.toString(16)}\r\n${hidden}\r\n0\r\n\r\n`;
    const { status } = scene.gateway.raw("GET /v2/bot/message/1/content", chunked);
    expect([await status, scene.front.arrived]).toEqual([400, []]);
  });

  test("any method and path outside the allowed set", async () => {
    // Written from LINE's reference, apart from the gateway's own table.
    const id = "[\\w-]*\\d[\\w-]*|[UCR][a-f]+";
    const ALLOWED = [
      /^POST \/v2\/bot\/(message\/(reply|push|markAsRead)|chat\/(loading\/start|markAsRead))$/,
      /^POST \/v2\/bot\/message\/validate\/(reply|push|multicast|narrowcast|broadcast)$/,
      /^POST \/v2\/bot\/audienceGroup\/upload\/byFile$/,
      new RegExp(`^GET /v2/bot/message/(${id})/content(/preview|/transcoding)?$`),
      /^(GET \/v2\/bot\/user\/U[\da-f]+\/richmenu|POST \/v2\/bot\/user\/U[\da-f]+\/richmenu\/richmenu-[\da-f]+)$/,
      new RegExp(
        `^(POST /v2/bot/user/(${id})/linkToken|POST /v2/bot/message/(${id})|DELETE /v2/bot/user/(${id})/richmenu)$`,
      ),
    ];
    const word = fc.constantFrom(
      USER,
      MENU,
      "123",
      "all",
      "list",
      "broadcast",
      "..",
      ".",
      "",
      "%2e%2e",
      "oauth",
      "\xe0",
    );
    const glue = fc.constantFrom("%2F", "%00", ";", "\\", "?", "#", ".", "/", "/..", "\t");
    const edit = fc.record({ at: fc.nat(), word, glue: fc.option(glue), cut: fc.nat(1) });
    const method = fc.option(fc.constantFrom("GET", "POST", "PUT", "DELETE", "HEAD", "PATCH", "TRACE"), { freq: 2 });
    const fill = (part: string) => ({ "{userId}": USER, "{richMenuId}": MENU })[part] ?? part.replace(/\{.*/, "123");
    const wanted = ROUTES.filter(({ groups }) => groups.some((group) => ALLOW.includes(group)));
    const route = fc.oneof(fc.constantFrom(...ROUTES), fc.constantFrom(...wanted));
    const { gateway, front } = scene;
    front.answer = (_, response) => response.end();
    let passed = 0;
    const property = fc.asyncProperty(
      route,
      method,
      fc.array(edit, { maxLength: 2 }),
      async ({ parts }, other, edits) => {
        const [own, ...segments] = parts.map(fill);
        for (const { at, word, glue, cut } of edits) {
          const index = at % (segments.length + 1);
          if (glue === null) segments.splice(index, cut, word);
          else segments[index] = (segments[index] ?? "") + glue + word;
        }
        const given = `${other ?? own} /${segments.join("/")}`;
        const status = await gateway.raw(given).status;
        const line = given.replace(" //", " /");
        const arrived = front.arrived.splice(0).map(({ method, url }) => `${method} ${url}`);
        expect(arrived).toEqual(status === 200 ? [line] : []);
        if (status !== 200) return;
        passed++;
        expect(
          ALLOWED.some((pattern) => pattern.test(line.split("?")[0])),
          line,
        ).toBe(true);
      },
    );
    await fc.assert(property, seeded(1500));
    expect(passed).toBeGreaterThan(100);
  });
});

test("each route goes to the right one of LINE's two hosts", () => {
  const hostOf = (line: string) => new URL(chooseOrigin(parseCall(...line.split(" ")), "https://api.line.me")).host;
  const data = ["GET /v2/bot/message/1/content/preview", `POST /v2/bot/richmenu/${MENU}/content`, UPLOAD];
  expect(new Set(data.map(hostOf))).toEqual(new Set(["api-data.line.me"]));
  const api = ["POST /v2/bot/message/reply", "POST /v2/bot/audienceGroup/upload", "GET /v2/bot/later"];
  expect(new Set(api.map(hostOf))).toEqual(new Set(["api.line.me"]));
});

describe("when LINE does not answer 200", () => {
  test.each([302, 400, 429, 500])("a %i passes through once, with no redirect to follow", async (status) => {
    const { gateway, front } = scene;
    const headers = { location: `${front.url}/elsewhere`, "x-line-request-id": "id-1", "x-line-retry-key": "key-1" };
    front.answer = (_, response) => response.writeHead(status, headers).end("<html>");
    const response = await gateway.call("POST /v2/bot/message/push", HELLO);
    expect([response.status, await response.text(), front.arrived.length]).toEqual([status, "<html>", 1]);
    expect(Object.keys(headers).map((name) => response.headers.get(name))).toEqual([null, "id-1", "key-1"]);
  });

  test("a connection that is lost gives 502, and the message is not sent again", async () => {
    const { gateway, front } = scene;
    await gateway.reply();
    front.answer = ({ socket }) => socket.destroy();
    expect([await gateway.push(), front.arrived.length]).toEqual([502, 2]);
  });

  test.each([
    ["a read", "GET /v2/bot/message/1/content", {}, 2],
    ["a push with a retry key", "POST /v2/bot/message/push", { "x-line-retry-key": randomUUID() }, 2],
    ["a reply, also with a retry key", "POST /v2/bot/message/reply", { "x-line-retry-key": randomUUID() }, 1],
  ])(
    "when LINE closes a connection just as it is used, %s is repeated only if that is safe",
    async (_, words, headers, tries) => {
      const { gateway, front } = scene;
      const send = () => gateway.call(words, words.startsWith("GET") ? undefined : HELLO, headers);
      front.answer = ({ socket }, response) => (front.arrived.length === 1 ? socket.destroy() : response.end());
      expect([(await send()).status, front.arrived.splice(0).length]).toEqual([tries === 2 ? 200 : 502, tries]);
      front.answer = ({ socket }) => socket.destroy();
      expect([await (await send()).text(), front.arrived.length]).toEqual([
        expect.stringContaining("may have been sent"),
        tries,
      ]);
    },
  );

  test("an answer that is cut short still shows its status", async () => {
    scene.front.answer = ({ socket }) => socket.end("HTTP/1.1 200 OK\r\ncontent-length: 20\r\n\r\n");
    const response = await scene.gateway.call("POST /v2/bot/message/push", HELLO);
    expect([response.status, await response.text().catch(() => "cut")]).toEqual([200, "cut"]);
  });

  test("a push whose bot has hung up is logged with LINE's answer", async () => {
    const { gateway, front } = scene;
    const { socket } = gateway.raw("POST /v2/bot/message/push", "content-length: 2\r\n\r\n{}");
    front.answer = async (_, response) => {
      await once(socket.end(), "close");
      response.writeHead(200, { "x-line-request-id": "after-hang-up" }).end("{}");
    };
    await expect
      .poll(() => gateway.lines().at(-1))
      .toMatchObject({ verdict: "allowed", status: 200, lineRequestId: "after-hang-up" });
  });

  test.each(["101 X\r\nconnection: upgrade\r\nupgrade: x", "101 X", "099 X"])("status %j gives 502", async (head) => {
    scene.front.answer = ({ socket }) => socket.write(`HTTP/1.1 ${head}\r\n\r\n`);
    expect(await scene.gateway.push()).toBe(502);
  });

  test("a bot that stops waiting frees the connection to LINE", async () => {
    const { gateway, front } = scene;
    front.answer = () => {};
    const { socket } = gateway.raw("GET /v2/bot/message/1/content");
    await expect.poll(() => front.arrived.length).toBe(1);
    socket.destroy();
    await expect.poll(() => front.arrived[0].socket.destroyed).toBe(true);
  });

  test("a bot can finish an upload that LINE has refused early", async () => {
    scene.front.answer = (incoming, response) => {
      incoming.on("error", () => {}).resume();
      response.writeHead(413).end("{}");
    };
    const upload = connect(Number(new URL(scene.gateway.url).port), "127.0.0.1");
    upload.write(`${UPLOAD} HTTP/1.1\r\nhost: x\r\nauthorization: ${scene.gateway.authorization}\r\n`);
    await new Promise((resolve) => upload.write(`content-length: 40000000\r\n\r\n${"x".repeat(4e7)}`, resolve));
    expect(String((await once(upload, "data"))[0])).toMatch(/^HTTP.1.1 413/);
    upload.destroy();
  });

  test("a download that breaks off does not look whole", async () => {
    scene.front.answer = (_, response) => response.write("half", () => response.destroy());
    const reading = scene.gateway.call("GET /v2/bot/message/1/content").then((response) => response.text());
    await expect(reading).rejects.toThrow();
  });

  test("a 401 is repeated once with a new token, unless the body has streamed or the new one fails too", async () => {
    const { gateway, front, line } = await gatewayScene(template, { allow: ALLOW });
    const revoke = () =>
      revokeToken(front.arrived.at(-1)?.headers.authorization?.slice(7) ?? "", {
        lineUrl: line.url,
        channelSecret: SECRET,
      });
    await gateway.reply();
    await revoke();
    expect([await gateway.reply(), front.arrived.length, line.messages.length, front.exchanges]).toEqual([
      200, 3, 2, 2,
    ]);

    front.answer = (request, response) => request.resume().on("end", () => response.writeHead(401).end("{}"));
    expect([(await gateway.call(UPLOAD, ["x".repeat(3e6)])).status, front.arrived.length]).toEqual([401, 4]);
    for (let n = 0; n < 30; n++) expect(await gateway.push()).toBe(401);
    expect([front.arrived.length, front.exchanges]).toEqual([35, 4]);
  });
});

describe("large bodies", () => {
  const bytes = randomBytes(6e6);

  test.each(["its length", "no length"])("an upload with %s arrives before it has ended, and whole", async (kind) => {
    const { gateway, front } = scene;
    front.answer = async (incoming, response) => response.end(hash("sha256", await buffer(incoming)));
    const headers = {
      authorization: gateway.authorization,
      ...(kind === "its length" && { "content-length": bytes.length }),
    };
    const upload = request(gateway.url + UPLOAD.slice(5), { method: "POST", headers });
    upload.write(bytes.subarray(0, 3e6));
    await expect.poll(() => front.arrived.length).toBe(1);
    const [response] = await once(upload.end(bytes.subarray(3e6)), "response");
    expect(String(await buffer(response))).toBe(hash("sha256", bytes));
  });

  test("an upload that the bot breaks off does not look whole to LINE", async () => {
    const { gateway, front } = scene;
    front.answer = (incoming) => incoming.on("error", () => {}).resume();
    const { socket } = gateway.raw(UPLOAD, `transfer-encoding: chunked\r\n\r\n300000\r\n${"x".repeat(0x300000)}\r\n`);
    await expect.poll(() => front.arrived.length).toBe(1);
    socket.destroy();
    await expect.poll(() => [front.arrived[0].destroyed, front.arrived[0].complete]).toEqual([true, false]);
  });

  test("a download arrives whole", async () => {
    const id = scene.line.addContent(CHANNEL_ID, "video/mp4", bytes);
    const response = await scene.gateway.call(`GET /v2/bot/message/${id}/content`);
    expect([response.headers.get("content-type"), bytes.equals(await buffer(response.body))]).toEqual([
      "video/mp4",
      true,
    ]);
  });

  test("a bot that does not read holds LINE back, and one that leaves ends the download", async () => {
    const { gateway, front } = scene;
    let written = 0;
    front.answer = async (_, response) => {
      for (; written < 100; written++) if (!response.write(bytes)) await once(response, "drain");
    };
    const headers = { authorization: gateway.authorization };
    const [response] = await once(request(`${gateway.url}/v2/bot/message/1/content`, { headers }).end(), "response");
    // These give the gateway many turns in which it could read on.
    for (let n = 0; n < 300; n++) await gateway.ops("/healthz");
    expect(written).toBeLessThan(10);
    response.destroy();
    await expect.poll(() => front.arrived[0].socket.destroyed).toBe(true);
  });
});
