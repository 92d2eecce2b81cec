import { EventEmitter, once } from "node:events";
import { createServer } from "node:http";
import { messagingApi } from "@line/bot-sdk";
import { afterEach, describe, expect, test, vi } from "vitest";
import { errorOf, HELLO, listen, skip } from "./scene.js";
import { refusing, startScene } from "./stand-in.js";

afterEach(() => void vi.useRealTimers());

describe("get", () => {
  test("late in a token's life callers get it at once while it is renewed", async () => {
    const { signer, standIn } = await startScene();
    const tokens = signer.tokens("shop");
    const first = await tokens.get();
    skip(0.6 * 3600);
    expect(await tokens.get()).toBe(first);
    skip(0.25 * 3600);
    expect(await tokens.get()).toBe(first);
    await expect.poll(() => tokens.get()).not.toBe(first);
    expect(standIn.signed).toHaveLength(2);
  });

  test("with no caller, a timer renews by LINE's expires_in", async () => {
    const shortened = async (url: string, init: RequestInit) =>
      Response.json({ ...(await (await fetch(url, init)).json()), expires_in: 1 });
    const { signer, events } = await startScene({ fetch: shortened });
    await signer
      .tokens("shop")
      .get()
      .catch(() => {});
    await expect.poll(() => events.filter(({ type }) => type === "renewed").length).toBeGreaterThan(1);
  });

  test("a 30-day token overflows no timer", async () => {
    const { signer } = await startScene();
    const timers = vi.spyOn(globalThis, "setTimeout");
    await signer.tokens("shop", { tokenExp: 2_592_000 }).get();
    expect(Math.max(...timers.mock.calls.map(([, ms]) => ms ?? 0))).toBeLessThan(600_000);
    timers.mockRestore();
  });

  test.each(["signer", "line"])("an outage at the %s is ridden out on the old token, and retried", async (hop) => {
    let lineIsDown = false;
    const flaky = async (url: string, init: RequestInit) =>
      lineIsDown ? new Response("", { status: 502 }) : fetch(url, init);
    const { signer, standIn, events } = await startScene({ fetch: flaky });
    const tokens = signer.tokens("shop");
    const first = await tokens.get();
    if (hop === "line") lineIsDown = true;
    else standIn.fault = refusing("audit_unavailable");
    skip(3000);
    expect(await tokens.get()).toBe(first);
    await expect.poll(() => events.at(-1)).toMatchObject({ type: "renewal_failed", error: { hop } });
    expect(await tokens.get()).toBe(first);
    [lineIsDown, standIn.fault] = [false, undefined];
    await expect.poll(() => events.at(-1)?.type).toBe("renewed");
    expect(await tokens.get()).not.toBe(first);
  });

  test("after a freeze an expired token is not served, even if renewal fails", async () => {
    const { signer, standIn } = await startScene();
    const tokens = signer.tokens("shop");
    const first = await tokens.get();
    skip(3590);
    standIn.fault = refusing("key_unavailable");
    expect(await errorOf(tokens.get())).toMatchObject({ code: "key_unavailable" });
    standIn.fault = undefined;
    expect(await tokens.get()).not.toBe(first);
  });

  test("a wall clock that is set back does not prolong a token", async () => {
    const { signer } = await startScene();
    vi.useFakeTimers({ toFake: ["performance"] });
    const first = await signer.tokens("shop").get();
    vi.advanceTimersByTime(3600_000);
    expect(await signer.tokens("shop").get()).not.toBe(first);
  });

  test("a token that expired on its way is not served", async () => {
    const frozen = (url: string, init: RequestInit) => fetch(url, init).finally(() => skip(3600));
    const { signer } = await startScene({ fetch: frozen });
    expect((await errorOf(signer.tokens("shop").get())).message).toMatch("expired on its way");
  });

  test.each(["a timeout", "a 502"])("a caller who joins a renewal that ends in %s gets a fresh try", async (fault) => {
    let failures = 0;
    const thaw = new EventEmitter();
    const stalling = async (url: string, init: RequestInit) => {
      if (failures-- <= 0) return fetch(url, init);
      await once(thaw, "now");
      return fault === "a 502" ? new Response("", { status: 502 }) : Promise.reject(new Error());
    };
    const { signer } = await startScene({ fetch: stalling });
    const tokens = signer.tokens("shop");
    const first = await tokens.get();
    failures = 1;
    skip(3000);
    await tokens.get();
    await expect.poll(() => failures).toBe(0);
    skip(3000);
    const waiting = tokens.get();
    thaw.emit("now");
    expect([typeof (await waiting), (await waiting) === first]).toEqual(["string", false]);
  });

  test("it falls back on LINE's 400 for a 31st token, however that is worded", async () => {
    const reworded = (url: string, init: RequestInit) =>
      url.includes("v2.1") ? Promise.resolve(Response.json({ message: "No room" }, { status: 400 })) : fetch(url, init);
    const { signer, events } = await startScene({ fetch: reworded });
    await signer.tokens("shop").get();
    expect(events).toMatchObject([{ type: "fallback", error: { code: "token_limit" } }, { kind: "stateless" }]);
    expect(events[0].error.message).not.toContain("kid");
  });

  test("Retry-After is honoured", async () => {
    const { signer, standIn } = await startScene();
    const tokens = signer.tokens("shop");
    standIn.fault = refusing("rate_limited", { "retry-after": "600" });
    expect(await errorOf(tokens.get())).toMatchObject({ code: "rate_limited", retryAfter: 600 });
    standIn.fault = undefined;
    skip(300);
    expect(await errorOf(tokens.get())).toMatchObject({ code: "rate_limited" });
    expect(standIn.callers).toHaveLength(1);
    skip(300);
    expect(await tokens.get()).toBeTypeOf("string");
  });

  test("callers with no token do not hammer a failing signer", async () => {
    const { signer, standIn } = await startScene();
    standIn.fault = refusing("key_unavailable");
    vi.useFakeTimers({ toFake: ["Date", "performance"] });
    for (let i = 0; i < 50; i++) await errorOf(signer.tokens("shop").get());
    expect(standIn.callers).toHaveLength(3);
  });

  test("invalidate drops the current token only", async () => {
    const { signer } = await startScene();
    const tokens = signer.tokens("shop");
    const first = await tokens.get();
    tokens.invalidate(first);
    const second = await tokens.get();
    tokens.invalidate(first);
    expect(second).not.toBe(first);
    expect(await tokens.get()).toBe(second);
  });

  test("a hook that throws breaks nothing", async () => {
    const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
    const { signer } = await startScene({ onEvent: () => JSON.parse("{") });
    expect(await signer.tokens("shop").get()).toBeTypeOf("string");
    expect(warn).toHaveBeenCalledOnce();
    warn.mockRestore();
  });

  test("a closed client gives nothing", async () => {
    const { signer } = await startScene();
    const tokens = signer.tokens("shop");
    await tokens.get();
    await signer.close();
    for (const call of [() => tokens.get(), () => signer.assertion("shop"), () => signer.tokens("other")]) {
      expect(await errorOf(call)).toMatchObject({ code: "closed" });
    }
  });
});

describe("bind", () => {
  const sdk = (baseURL: string) => (channelAccessToken: string) =>
    new messagingApi.MessagingApiClient({ channelAccessToken, baseURL });

  test.each([
    [401, 2],
    [500, 1],
    [429, 1],
    ["no reply", 1],
  ])("after %s a send is made %i time(s) in all", async (status, expected) => {
    const { signer } = await startScene();
    let sends = 0;
    const api = createServer((request, response) => {
      sends++;
      if (typeof status === "number") response.writeHead(status).end();
      else request.socket.destroy();
    });
    await errorOf(
      signer
        .tokens("shop")
        .bind(sdk(await listen(api)))
        .pushMessage(HELLO),
    );
    expect(sends).toBe(expected);
  });

  test("when a fresh token gets 401 too, renewal pauses, and healthy calls go on", async () => {
    const { signer, standIn, events, line } = await startScene();
    const tokens = signer.tokens("shop");
    const bot = tokens.bind(sdk(await listen(createServer((_, reply) => reply.writeHead(401).end()))));
    for (let i = 0; i < 200; i++) expect((await errorOf(bot.pushMessage(HELLO))).status).toBe(401);
    expect([standIn.signed.length, events.map(({ type }) => type)]).toEqual([2, ["renewed", "renewed"]]);
    await tokens.bind(sdk(line.url)).pushMessage(HELLO);

    for (let minute = 0; minute < 10; minute++) {
      skip(61);
      await errorOf(bot.pushMessage(HELLO));
    }
    expect(standIn.signed).toHaveLength(12);
    expect(await signer.tokenKeyIds("shop")).toHaveLength(2);
    expect(events.at(-2)).toMatchObject({ type: "fallback", error: { hop: "bot" } });
  });

  test("a bot that drops every token by itself gets three new ones a minute", async () => {
    const { signer, standIn } = await startScene();
    const tokens = signer.tokens("shop");
    for (let i = 0; i < 200; i++) tokens.invalidate(await tokens.get());
    expect(standIn.signed).toHaveLength(4);
  });

  test("a bound client looks like the one that it wraps, and looking fetches no token", async () => {
    const { signer, line, standIn } = await startScene();
    const bot = await signer.tokens("shop").bind(sdk(line.url));
    expect([JSON.stringify(bot), `${bot}`]).toEqual(["{}", "[object Object]"]);
    const looks = ["onModuleInit", "pushMesage", "pushMessage"].map((name) => [name in bot, typeof bot[name]]);
    expect(looks.flat()).toEqual([false, "undefined", false, "undefined", true, "function"]);
    expect([bot instanceof messagingApi.MessagingApiClient, bot.constructor.name]).toEqual([
      true,
      "MessagingApiClient",
    ]);
    expect(standIn.callers).toEqual([]);
  });

  test("a factory that sets the token on one shared client never calls with the stand-in", async () => {
    const tokens = (await startScene()).signer.tokens("shop");
    const shared = { token: "", who: () => shared.token };
    const [first, second] = [1, 2].map(() => tokens.bind((token) => Object.assign(shared, { token })));
    await first.who();
    expect([Reflect.get(second, "onModuleInit"), await first.who()]).toEqual([undefined, await tokens.get()]);
  });

  test("a factory that takes only real tokens still works", async () => {
    const { signer, line } = await startScene();
    const bot = signer.tokens("shop").bind((token) => sdk(line.url)(token.match(/.*\..*/)[0]));
    await bot.pushMessage(HELLO);
    expect((await errorOf(Reflect.get(bot, "pushMesage")())).message).toMatch("no method pushMesage");
  });
});
