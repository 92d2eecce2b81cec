/** What the security team decides at the signer, and what the gateway then does. */
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { WATCH_PATH } from "../../../src/shared/protocol.js";
import { HELLO, listen, postWebhook } from "../../client/scene.js";
import {
  expectReplies,
  gatewayScene,
  lineBehindTls,
  REPLY,
  type Scene,
  signerScene,
  siteWithSecret,
  startGateway,
} from "../../gateway/scene.js";
import { caller } from "../../support/https.js";
import { times } from "../../support/load.js";
import { certificate } from "../../support/pki.js";
import { lacksReleased, releasedMain } from "../../support/released.js";
import { tempFolder } from "../../support/scratch.js";
import { botFiles, type Loose, type Site, serve } from "../../support/site.js";
import { lacks } from "../../support/tools.js";

let template: Site;
beforeAll(async () => {
  template = await siteWithSecret();
});

const ofBot = (fields: object) => (settings: Loose) => Object.assign(settings.clients["order-bot"], fields);

describe("one gateway through change after change", () => {
  let scene: Scene;
  beforeAll(async () => {
    scene = await gatewayScene(template);
    writeFileSync(join(scene.site.dir, "other.crt"), (await certificate("Other", { ca: true })).pem);
  });

  test.each<[string, (settings: Loose) => unknown]>([
    ["a disabled client", ofBot({ disabled: true })],
    ["a disabled channel", ({ channels }) => Object.assign(channels.shop, { disabled: true })],
    ["a withdrawn grant", ofBot({ channels: [] })],
    ["a client that may only verify webhooks", ofBot({ assertions: false })],
    ["a narrower allow", ofBot({ gateway: { allow: "push" } })],
    ["a narrower allow in a file that is not valid", ofBot({ gateway: { allow: "push" }, colour: "red" })],
    ["a certificate that the handshake refuses", ({ tls }) => Object.assign(tls, { clientCa: "other.crt" })],
  ])("%s stops the calls, and they resume by themselves with the same token", async (_, change) => {
    const { site, front } = scene;
    const before = site.settings();
    await expectReplies(scene, 200);
    site.edit(change);
    await expectReplies(scene, 403);
    site.edit((settings) => Object.assign(settings, before));
    await expectReplies(scene, 200);
    expect(front.exchanges).toBe(1);
  });
});

test("a signer that comes back and refuses the handshake stops the calls", async () => {
  const scene = await gatewayScene(template);
  const { site, signer } = scene;
  await signer.stop();
  writeFileSync(join(site.dir, "other.crt"), (await certificate("Other", { ca: true })).pem);
  site.edit((settings) => {
    settings.listen = new URL(signer.url).host;
    settings.tls.clientCa = "other.crt";
  });
  await serve(site);
  await expectReplies(scene, 403);
});

test("a call whose body is held back until after the revocation does not reach LINE", async () => {
  const scene = await gatewayScene(template, { allow: ["reply", "audience"] });
  const { site, gateway, front } = scene;
  const body = JSON.stringify(REPLY);
  front.answer = (request, response) =>
    request
      .on("error", () => {})
      .resume()
      .on("end", () => response.end());
  const small = gateway.raw("POST /v2/bot/message/reply", `content-length: ${body.length + 1}\r\n\r\n${body}`);
  const large = gateway.raw("POST /v2/bot/audienceGroup/upload", `content-length: 3000001\r\n\r\n${" ".repeat(3e6)}`);
  await expect.poll(() => front.arrived.length).toBe(1);
  await site.ok("client", "revoke", "order-bot");
  await gateway.printed("stderr", /shut out/);
  for (const { socket } of [small, large]) socket.write(" ");
  expect([await small.status, await large.status]).toEqual([403, 403]);
  expect(front.arrived.map(({ complete }) => complete)).toEqual([false]);
  expect(await gateway.ops("/readyz")).toContain("not ready: the client or its certificate is revoked");
});

test.skipIf(lacks("openssl"))(
  "a call that still waits for its connection to LINE is not sent after the revocation",
  async () => {
    const { env, site } = await signerScene(template);
    const { relay, ca } = await lineBehindTls(env.LINE_SIGNER_LINE_URL);
    const gateway = await startGateway({ ...env, LINE_SIGNER_LINE_URL: relay.url, NODE_EXTRA_CA_CERTS: ca });
    await gateway.printed("stderr", /got a token/);
    relay.isHolding = true;
    const waiting = gateway.reply();
    await expect.poll(() => relay.held).toBe(1);
    await site.ok("client", "revoke", "order-bot");
    expect(await waiting).toBe(403);
  },
);

test("a gateway that is draining still obeys a revocation", async () => {
  const bot = createServer();
  const args = ["--webhook-listen=0", `--forward=${await listen(bot)}`];
  const scene = await gatewayScene(template, undefined, { args });
  void postWebhook(scene.gateway.webhooks, "{}").catch(() => {});
  await once(bot, "request");
  scene.gateway.child.kill("SIGTERM");
  await scene.gateway.printed("stderr", /draining/);
  scene.site.edit(ofBot({ disabled: true }));
  await expectReplies(scene, 403);
});

test("limits are counted for each group or call, and a change to them is on record", async () => {
  const rules = { allow: ["reply", "push"], limits: { push: "2/1h" } };
  const { gateway, site, setRules, line } = await gatewayScene(template, rules);
  expect((await times(5, gateway.push)).sort()).toEqual([200, 200, 429, 429, 429]);
  const refused = await gateway.call("POST /v2/bot/message/push", HELLO);
  expect(Number(refused.headers.get("retry-after"))).toBeGreaterThan(3000);
  expect([await gateway.reply(), line.messages.length]).toEqual([200, 3]);

  setRules({ ...rules, limits: { "POST /v2/bot/message/reply": "1/1h" } });
  await expect.poll(gateway.push).toBe(200);
  expect([await gateway.reply(), await gateway.reply()]).toEqual([200, 429]);
  expect(site.records("config.changed").at(-1)).toMatchObject({
    client: "order-bot",
    before: { gateway: { limits: { push: { max: 2 } } } },
    after: { gateway: { limits: { "POST /v2/bot/message/reply": { max: 1 } } } },
  });
});

test.each(["SIGTERM", "SIGKILL", "SIGSTOP"] as const)("%s to the signer is no revocation", async (signal) => {
  const scene = await gatewayScene(template, { allow: ["reply", "push"] });
  const { gateway, signer, site } = scene;
  signer.child.kill(signal);
  await gateway.printed("stderr", /does not answer, so the last rules stay/);
  expect([await gateway.push(), await gateway.ops("/readyz")]).toEqual([200, "ready\n"]);
  expect(await gateway.ops("/metrics")).toContain("\nline_signer_gateway_signer_up 0");
  expect(gateway.output.stderr).not.toContain("shut out");

  await signer.stop("SIGKILL");
  site.edit((settings) => Object.assign(settings, { listen: new URL(signer.url).host }));
  site.edit(ofBot({ disabled: true }));
  await serve(site);
  await expectReplies(scene, 403);
});

test("with maxOffline, a gateway stops while no signer answers, and resumes when one does", async () => {
  const scene = await gatewayScene(template, { maxOffline: "5s" });
  const { site, signer, gateway } = scene;
  await signer.stop();
  await expectReplies(scene, 503);
  expect(await (await gateway.call("POST /v2/bot/message/reply", REPLY)).text()).toContain("maxOffline");
  expect(await gateway.ops("/readyz")).toContain("maxOffline");
  site.edit((settings) => Object.assign(settings, { listen: new URL(signer.url).host }));
  await serve(site);
  await expectReplies(scene, 200);
});

test("a gateway that lost its token in an outage sends the reply to the first webhook after it", async () => {
  const bot = await listen(createServer((_, response) => response.end()));
  const { site, signer, gateway, front } = await gatewayScene(template, undefined, {
    args: ["--webhook-listen=0", `--forward=${bot}`],
  });
  await signer.stop();
  await gateway.printed("stderr", /the signer does not answer/);
  front.answer = (_, response) => response.writeHead(401).end();
  expect(await gateway.reply()).toBe(401);
  front.answer = undefined;
  expect([await gateway.reply(), await gateway.reply()]).toEqual([503, 503]);
  site.edit((settings) => Object.assign(settings, { listen: new URL(signer.url).host }));
  await serve(site);
  await expect.poll(async () => (await postWebhook(gateway.webhooks, "{}")).status).toBe(200);
  expect(await gateway.reply()).toBe(200);
});

test("a block stops a gateway's calls and webhooks, and a redeploy does not resume them", async () => {
  let delivered = 0;
  const bot = createServer((_, response) => response.end(String(delivered++)));
  const scene = await gatewayScene(
    template,
    { allow: ["reply"] },
    { args: ["--webhook-listen=0", `--forward=${await listen(bot)}`] },
  );
  const { site, gateway } = scene;
  const before = site.settings();
  await site.ok("channel", "disable", "shop", "--webhooks");
  site.edit((settings) => Object.assign(settings, before, { blocked: [] }));
  await site.caughtUp();
  expect([(await postWebhook(gateway.webhooks, "{}")).status, delivered]).toEqual([503, 0]);
  await expectReplies(scene, 403);
  await site.ok("channel", "enable", "shop");
  await expectReplies(scene, 200);
  expect([(await postWebhook(gateway.webhooks, "{}")).status, delivered]).toEqual([200, 1]);
});

test.skipIf(lacksReleased()).each(["--max-offline=1m", "--links=none", "--approved=push=none"])(
  "a gateway of version 0.2.0 sends nothing once its client has %s, and says why",
  async (rule) => {
    const scene = await gatewayScene(template);
    const gateway = await startGateway(scene.env, [], undefined, releasedMain("0.2.0"));
    await expectReplies({ ...scene, gateway }, 200);
    await scene.site.ok("client", "set", "order-bot", rule);
    await expectReplies({ ...scene, gateway }, 403);
    await gateway.printed("stderr", /too old.*Upgrade/);
    await expectReplies(scene, 200);
  },
);

test.skipIf(lacksReleased())("a signer of version 0.2.0 confirms no rule that it does not know", async () => {
  const site = template.copy();
  await serve(site, { main: releasedMain("0.2.0") });
  const { code, stderr } = await site.run(["client", "set", "order-bot", "--links=none"]);
  expect([code, stderr]).toEqual([1, expect.stringContaining("knows no links")]);
});

test("a gateway that has never reached the signer sends nothing, and says why", async () => {
  const { env, signer, front } = await signerScene(template);
  await signer.stop();
  const gateway = await startGateway(env);
  expect([await gateway.reply(), front.arrived]).toEqual([503, []]);
  expect(await gateway.ops("/readyz")).toContain("the signer has not answered yet");
});

test("a minute's questions from 100 gateways use no budget, and add no record each, also once revoked", async () => {
  const site = template.copy();
  site.edit(ofBot({ rateLimit: "2/1h" }));
  const signer = await serve(site);
  const bot = caller(signer.url, site.bot);
  const ask = async (rounds: number) => {
    const statuses = new Set<number>();
    for (let n = 0; n < rounds; n++)
      await times(20, async () => statuses.add((await bot.send("GET", WATCH_PATH)).status));
    return [...statuses];
  };
  expect(await ask(250)).toEqual([200]);
  expect([(await bot.identity()).status, (await bot.assertion()).status]).toEqual([200, 200]);
  await site.ok("client", "revoke", "order-bot");
  expect(await ask(5)).toEqual([403]);
  await signer.stop();
  expect(site.records("request.refused")).toEqual([]);
  expect(site.records("request.summary").reduce((sum, { count }) => sum + count, 0)).toBe(100);
});

test("client add takes --allow, and refuses what can never be allowed", async () => {
  const site = template.copy();
  const out = tempFolder();
  const add = (allow: string) =>
    site.run(["client", "add", "new", "--channel", "shop", "--out", out, "--allow", allow]);
  for (const [allow, cause] of [
    ["reply,pushh", "one of reply, profile"],
    ["POST /oauth2/v2.1/token", "OAuth endpoints can never be allowed"],
    ["POST /v2/{x}/accessToken", "one of reply"],
    ["GET /v2/bot/../oauth/verify", "one of reply"],
  ]) {
    expect(await add(allow)).toMatchObject({ code: 2, stderr: expect.stringContaining(cause) });
  }
  expect((await add("Reply, post /v2/bot/user/{id}/linkToken")).code).toBe(0);
  const { url } = await serve(site);
  expect((await caller(url, botFiles(out)).identity()).body.gateway).toEqual({
    allow: ["reply", "POST /v2/bot/user/{id}/linkToken"],
    limits: {},
  });
});

test("on SIGTERM it finishes the calls in flight, and exits 0", async () => {
  const { gateway, front } = await gatewayScene(template);
  front.answer = async (_, response) => {
    gateway.child.kill("SIGTERM");
    await gateway.printed("stderr", /draining/);
    response.end("{}");
  };
  const closed = once(gateway.child, "close");
  expect([await gateway.reply(), (await closed)[0], gateway.lines()]).toMatchObject([200, 0, [{ status: 200 }]]);
});

describe.skipIf(lacksReleased())("with a signer of version 0.1.0", () => {
  test("the default groups apply, and a revocation stops them", async () => {
    const scene = await gatewayScene(template, undefined, { main: releasedMain() });
    expect([await scene.gateway.reply(), await scene.gateway.push()]).toEqual([200, 403]);
    await scene.site.run(["client", "revoke", "order-bot"]);
    await expectReplies(scene, 403);
  });
});
