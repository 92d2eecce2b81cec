// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the blanks of approved messages
import { hash } from "node:crypto";
import { once } from "node:events";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { text as textOf } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import { HELLO } from "../../client/scene.js";
import { gatewayScene, type Scene, siteWithSecret } from "../../gateway/scene.js";
import { type Loose, type Site, serve } from "../../support/site.js";
import { callsIn } from "../calls/scene.js";

const BANK = "https://bank.example.com";
const RECEIPT = JSON.stringify({ type: "text", text: "You received ${amount} baht" });
const text = (words: string) => ({ type: "text", text: words });
const fileIn = (site: Site, name: string) => join(dirname(site.config), name);

let template: Site;
beforeAll(async () => {
  template = await siteWithSecret();
  writeFileSync(fileIn(template, "receipt.json"), RECEIPT);
  writeFileSync(
    fileIn(template, "paid.json"),
    JSON.stringify(text("Paid at ${name:40}, see https://help.example.net")),
  );
});

const say = ({ gateway }: Pick<Scene, "gateway">, kind: string, words: string) =>
  gateway.call(`POST /v2/bot/message/${kind}`, { to: HELLO.to, replyToken: "r1", messages: [text(words)] });
const statusOf = async (...args: Parameters<typeof say>) => (await say(...args)).status;

/** Notes each body as LINE gets it. */
function noteBodies({ front }: Scene) {
  const bodies: string[] = [];
  front.answer = async (request, response) => {
    bodies.push(await textOf(request));
    response.end("{}");
  };
  return bodies;
}

describe("with both rules", () => {
  const SINGLES = ["POST /v2/bot/coupon", "POST /liff/v1/apps", "PUT /liff/v1/apps/{id}", "POST /bot/pnp/push"];
  const NEWER = [
    "POST /v2/bot/message/pnp/templated/push",
    "POST /message/v3/notifier/send",
    "POST /v2/bot/message/newer/templated/push",
  ];
  let scene: Scene;
  let bodies: string[];
  beforeAll(async () => {
    const allow = ["reply", "push", "multicast", "broadcast", "rich-menu", ...SINGLES, ...NEWER];
    scene = await gatewayScene(template, { allow, links: [BANK], approved: { push: "receipt.json" } });
    bodies = noteBodies(scene);
  });
  const post = (body: string | Buffer, headers = {}, path = "/v2/bot/message/reply") =>
    fetch(scene.gateway.url + path, {
      method: "POST",
      headers: { authorization: scene.gateway.authorization, ...headers },
      body,
    });

  test("a refusal names the place and what to ask for, and the log has no word of the message", async () => {
    const before = bodies.length;
    const [link, push] = [await say(scene, "reply", "Secret evil.com/secret"), await say(scene, "push", "Secret")];
    expect([link.status, push.status, bodies.length]).toEqual([403, 403, before]);
    expect(await link.text()).toMatch(/messages\[0\]\.text.*https:\/\/evil\.com.*gateway\.links/);
    expect(await push.text()).toMatch(/messages\[0\]\.text.*receipt\.json.*gateway\.approved\.push/);
    await expect
      .poll(() => scene.gateway.lines().slice(-2))
      .toMatchObject([
        { verdict: "link_not_allowed", place: "messages[0].text", host: "evil.com" },
        { verdict: "not_approved", place: "messages[0].text" },
      ]);
    expect(JSON.stringify(scene.gateway.output)).not.toMatch(/secret\b.*evil|\/secret/i);
    expect(await scene.gateway.ops("/metrics")).toMatch(/refusals_total\{reason="not_approved"\} 1/);
  });

  test.each(["reply", "multicast", "broadcast", "narrowcast", "push"])("%s and its validate agree", async (kind) => {
    for (const route of [kind, `validate/${kind}`]) {
      const words = ["You received 5 baht", `See ${BANK}/a`, "See evil.com"];
      const statuses = await Promise.all(words.map((each) => statusOf(scene, route, each)));
      expect(statuses).toEqual([200, kind === "push" ? 403 : 200, 403]);
    }
  });

  test.each([
    ["POST /v2/bot/richmenu", (uri: string) => ({ areas: [{ action: { type: "uri", uri } }] })],
    ["POST /v2/bot/richmenu/validate", (chatBarText: string) => ({ chatBarText })],
    ["POST /v2/bot/coupon", (usageCondition: string) => ({ usageCondition })],
    ["POST /liff/v1/apps", (url: string) => ({ view: { type: "full", url } })],
    ["PUT /liff/v1/apps/1650000001-AbCd", (url: string) => ({ view: { url } })],
    [NEWER[0], (url: string) => ({ body: { buttons: [{ url }] } })],
    [NEWER[2], (url: string) => ({ body: { buttons: [{ url }] } })],
    [`${NEWER[1]}?target=service`, (btn1_url: string) => ({ params: { btn1_url } })],
  ])("%s is judged", async (call, bodyWith) => {
    const statusWith = async (url: string) => (await scene.gateway.call(call, bodyWith(url))).status;
    expect([await statusWith(BANK), await statusWith("https://evil.com")]).toEqual([200, 403]);
  });

  test("a menu's picture is not judged", async () => {
    const reply = await post("evil.com", { "content-type": "image/png" }, "/v2/bot/richmenu/richmenu-1a/content");
    expect([reply.status, bodies.at(-1)]).toEqual([200, "evil.com"]);
  });

  test("LINE gets what was judged: each field once, in UTF-8", async () => {
    const doubled = '\uFEFF{"messages": [{"type": "text", "text": "evil.com", "t\\u0065xt": "+AGU-สวัสดี"}]}';
    expect((await post(doubled, { "content-type": "application/json; charset=utf-7" })).status).toBe(200);
    expect(bodies.at(-1)).toBe('{"messages":[{"type":"text","text":"+AGU-สวัสดี"}]}');
    expect(scene.front.arrived.at(-1)?.headers["content-type"]).toBe("application/json");
  });

  const HONEST = JSON.stringify({ messages: [text("Hello")] });
  test.each([
    ["an escaped link", '{"messages":[{"text":"evil\\u002ecom"}]}', "not allowed"],
    ["a link in the field that counts", '{"messages":[{"text":"Hi","text":"evil.com"}]}', "not allowed"],
    ["gzip", gzipSync(HONEST), "not UTF-8"],
    ["UTF-16", Buffer.from(HONEST, "utf16le"), "not JSON"],
    ["an overlong dot", Buffer.from('{"text":"evil\xc0\xaecom"}', "latin1"), "not UTF-8"],
    ["a form", "messages=evil.com", "not JSON"],
    ["two documents", HONEST + HONEST, "not JSON"],
    ["a number that would be rounded", '{"recipient":{"audienceGroupId":9007199254740993}}', "too large"],
    ["great depth", "[".repeat(30_000) + "]".repeat(30_000), "levels deep"],
    ["2 MB of brackets", "[".repeat(2_000_000), "values"],
    ["a text of 1 MB", JSON.stringify({ text: "a.".repeat(500_000) }), "characters"],
    ["3 MB", " ".repeat(3_000_000) + HONEST, "over 2 MB"],
  ])("%s is refused", async (_, body, words) => {
    const before = scene.front.arrived.length;
    const reply = await post(body);
    expect([reply.status, await reply.text()]).toEqual([403, expect.stringContaining(words)]);
    expect(scene.front.arrived.length).toBe(before);
  });

  test("an honest body of 2 MB passes", async () => {
    const body = JSON.stringify({ messages: Array(400).fill(text(`${BANK}/a `.repeat(180))) });
    expect([(await post(body)).status, bodies.at(-1) === body]).toEqual([200, true]);
  });
});

describe("with every rule, and one on trial", () => {
  let scene: Scene;
  let bodies: string[];
  beforeAll(async () => {
    scene = await gatewayScene(template, {
      allow: ["reply", "push", "multicast"],
      links: [BANK],
      contacts: ["@ourbank"],
      approved: { push: "paid.json", multicast: "paid.json" },
      trial: ["approved.multicast"],
      record: true,
    });
    bodies = noteBodies(scene);
  });
  const lastLine = () => scene.gateway.lines().at(-1);

  test("LINE gets a name made harmless, and the call log has the hosts that were sent", async () => {
    expect(await statusOf(scene, "push", "Paid at AMAZON.COM 081-234-5678, see https://help.example.net")).toBe(200);
    expect(JSON.parse(bodies.at(-1) ?? "").messages).toEqual([
      text("Paid at AMAZON COM xxx-xxx-xxxx, see https://help.example.net"),
    ]);
    expect(callsIn(scene.site.auditDir).at(-1)).toMatchObject({ hosts: ["help.example.net"], approved: ["paid.json"] });
  });

  test("a number to call is refused, and reaches no log", async () => {
    const reply = await say(scene, "reply", "Add @ourbank or call 081-234-5678");
    expect([reply.status, await reply.text()]).toEqual([403, expect.stringContaining("gateway.contacts")]);
    await expect.poll(lastLine).toMatchObject({ verdict: "contact_not_allowed", place: "messages[0].text" });
    expect(JSON.stringify(scene.gateway.output)).not.toContain("234-5678");
  });

  test("the rule on trial reports, and the others still refuse", async () => {
    expect(await statusOf(scene, "multicast", "Hello")).toBe(200);
    await expect.poll(lastLine).toMatchObject({ verdict: "allowed", trial: [{ verdict: "not_approved" }] });
    expect(await statusOf(scene, "multicast", "Hello evil.com")).toBe(403);
    await expect.poll(lastLine).toMatchObject({ verdict: "link_not_allowed", host: "evil.com" });
    expect(await statusOf(scene, "push", "Hello")).toBe(403);
  });
});

test("from no rules, through a trial, to enforcing them, by the manual's commands", async () => {
  const scene = await gatewayScene(template, { allow: ["reply", "push"] });
  const { site, gateway } = scene;
  const page = readFileSync(new URL("../../../docs/message-rules.md", import.meta.url), "utf8");
  const commands = [...page.matchAll(/^ *line-signer (client set .*)$/gm)].map(([, words]) =>
    words.replaceAll("'", "").split(" "),
  );
  writeFileSync(fileIn(site, "receipt.json"), /```json\n([^`]*)```/.exec(page)?.[1] ?? "");
  const [trial, widen, enforce, tryContacts] = commands;
  expect((await site.ok("check")).stderr).toContain("can push any message");

  expect((await site.ok(...trial)).stderr).toContain("refuse NOTHING");
  await expect.poll(() => gateway.ops("/metrics")).toMatch(/^line_signer_gateway_trial 1$/m);
  expect((await site.ok("check")).stderr).toContain("refuse NOTHING");
  expect((await site.ok("status")).stdout).toMatch(/On trial +order-bot/);
  expect([await statusOf(scene, "reply", "a.example.net b.example.net"), await statusOf(scene, "push", "Hi")]).toEqual([
    200, 200,
  ]);
  await expect
    .poll(() => gateway.lines().slice(-2))
    .toMatchObject([
      { verdict: "allowed", trial: [{ host: "a.example.net" }, { host: "b.example.net" }] },
      { verdict: "allowed", trial: [{ verdict: "not_approved" }] },
    ]);
  expect(await gateway.ops("/metrics")).toContain(
    'trial_refusals_total{reason="link_not_allowed",host="a.example.net"} 1',
  );

  await site.ok(...widen);
  expect((await site.ok(...enforce)).stdout).toMatch(/In force.*A gateway follows/s);
  await expect.poll(() => statusOf(scene, "reply", "a.example.net")).toBe(403);
  expect([await statusOf(scene, "reply", BANK), await statusOf(scene, "push", "Hi")]).toEqual([200, 403]);
  expect(await statusOf(scene, "push", "You received 1,250.50 baht from Somchai.")).toBe(200);
  expect((await site.ok("check")).stderr).not.toContain("clients.order-bot.gateway");

  await site.ok(...tryContacts);
  await expect.poll(() => gateway.ops("/metrics")).toMatch(/^line_signer_gateway_trial 1$/m);
  const during = [await statusOf(scene, "reply", "081-234-5678"), await statusOf(scene, "reply", "a.example.net")];
  expect(during).toEqual([200, 403]);

  await site.ok("client", "set", "order-bot", "--links", "any", "--approved", "push=any");
  await expect.poll(() => statusOf(scene, "push", "a.example.net")).toBe(200);
});

test("a changed file is loaded and recorded with its hash, and one that does not load approves nothing", async () => {
  const scene = await gatewayScene(template, { allow: "push", approved: { push: "receipt.json" } });
  const file = fileIn(scene.site, "receipt.json");
  expect(await statusOf(scene, "push", "You received 5 baht")).toBe(200);
  const changed = JSON.stringify([text("Thank you"), text("Bye")]);
  writeFileSync(file, changed);
  await expect.poll(() => statusOf(scene, "push", "You received 5 baht")).toBe(403);
  expect(await statusOf(scene, "push", "Bye")).toBe(200);
  expect((await scene.site.ok("audit", "search", "--event", "config", "--json")).stdout).toContain(
    hash("sha256", changed),
  );

  for (const spoil of [() => writeFileSync(file, changed.slice(0, -2)), () => rmSync(file)]) {
    spoil();
    await expect.poll(() => statusOf(scene, "push", "Bye")).toBe(403);
    expect(await scene.site.run(["status"])).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("receipt.json"),
    });
    writeFileSync(file, changed);
    await expect.poll(() => statusOf(scene, "push", "Bye")).toBe(200);
  }
});

test("status sees a replica whose file is older", async () => {
  const [here, there] = [template.copy(), template.copy()];
  for (const site of [here, there])
    site.edit(({ clients }) =>
      Object.assign(clients["order-bot"], { gateway: { approved: { reply: "receipt.json" } } }),
    );
  const { opsUrl } = await serve(there);
  await here.ok("status", "--ops", opsUrl);
  writeFileSync(fileIn(here, "receipt.json"), "[]");
  expect(await here.run(["status", "--ops", opsUrl])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("receipt.json differs"),
  });
});

test("beside a mistake in signer.yaml, a narrower rule is confirmed and a wider one waits", async () => {
  const scene = await gatewayScene(template, {
    allow: ["reply", "push"],
    links: [BANK],
    approved: { push: "receipt.json" },
  });
  scene.site.edit((config: Loose) => Object.assign(config, { assertionTTL: "5m" }));
  const links = `${BANK}/help,https://new.example.com`;
  const { stdout } = await scene.site.ok(
    "client",
    "set",
    "order-bot",
    "--links",
    links,
    "--approved",
    "push=none",
    "--no-trial",
  );
  expect(stdout).toContain("What it grants waits for a valid file");
  await expect.poll(() => statusOf(scene, "reply", BANK)).toBe(403);
  const others = [
    say(scene, "reply", `${BANK}/help`),
    say(scene, "reply", "new.example.com"),
    say(scene, "push", "You received 5 baht"),
  ];
  expect((await Promise.all(others)).map(({ status }) => status)).toEqual([200, 403, 403]);

  await scene.site.run(["client", "set", "order-bot", "--trial"]);
  expect((await scene.site.run(["status"])).stdout).not.toContain("On trial");
});

test("a body that was held back is judged by the rules in force when it ends", async () => {
  const scene = await gatewayScene(template);
  const body = JSON.stringify({ replyToken: "r1", messages: [text("evil.com")] });
  const held = scene.gateway.raw(
    "POST /v2/bot/message/reply",
    `content-length: ${body.length}\r\n\r\n${body.slice(0, -1)}`,
  );
  await scene.site.ok("client", "set", "order-bot", "--links", "none");
  await expect.poll(() => statusOf(scene, "reply", "evil.com")).toBe(403);
  held.socket.write("}");
  expect(await held.status).toBe(403);
});

test("calls that wait for their turn at LINE are judged again when the rules change", async () => {
  const scene = await gatewayScene(template, { links: ["https://evil.com", BANK] });
  const release = new EventTarget();
  const released = once(release, "go");
  const bodies: string[] = [];
  scene.front.answer = async (request, response) => {
    bodies.push(await textOf(request));
    await released;
    response.end("{}");
  };
  const first = Array.from({ length: 128 }, () => statusOf(scene, "reply", "Hello"));
  await expect.poll(() => bodies.length).toBe(128);
  const waiting = [statusOf(scene, "reply", "evil.com"), statusOf(scene, "reply", BANK)];
  scene.setRules({ links: [BANK] });
  await scene.gateway.printed("stderr", /"links":\["https:\/\/bank/);
  release.dispatchEvent(new Event("go"));
  expect(await Promise.all(waiting)).toEqual([403, 200]);
  expect([new Set(await Promise.all(first)), bodies.join().includes("evil")]).toEqual([new Set([200]), false]);
});

describe("check", () => {
  const checked = (gateway: object, content = RECEIPT) => {
    const site = template.copy();
    writeFileSync(fileIn(site, "receipt.json"), content);
    site.edit(({ clients }) => Object.assign(clients["order-bot"], { gateway }));
    return site.run(["check", "--files-only"]);
  };
  const approved = { push: "receipt.json" };

  test.each([
    [{ allow: ["POST /v2/bot/message/narrowcast"] }, "can broadcast any message"],
    [{ allow: ["push", "multicast"], links: [], approved }, "but multicast is not"],
    [{ allow: ["rich-menu"], links: [] }, "menu's picture"],
    [{ allow: ["webhook-settings"], approved }, "another server"],
    [{ allow: ["push", "POST /v2/bot/coupon"], approved }, "is not held"],
  ])("warns of %j", async (gateway, words) => {
    expect(await checked(gateway)).toMatchObject({ code: 0, stderr: expect.stringContaining(words) });
  });

  test("warns of a blank for any text", async () => {
    expect((await checked({ approved }, JSON.stringify(text("${text:9}")))).stderr).toContain("phone number");
  });

  test.each([
    [{ links: ["https://liff.line.me"] }, RECEIPT, "shares that host"],
    [{ links: null }, RECEIPT, "a list"],
    [{ approved: { narrowcast: "receipt.json" } }, RECEIPT, "unknown field"],
    [{ approved }, '{"type": "text",\n"text": "Hello", "text": "evil.com"}', "names a field twice"],
    [{ approved }, '{"type": "text",\n"text": "Hello",}', "not JSON at line 2"],
    [{ approved }, JSON.stringify(text("https://${id}.example.com")), "text has a blank in a link's"],
    [{ approved }, " ".repeat(300_000), "larger than"],
  ])("refuses %j (%#)", async (gateway, content, words) => {
    expect(await checked(gateway, content)).toMatchObject({ code: 1, stderr: expect.stringContaining(words) });
  });

  test("client set saves nothing for a file that does not load", async () => {
    const site = template.copy();
    const before = readFileSync(site.config, "utf8");
    expect((await site.run(["client", "set", "order-bot", "--approved", "push=missing.json"])).code).toBe(1);
    expect(readFileSync(site.config, "utf8")).toBe(before);
  });
});

test("a client's files may fill 512 KiB, and one beyond that approves nothing", async () => {
  const site = await siteWithSecret();
  const wordsOf = (index: number) => `${index} ${"あ".repeat(1750)}`;
  const files = Array.from({ length: 100 }, (_, index) => `m${index}.json`);
  for (const [index, file] of files.entries()) writeFileSync(fileIn(site, file), JSON.stringify(text(wordsOf(index))));
  const scene = await gatewayScene(site, { allow: "push", approved: { push: files } });
  expect([await statusOf(scene, "push", wordsOf(98)), await statusOf(scene, "push", wordsOf(99))]).toEqual([200, 403]);
  expect((await scene.site.run(["status"])).stdout).toContain("over 512 KiB");
});
