/** A gateway that is left running: through stops, slow peers and changes at the signer. */
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import { listen, postWebhook, SECRET, signatureOf } from "../../client/scene.js";
import { gatewayScene, lineBehindTls, REPLY, signerScene, siteWithSecret, startGateway } from "../../gateway/scene.js";
import type { Site } from "../../support/site.js";
import { lacks } from "../../support/tools.js";

let template: Site;
beforeAll(async () => {
  template = await siteWithSecret();
});

test("a webhook that the bot answers late is timed and counted; after SIGTERM its reply passes, and no new webhook", async () => {
  const bot = await listen(createServer((_, response) => setTimeout(() => response.end(), 2100)));
  const { gateway } = await gatewayScene(template, undefined, { args: ["--webhook-listen=0", `--forward=${bot}`] });
  await expect.poll(async () => (await postWebhook(gateway.webhooks, "{}")).status).toBe(200);
  await expect.poll(() => gateway.lines().at(-1)?.ms).toBeGreaterThan(2000);
  expect(await gateway.ops("/metrics")).toContain("\nline_signer_gateway_late_webhooks_total 1\n");

  gateway.child.kill("SIGTERM");
  await gateway.printed("stderr", /draining/);
  await sleep(1000);
  await expect(postWebhook(gateway.webhooks, "{}")).rejects.toThrow();
  expect([await gateway.reply(), (await gateway.ended).code]).toEqual([200, 0]);
});

test("a stop waits for a bot whose webhook LINE has given up on, and for a call whose bot has left", async () => {
  const bot = createServer();
  const { gateway, front } = await gatewayScene(template, undefined, {
    args: ["--webhook-listen=0", `--forward=${await listen(bot)}`],
  });
  const sender = request(gateway.webhooks, { method: "POST", headers: { "x-line-signature": signatureOf("{}") } });
  sender.on("error", () => {}).end("{}");
  const [, answer] = await once(bot, "request");
  sender.destroy();
  gateway.child.kill("SIGTERM");
  await gateway.printed("stderr", /draining/);
  await sleep(500);
  expect(await gateway.reply()).toBe(200);
  answer.end();

  const { socket } = gateway.raw("POST /v2/bot/message/reply", "content-length: 2\r\n\r\n{}");
  front.answer = (_, response) => socket.destroy() && setTimeout(() => response.end(), 6000);
  await gateway.ended;
  expect(gateway.lines().at(-1)).toMatchObject({ event: "call", verdict: "allowed", status: 200 });
});

test("a repeat that is refused still says that the first try may have arrived", async () => {
  const { gateway, front, site } = await gatewayScene(template, { allow: ["push"] });
  front.answer = async ({ socket }) => {
    await site.ok("client", "revoke", "order-bot");
    await gateway.printed("stderr", /shut out/);
    socket.destroy();
  };
  const response = await gateway.call("POST /v2/bot/message/push", REPLY, { "x-line-retry-key": randomUUID() });
  expect([response.status, await response.text(), front.arrived.length]).toEqual([
    502,
    expect.stringContaining("may have been sent"),
    1,
  ]);
});

test.skipIf(lacks("openssl"))(
  "a handshake that stalls gives 504, and says that nothing was sent, and uses up no limit",
  async () => {
    const { env } = await signerScene(template, { limits: { reply: "1/1h" } });
    const { relay, ca } = await lineBehindTls(env.LINE_SIGNER_LINE_URL);
    const gateway = await startGateway({ ...env, LINE_SIGNER_LINE_URL: relay.url, NODE_EXTRA_CA_CERTS: ca });
    await gateway.printed("stderr", /got a token/);
    relay.isHolding = true;
    const response = await gateway.call("POST /v2/bot/message/reply", REPLY);
    expect([response.status, await response.text()]).toEqual([
      504,
      expect.stringMatching(/HANDSHAKE_TIMED_OUT.*Nothing was sent/),
    ]);
    await expect.poll(gateway.lines).toMatchObject([{ verdict: "line_timed_out", mayBeSent: false }]);
    relay.isHolding = false;
    expect(await gateway.reply()).toBe(200);
  },
);

test.skipIf(lacks("openssl"))(
  "a certificate of LINE's that is not trusted stops the token, whatever the variables say",
  async () => {
    const { env } = await signerScene(template);
    const { relay } = await lineBehindTls(env.LINE_SIGNER_LINE_URL);
    const gateway = await startGateway({ ...env, LINE_SIGNER_LINE_URL: relay.url, NODE_TLS_REJECT_UNAUTHORIZED: "0" });
    expect(await (await gateway.call("GET /v2/bot/info")).text()).toMatch(/no valid token.*HANDSHAKE_/);
  },
);

test("when the channel's name gets another ID, the earlier channel's token is dropped", async () => {
  const { gateway, site, line } = await gatewayScene(template);
  line.deleteKey(template.channelId, template.kid);
  line.registerKey(line.addChannel({ id: "42", secret: SECRET }).id, template.jwk, template.kid);
  await site.ok("channel", "set", "shop", "--id", "42");
  await gateway.printed("stderr", /"channelId":"42"/);
  expect([await gateway.reply(), line.messages]).toMatchObject([200, [{ channelId: "42" }]]);
});
