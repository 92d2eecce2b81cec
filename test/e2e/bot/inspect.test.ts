import { expect, test } from "vitest";
import { realSigner } from "../../client/real-signer.js";
import { HELLO } from "../../client/scene.js";

test("inspect shows what a token left at LINE, changes nothing, and fails on another webhook URL", async () => {
  const { signer, line, command } = await (await realSigner()).scene();
  const inspect = async (...args: string[]) => {
    const { code, stdout } = await command(["inspect", "--json", ...args]);
    return { code, ...JSON.parse(stdout) };
  };
  const expected = ["--expect-webhook", "https://bot.example/callback"];
  expect(await inspect(...expected)).toEqual({
    code: 1,
    channel: "shop",
    webhook: { url: null, active: false },
    defaultRichMenu: { id: null, setElsewhere: false },
    validTokens: 0,
    messagesThisMonth: 0,
    webhookAsExpected: false,
  });

  const headers = { authorization: `Bearer ${await signer.tokens("shop").get()}`, "content-type": "application/json" };
  const call = (method: string, path: string, body = {}) =>
    fetch(`${line.url}/v2/bot/${path}`, { method, headers, body: JSON.stringify(body) });
  await call("PUT", "channel/webhook/endpoint", { endpoint: expected[1] });
  await call("POST", "user/all/richmenu/richmenu-1");
  await call("POST", "message/push", HELLO);
  const found = { defaultRichMenu: { id: "richmenu-1" }, validTokens: 1, messagesThisMonth: 1 };
  expect(await inspect(...expected)).toMatchObject({ code: 0, ...found });

  await call("PUT", "channel/webhook/endpoint", { endpoint: "https://intruder.example/\u001b[2J" });
  expect(await inspect()).toMatchObject({ code: 0, ...found });
  const { code, stdout } = await command(["inspect", ...expected]);
  expect([code, stdout]).toEqual([1, expect.stringContaining("https://intruder.example/\\u001b[2J (active)")]);
});
