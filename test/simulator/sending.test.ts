/** The simulator's Messaging API, through LINE's own SDK. */
import { randomUUID } from "node:crypto";
import { messagingApi } from "@line/bot-sdk";
import { beforeAll, expect, test } from "vitest";
import { type Simulator, startSimulator } from "../../src/simulator/index.js";
import { cleanUp } from "../support/scratch.js";

const messages = [{ type: "text" as const, text: "Hello" }];
const users = (length: number) => Array.from({ length }, (_, n) => `U${String(n).padStart(32, "0")}`);

let line: Simulator;
let token: string;
let sdk: messagingApi.MessagingApiClient;
beforeAll(async () => {
  line = await startSimulator();
  cleanUp(() => line.close());
  token = line.issueLongLivedToken(line.addChannel({ id: "7" }).id);
  sdk = new messagingApi.MessagingApiClient({ baseURL: line.url, channelAccessToken: token });
});

async function call(words: string, body?: object, extra = {}) {
  const [method, path] = words.split(" ");
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json", ...extra };
  const response = await fetch(line.url + path, { method, headers, body: JSON.stringify(body) });
  return [response.status, JSON.parse((await response.text()) || "null")];
}

test("a multicast reaches up to 500 users, and is counted for each on the next day", async () => {
  const day = new Date(Date.now() + 9 * 3_600_000).toISOString().slice(0, 10).replaceAll("-", "");
  await sdk.multicast({ to: users(500), messages });
  expect(line.messages.at(-1)).toMatchObject({ kind: "multicast", recipients: users(500) });
  for (const to of [users(501), [], users(1)[0]])
    expect((await call("POST /v2/bot/message/multicast", { to, messages }))[0]).toBe(400);
  expect(await call("GET /v2/bot/insight/message/delivery?date=29990101")).toEqual([200, { status: "unready" }]);
  line.advanceClock(86_400);
  expect(await call(`GET /v2/bot/insight/message/delivery?date=${day}`)).toMatchObject([200, { status: "ready" }]);
});

test("a narrowcast and the loading animation get 202, and the narrowcast has a progress", async () => {
  const { httpResponse } = await sdk.narrowcastWithHttpInfo({ messages });
  const progress = await sdk.getNarrowcastProgress(httpResponse.headers.get("x-line-request-id") ?? "");
  expect([httpResponse.status, progress.phase]).toEqual([202, "succeeded"]);
  expect(await call("POST /v2/bot/chat/loading/start", { chatId: users(1)[0] })).toEqual([202, {}]);
});

test("a retry key is a UUID, counts for a day, and is refused where LINE takes none", async () => {
  const key = { "x-line-retry-key": randomUUID() };
  const push = (headers = key) => call("POST /v2/bot/message/push", { to: users(1)[0], messages }, headers);
  const [, first] = await push();
  expect(await push()).toEqual([409, { message: "The retry key is already accepted", ...first }]);
  expect((await push({ "x-line-retry-key": "key-1" }))[0]).toBe(400);
  expect((await call("POST /v2/bot/message/reply", { replyToken: "r", messages }, key))[0]).toBe(400);
  expect((await call("GET /v2/bot/info", undefined, key))[0]).toBe(400);
  line.advanceClock(86_401);
  expect((await push())[0]).toBe(200);
});

test("a validate call checks, and sends nothing", async () => {
  const before = line.messages.length;
  await sdk.validatePush({ messages });
  expect([(await call("POST /v2/bot/message/validate/broadcast", { messages: [] }))[0], line.messages.length]).toEqual([
    400,
    before,
  ]);
});

test("rich menus, coupons and LIFF apps are kept", async () => {
  const menu = { size: { width: 800, height: 540 }, name: "a", chatBarText: "b", areas: [] };
  const [user] = users(1);
  const { richMenuId } = await sdk.createRichMenu(menu);
  await sdk.linkRichMenuIdToUser(user, richMenuId);
  expect([await sdk.getRichMenuIdOfUser(user), await sdk.getRichMenu(richMenuId)]).toEqual([
    { richMenuId },
    { richMenuId, ...menu },
  ]);
  await sdk.deleteRichMenu(richMenuId);
  expect([(await call(`GET /v2/bot/richmenu/${richMenuId}`))[0], (await call("POST /v2/bot/richmenu", {}))[0]]).toEqual(
    [404, 400],
  );

  const [, { couponId }] = await call("POST /v2/bot/coupon", { title: "Free" });
  expect(await call(`GET /v2/bot/coupon/${couponId}`)).toEqual([200, { couponId, title: "Free" }]);
  const [, { liffId }] = await call("POST /liff/v1/apps", { view: { url: "https://a.example" } });
  await call(`PUT /liff/v1/apps/${liffId}`, { description: "A" });
  expect(await call("GET /liff/v1/apps")).toMatchObject([200, { apps: [{ liffId, description: "A" }] }]);
});
