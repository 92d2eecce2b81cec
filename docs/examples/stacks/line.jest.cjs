const { echo, signer } = require("./dist/line.js");

test("the bot echoes a text, with no signer at hand", async () => {
  jest.spyOn(signer, "verifyWebhook").mockResolvedValue(true);
  jest.spyOn(signer.tokens("shop"), "get").mockResolvedValue("a-token");
  const fetch = jest.spyOn(globalThis, "fetch").mockResolvedValue(Response.json({}));

  const events = [{ type: "message", replyToken: "r1", message: { type: "text", text: "Hello" } }];
  const headers = { "x-line-signature": Buffer.alloc(32).toString("base64") };
  const handle = signer.webhookHandler("shop", (webhook) => echo(webhook.events));
  await handle(new Request("http://bot/", { method: "POST", headers, body: JSON.stringify({ events }) }));

  expect(JSON.parse(fetch.mock.calls[0][1].body).messages).toEqual([{ type: "text", text: "Hello" }]);
});
