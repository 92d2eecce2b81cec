import { validateSignature } from "@line/bot-sdk";
import fc from "fast-check";
import { expect, test } from "vitest";
import { addBotWith, realSigner } from "../../client/real-signer.js";
import { errorOf, postWebhook, SECRET, signatureOf, startBot } from "../../client/scene.js";
import { CHANNEL_ID } from "../../support/site.js";

const MIB = 1024 * 1024;
const BODY = '{"events":[{"text":"สวัสดี 🙏 \\u0e01\\n"}] }';

const { prepared, scene } = await realSigner(async (site) => ({
  receiver: await addBotWith(site, "receiver", { assertions: false }),
  limited: await addBotWith(site, "limited", { webhookRateLimit: "1/1h" }),
  disabled: await addBotWith(site, "disabled", { disabled: true }),
}));

test.each([
  ["Thai", '{"text":"สวัสดีครับ น้ำ นํ้า"}'],
  ["emoji", '{"text":"👨‍👩‍👧 🇹🇭 \u{100078}"}'],
  ["escapes", String.raw`{"text":"\u0e01\ud83d\ude4f \n\t\/\\ \"x\""}`],
  ["spacing and a BOM", '\uFEFF{ "events" : [ ]\r\n}\n'],
  ["nothing", ""],
])("with %s in the body, the verdicts are those of the SDK's validateSignature", async (_, body) => {
  const { signer } = await scene();
  const signature = signatureOf(body);
  const altered = [`${body}\n`, body.normalize("NFKD"), body.replaceAll("\\/", "/"), body.trim(), body.slice(0, -1)];
  for (const each of [body, Buffer.from(body), ...altered]) {
    expect(await signer.verifyWebhook("shop", each, signature)).toBe(validateSignature(each, SECRET, signature));
  }
  expect(await signer.verifyWebhook(CHANNEL_ID, new TextEncoder().encode(body), signature)).toBe(true);
});

test("any bytes verify with their own signature, and with no other's", async () => {
  const { signer } = await scene();
  const bytes = fc.uint8Array({ maxLength: 64 }).map((each) => Buffer.from(each));
  const agrees = fc.asyncProperty(bytes, bytes, async (body, other) => {
    for (const signature of [signatureOf(body), signatureOf(other)]) {
      expect(await signer.verifyWebhook("shop", body, signature)).toBe(validateSignature(body, SECRET, signature));
    }
  });
  await fc.assert(agrees, { seed: 1, numRuns: 40 });
});

test("the middleware lets through signed webhooks alone, up to 4 MiB", async () => {
  const { signer } = await scene();
  const { url, received } = await startBot(signer);
  const replies = [
    await postWebhook(url, BODY),
    await postWebhook(url, "{}".padEnd(4 * MIB)),
    await postWebhook(url, `${BODY} `, signatureOf(BODY)),
    await postWebhook(url, BODY, null),
    await postWebhook(url, "not JSON"),
    await postWebhook(url, "{}".padEnd(4 * MIB + 1)),
  ];
  expect(replies.map(({ status }) => status)).toEqual([200, 200, 401, 401, 400, 413]);
  expect(received).toEqual([JSON.parse(BODY), {}]);
});

test("a client that is limited to webhooks gets the simulator's, and no token", async () => {
  const { signer, line } = await scene(prepared.receiver);
  const { url, received } = await startBot(signer);
  const events = [{ type: "message", message: { type: "text", text: "สวัสดี 🙏" } }];
  expect(await line.sendWebhook(CHANNEL_ID, url, events)).toBe(200);
  expect(received).toMatchObject([{ events }]);
  expect((await errorOf(signer.tokens("shop").get())).hint).toMatch("only verify webhooks");
});

test.each([
  ["secret_not_configured", "bank", undefined],
  ["channel_not_allowed", "other", undefined],
  ["rate_limited", "shop", "limited"],
  ["client_not_allowed", "shop", "disabled"],
] as const)("on %s the middleware answers 503, and tells the hook and not the sender", async (code, channel, who) => {
  const { signer, events } = await scene(who && prepared[who]);
  if (who === "limited") await signer.verifyWebhook("shop", BODY, signatureOf(BODY));
  const { url, received } = await startBot(signer, channel);
  const response = await postWebhook(url, BODY);
  expect([response.status, await response.text()]).toEqual([503, "The signature cannot be verified now.\n"]);
  expect(received).toEqual([]);
  expect(events).toMatchObject([{ type: "webhook_failed", channel, error: { code } }]);
});

test("a refusal that comes before a large body is sent whole is heard, and the next call works", async () => {
  const { signer } = await scene();
  const large = Buffer.alloc(4 * MIB);
  for (const _ of [1, 2, 3]) {
    const error = await errorOf(signer.verifyWebhook("bank", large, signatureOf(large)));
    expect(error.code).toBe("secret_not_configured");
    expect(await signer.verifyWebhook("shop", large, signatureOf(large))).toBe(true);
  }
});

test("when the signer hangs or is gone, the middleware answers 503 under its default timeout", async () => {
  const own = await realSigner();
  const { connect, events } = await own.scene({ webhookTimeoutMs: undefined });
  for (const signal of ["SIGSTOP", "SIGKILL"] as const) {
    own.running.child.kill(signal);
    if (signal === "SIGKILL") await own.running.ended;
    const { url, received } = await startBot(connect());
    expect([(await postWebhook(url, BODY)).status, received]).toEqual([503, []]);
  }
  expect(events).toMatchObject(
    ["timed out", "ECONNREFUSED"].map((cause) => ({ error: { message: expect.stringContaining(cause) } })),
  );
});
