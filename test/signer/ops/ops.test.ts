import { expect, test } from "vitest";
import { faults } from "../../support/faults.js";
import { caller } from "../../support/https.js";
import { serve, setUp } from "../../support/site.js";

test("the ops listener answers probes, and signs nothing", async () => {
  const signer = await serve(await setUp());
  expect(await signer.ops("/healthz")).toEqual({ status: 200, text: "ok\n" });
  expect(await signer.ops("/readyz")).toEqual({ status: 200, text: "ready\n" });
  const attempt = await fetch(`${signer.opsUrl}/v1/assertions`, { method: "POST", body: '{"channel":"shop"}' });
  expect(attempt.status).toBe(404);
});

test("metrics count outcomes under the configuration's names alone", async () => {
  const site = await setUp();
  const signer = await serve(site);
  const bot = caller(signer.url, site.bot);
  await bot.assertion();
  await bot.assertion({ channel: "shop", token_exp: 90_000 });
  await bot.assertion({ channel: "MARKER" });
  await bot.send("GET", "/MARKER");
  await bot.webhook("a", {}, "MARKER");

  expect((await signer.ops("/metrics")).text).not.toContain("MARKER");
  const expected = {
    'assertions_issued_total{client="order-bot",channel="shop"}': 1,
    'refusals_total{client="order-bot",channel="shop",code="token_exp_too_long"}': 1,
    'refusals_total{client="order-bot",channel="",code="channel_not_allowed"}': 2,
    'request_duration_seconds_count{route="assertions"}': 3,
    'key_available{channel="shop"}': 1,
    'expiry_seconds{kind="client",name="order-bot"}': expect.closeTo(90 * 86_400, -3),
    'expiry_seconds{kind="server",name="O=line-signer, OU=signer"}': expect.closeTo(365 * 86_400, -3),
    audit_healthy: 1,
    audit_seq: site.records().length,
    reload_success: 1,
  };
  for (const [series, value] of Object.entries(expected)) expect(await signer.metric(series), series).toEqual(value);
  expect(await signer.metric("audit_free_bytes")).toBeGreaterThan(0);
  expect((await signer.ops("/metrics")).text).toContain('expiry_seconds{kind="ca"');
});

test("a jump of the wall clock is recorded, and does not stretch a rate limit's window", async () => {
  const site = await setUp(({ clients }) => Object.assign(clients["order-bot"], { rateLimit: "1/5m" }));
  const { env, set } = faults();
  const signer = await serve(site, { env });
  const bot = caller(signer.url, site.bot);
  await bot.assertion();
  set({ clock: -960_000 });
  await bot.assertion();
  expect(Number((await bot.assertion()).headers["retry-after"])).toBeLessThanOrEqual(300);
  await expect.poll(() => site.records("clock.jumped")).toMatchObject([{ seconds: -960 }]);
  expect(await signer.metric("clock_jumps_total")).toBe(1);
});
