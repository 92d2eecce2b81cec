/** One channel's block or fault leaves the others working. */
import { createServer, type ServerResponse } from "node:http";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { GATEWAY_LIMITS } from "../../../src/gateway/limits.js";
import { listen, postWebhook, signatureOf } from "../../client/scene.js";
import { type ChannelScene, channelScene, siteWithLoans } from "../../gateway/channel-scene.js";
import { times } from "../../support/load.js";
import { cli } from "../../support/process.js";
import { lacksReleased, releasedMain } from "../../support/released.js";
import { readRecords } from "../../support/site.js";

let template: Awaited<ReturnType<typeof siteWithLoans>>;
let bot: string;
/** While it is a list, the bot of `loans` does not answer. */
let unanswered: ServerResponse[] | undefined;

beforeAll(async () => {
  template = await siteWithLoans();
  bot = await listen(
    createServer(({ url }, response) => (unanswered && url === "/loans" ? unanswered.push(response) : response.end())),
  );
});

describe("with record", () => {
  let scene: ChannelScene;
  beforeAll(async () => {
    const rules = { allow: ["push", "reply", "login"], limits: { reply: "1/1h" }, record: true };
    scene = await channelScene(template, rules, bot);
  });

  test("each call is recorded under its channel, and the signer counts them together", async () => {
    const { shop, loans, site } = scene;
    const reply = async ({ call }: typeof shop) =>
      (await call("POST /v2/bot/message/reply", { replyToken: "r", messages: [{ type: "text", text: "a" }] })).status;
    expect([await shop.push(), await reply(loans), await reply(shop)]).toEqual([200, 200, 429]);
    const channelsOf = (event: string) =>
      readRecords(join(site.auditDir, "calls"))
        .filter((record) => record.event === event)
        .map(({ channel }) => channel);
    expect(channelsOf("call.allowed")).toEqual(["shop", "loans"]);
    await expect.poll(() => channelsOf("gateway.recording").sort()).toEqual(["loans", "shop"]);
  });

  test("the list of customers is complete, and says which channel reached whom", async () => {
    const { loans, site } = scene;
    expect(await loans.push()).toBe(200);
    const { code, stdout } = await cli(["audit", "recipients", site.auditDir, "--client=order-bot", "--csv"]);
    const channelsOfUser = [...stdout.matchAll(/^"U1".*"(\w+)"\r?$/gm)].map(([, channel]) => channel);
    expect([code, channelsOfUser.sort()]).toEqual([0, ["loans", "shop"]]);
  });

  test("a malformed call is recorded under the channel of its stand-in", async () => {
    const { loans, site } = scene;
    expect((await loans.call("GET /v2/bot/%69nfo")).status).toBe(400);
    const findRecord = () => readRecords(join(site.auditDir, "calls")).find(({ reason }) => reason === "malformed");
    await expect.poll(findRecord).toBeDefined();
    expect(findRecord()).toMatchObject({ channel: "loans" });
  });

  test("a bot that hangs has only its part of the webhooks", async () => {
    const { shop, loans } = scene;
    const held: ServerResponse[] = [];
    unanswered = held;
    const sent: Promise<number>[] = [];
    const sendMore = () => {
      sent.push(times(32, () => loans.webhook()).then((statuses) => Math.max(...statuses)));
      return held.filter(({ destroyed }) => !destroyed).length;
    };
    await expect.poll(sendMore, { interval: 100 }).toBeGreaterThanOrEqual(GATEWAY_LIMITS.webhooksAtBot);
    await scene.gateway.printed("stdout", /"channel":"loans".*too many requests at once/);
    await expect.poll(() => shop.webhook()).toBe(200);
    unanswered = undefined;
    for (const response of held) response.end();
    await Promise.all(sent);
  });

  test("a blocked channel stops alone, and the gateway is ready until the last one stops", async () => {
    const { shop, loans, site, gateway } = scene;
    const certs = async () => (await fetch(`${gateway.url}/oauth2/v2.1/certs`)).status;
    site.edit(({ channels }) => Object.assign(channels.shop, { disabled: true }));
    await expect.poll(shop.push, { interval: 100 }).toBe(403);
    await gateway.printed("stderr", /"channel":"shop".*shut out/);
    expect([await loans.push(), await certs()]).toEqual([200, 200]);
    const verify = async ({ token }: typeof shop) =>
      (await fetch(`${gateway.url}/oauth2/v2.1/verify?access_token=${token}`)).status;
    expect([await verify(shop), await verify(loans)]).toEqual([403, 200]);
    const readiness = ["", "?channel=shop", `?channel=${loans.id}`, "?channel=other"];
    expect(await Promise.all(readiness.map((query) => gateway.ops(`/readyz${query}`)))).toEqual([
      "ready\n",
      "not ready: the channel is disabled\n",
      "ready\n",
      "not ready: this gateway has no such channel\n",
    ]);
    expect((await gateway.ops("/metrics")).match(/(?<=^line_signer_gateway_)(welcome|ready).*/gm)).toEqual([
      'welcome{channel="shop"} 0',
      'welcome{channel="loans"} 1',
      'ready{channel="shop"} 0',
      'ready{channel="loans"} 1',
    ]);

    await site.ok("client", "revoke", "order-bot");
    await expect.poll(certs, { interval: 100 }).toBe(403);
    expect([await loans.push(), await gateway.ops("/readyz")]).toEqual([
      403,
      expect.stringMatching(/^not ready: shop: .*; loans: /),
    ]);
  });
});

test("forged webhooks for a channel whose secret the signer lacks leave the budget to the others", async () => {
  const site = template.copy();
  site.edit(({ clients, channels }) => {
    clients["order-bot"].webhookRateLimit = "6/1m";
    channels.loans.secretFile = undefined;
  });
  const { shop, gateway, signer } = await channelScene({ ...template, copy: () => site }, undefined, bot);
  // One by one, or a busy machine would refuse most of them for having waited too long.
  for (let sent = 0; sent < 7; sent++) await postWebhook(`${gateway.webhooks}/loans`, "{}", signatureOf("other"));
  await expect.poll(() => shop.webhook()).toBe(200);
  expect((await signer.ops("/metrics")).text).not.toContain("rate_limited");
});

test.skipIf(lacksReleased()).each(["0.1.0", "0.2.0", "0.3.0"] as const)(
  "a signer of %s serves both",
  async (version) => {
    const { shop, loans } = await channelScene(template, undefined, bot, releasedMain(version));
    for (const { call, webhook } of [shop, loans]) {
      expect((await call("GET /v2/bot/info")).status).toBe(200);
      await expect.poll(() => webhook()).toBe(200);
    }
  },
);
