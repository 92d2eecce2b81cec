/** Ordinary bots on LINE's own SDKs, behind the gateway, with nothing changed but their settings. */
import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { gatewayScene, siteWithSecret } from "../../gateway/scene.js";
import { freePort } from "../../support/ports.js";
import { start } from "../../support/process.js";
import { CHANNEL_ID } from "../../support/site.js";

const TEXT = "สวัสดี こんにちは 🙏";
const PYTHON = process.env.LINE_SDK_PYTHON ?? "python3";
/** It is on PyPI alone, which a build host may not reach, so this skip is always allowed. */
const lacksPythonSdk = spawnSync(PYTHON, ["-c", "import linebot.v3"]).status !== 0;
if (lacksPythonSdk) process.stderr.write("SKIPPED: the test that needs LINE's SDK for Python (line-bot-sdk)\n");

const eventOf = (message: object, replyToken: string) => ({
  type: "message",
  mode: "active",
  timestamp: 1,
  webhookEventId: replyToken,
  deliveryContext: { isRedelivery: false },
  source: { type: "user", userId: "U1" },
  replyToken,
  message: { quoteToken: "q", ...message },
});

for (const [name, program, isMissing] of [
  ["gateway-bot.mjs", process.execPath, false],
  ["gateway_bot.py", PYTHON, lacksPythonSdk],
] as const) {
  test.skipIf(isMissing)(`${name} takes a webhook, downloads an image and replies`, async () => {
    const PORT = await freePort();
    const args = ["--webhook-listen=0", `--forward=http://127.0.0.1:${PORT}/callback`];
    const { gateway, line } = await gatewayScene(await siteWithSecret(), undefined, { args });
    const script = fileURLToPath(new URL(`../../../docs/examples/${name}`, import.meta.url));
    const bot = start(program, [script], { env: { ...gateway.standIns, LINE_BASE_URL: gateway.url, PORT } });
    await bot.printed("stdout", /Listening/);

    const id = line.addContent(CHANNEL_ID, "image/jpeg", Buffer.alloc(300_000, 0xff));
    const events = [
      eventOf({ type: "text", id: "1", text: TEXT }, "r1"),
      eventOf({ type: "image", id, contentProvider: { type: "line" } }, "r2"),
    ];
    await expect.poll(() => line.sendWebhook(CHANNEL_ID, gateway.webhooks, events)).toBe(200);
    await expect
      .poll(() => Object.fromEntries(line.messages.map(({ replyToken, messages }) => [replyToken, messages[0].text])))
      .toEqual({ r1: TEXT, r2: "300000 bytes" });
  });
}
