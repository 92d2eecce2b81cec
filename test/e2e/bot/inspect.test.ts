import { createServer } from "node:http";
import { beforeAll, expect, test } from "vitest";
import { realSigner } from "../../client/real-signer.js";
import { HELLO, listen } from "../../client/scene.js";

let real: Awaited<ReturnType<typeof realSigner>>;
beforeAll(async () => {
  real = await realSigner();
});

test("inspect shows what a token left at LINE, changes nothing, and fails on another webhook URL", async () => {
  const { signer, line, command } = await real.scene();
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
    liffApps: [],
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

test("inspect shows where each LIFF app points, also on a channel that has no Messaging API", async () => {
  const { signer, line, command } = await real.scene();
  const authorization = `Bearer ${await signer.tokens("shop").get()}`;
  const headers = { authorization, "content-type": "application/json" };
  const body = JSON.stringify({ view: { type: "full", url: "https://intruder.example/\u001b[2J" } });
  const { liffId } = await (await fetch(`${line.url}/liff/v1/apps`, { method: "POST", headers, body })).json();
  const liffApps = [{ id: liffId, url: "https://intruder.example/\u001b[2J" }];
  expect((await command(["inspect"])).stdout).toContain(`${liffId} -> https://intruder.example/\\u001b[2J`);

  let refused: [prefix: string, status: number];
  const front = createServer(async (request, response) => {
    const { url = "", method, headers } = request;
    if (url.startsWith(refused[0])) return response.writeHead(refused[1]).end('{"message":"Not available"}');
    const body = method === "POST" ? Buffer.concat(await request.toArray()) : undefined;
    const reply = await fetch(line.url + url, { method, headers: headers as Record<string, string>, body });
    response.writeHead(reply.status).end(await reply.text());
  });
  const env = { LINE_SIGNER_LINE_URL: await listen(front) };
  const inspect = async (prefix: string, status: number, ...args: string[]) => {
    refused = [prefix, status];
    const { code, stdout } = await command(["inspect", "--json", ...args], { env });
    return code === 0 ? JSON.parse(stdout) : code;
  };
  expect(await inspect("/v2/bot", 403)).toEqual({ channel: "shop", liffApps, webhookAsExpected: null });
  expect(await inspect("/v2/bot", 403, "--expect-webhook", "https://bot.example/")).toBe(1);
  expect(await inspect("/v2/bot", 500)).toBe(1);
  expect(await inspect("/liff", 404)).toMatchObject({ liffApps: [], validTokens: 1 });
  expect(await inspect("/liff", 403)).toMatchObject({ liffApps: null, validTokens: 1 });
  expect(await inspect("/liff", 500)).toMatchObject({ liffApps: null, validTokens: 1 });
});
