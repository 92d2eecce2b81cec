import { LineBotClient, messagingApi } from "@line/bot-sdk";
import { describe, expect, test, vi } from "vitest";
import { verifyToken } from "../../../src/client/index.js";
import { addBotWith, BANK_ID, realSigner } from "../../client/real-signer.js";
import { errorOf, HELLO, skip } from "../../client/scene.js";
import { faults } from "../../support/faults.js";
import { CHANNEL_ID, KID, serve, setUp } from "../../support/site.js";

const { site, prepared, scene } = await realSigner(async (site) => ({
  brief: await addBotWith(site, "brief-bot", { maxTokenTtl: 300 }),
}));

/** The `token_exp` of each assertion that the signer issues from now on. */
function watchIssues() {
  const before = site.records("assertion.issued").length;
  return () =>
    site
      .records("assertion.issued")
      .slice(before)
      .map(({ tokenExp }) => tokenExp);
}

describe("tokens", () => {
  test("one exchange serves concurrent callers, and repeated calls of tokens()", async () => {
    const { signer, events } = await scene();
    const issued = watchIssues();
    const tokens = await Promise.all(Array.from({ length: 200 }, () => signer.tokens("shop").get()));
    expect(new Set(tokens).size).toBe(1);
    expect(issued()).toEqual([86_400]);
    const [keyId] = await signer.tokenKeyIds("shop");
    expect(events).toEqual([{ type: "renewed", channel: "shop", kind: "v2.1", expiresIn: 86_400, keyId }]);
  });

  test("each channel gets its own token, by name or by ID", async () => {
    const { signer, line } = await scene();
    for (const [channel, channelId] of Object.entries({ shop: CHANNEL_ID, bank: BANK_ID, [BANK_ID]: BANK_ID })) {
      expect(await verifyToken(await signer.tokens(channel).get(), { lineUrl: line.url })).toMatchObject({ channelId });
    }
  });

  test("a stateless token's assertion is worth 15 minutes, or the cap if that is less", async () => {
    const { signer, connect } = await scene();
    const issued = watchIssues();
    for (const each of [signer, connect(prepared.brief)]) await each.tokens("shop", { kind: "stateless" }).get();
    expect(issued()).toEqual([900, 300]);
    expect(await signer.tokenKeyIds("shop")).toEqual([]);
  });

  test("each of 40 restarts gets a token: stateless ones past LINE's cap, until there is room", async () => {
    const { connect, events, line } = await scene(prepared.brief);
    let client = connect();
    const kinds = [];
    for (let i = 0; i < 40; i++) {
      await client.close();
      client = connect();
      kinds.push(Reflect.get(await verifyToken(await client.tokens("shop").get(), { lineUrl: line.url }), "kind"));
    }
    expect(kinds).toEqual([...Array(30).fill("v2.1"), ...Array(10).fill("stateless")]);
    const fallback = { error: { code: "token_limit", hop: "line" } };
    expect(events.filter(({ type }) => type === "fallback")).toMatchObject(Array(10).fill(fallback));
    skip(730);
    await client.tokens("shop").get();
    await expect.poll(() => events.at(-1)).toMatchObject({ kind: "v2.1" });
  });
});

describe("a refusal", () => {
  test("by the signer carries its hint, and the ID of its audit record", async () => {
    const { connect } = await scene(prepared.brief);
    for (const [channel, tokenExp, code, hint] of [
      ["shop", 301, "token_exp_too_long", "at most 300 seconds"],
      ["bank", 300, "channel_not_allowed", "not granted"],
    ] as const) {
      const error = await errorOf(connect().tokens(channel, { tokenExp }).get());
      expect(error).toMatchObject({ code, hop: "signer", status: 403, hint: expect.stringContaining(hint) });
      expect(site.records("request.refused")).toContainEqual(
        expect.objectContaining({ code, requestId: error.requestId }),
      );
    }
  });

  test("of an unregistered kid, and of another channel's key, each have their own message", async () => {
    const { signer, line } = await scene();
    line.deleteKey(CHANNEL_ID, KID);
    const unknown = await errorOf(signer.tokens("shop").get());
    expect(unknown).toMatchObject({ code: "kid_not_registered", hop: "line", message: expect.stringContaining(KID) });
    expect(unknown.message).toContain(`request ${unknown.requestId}`);
    line.registerKey(BANK_ID, site.jwk, KID);
    expect(await errorOf(signer.tokens("shop").get())).toMatchObject({ code: "key_channel_mismatch" });
  });

  test.each([
    [-16, "ahead of"],
    [16, "behind"],
  ])("with LINE's clock %i minutes from the signer's names the offset", async (minutes, direction) => {
    const { signer, line } = await scene();
    line.advanceClock(minutes * 60);
    const error = await errorOf(signer.tokens("shop").get());
    expect(error.code).toBe("clock_skew");
    expect(error.message).toContain(`the signer's clock is 16 minutes ${direction} LINE's`);
  });
});

describe("@line/bot-sdk, bound", () => {
  test.each([
    ["v2.1", 86_400],
    ["stateless", 900],
  ] as const)("works across several expiries of %s tokens", async (kind, lifetime) => {
    const [own, clock] = [await setUp(), faults()];
    const { url } = await serve(own, { env: clock.env });
    const { signer, line, events } = await scene({ url, ...own.bot });
    line.deleteKey(CHANNEL_ID, KID);
    line.registerKey(CHANNEL_ID, own.jwk, KID);

    const factory = vi.fn(
      (channelAccessToken) => new messagingApi.MessagingApiClient({ channelAccessToken, baseURL: line.url }),
    );
    const bot = signer.tokens("shop", { kind }).bind(factory);
    for (let lives = 1; lives <= 4; lives++) {
      for (const _ of [1, 2]) await bot.pushMessage(HELLO);
      clock.set({ clock: lives * lifetime * 1000 });
      skip(lifetime);
    }
    expect(line.messages).toHaveLength(8);
    expect(factory.mock.calls).toEqual([["not-a-token"], ...Array(4).fill([expect.stringContaining(".")])]);
    expect(events).toMatchObject(Array(4).fill({ type: "renewed", kind, expiresIn: lifetime }));
    expect(await verifyToken(factory.mock.lastCall?.[0], { lineUrl: line.url })).toEqual({ valid: false });
  });

  test("shares one renewal among concurrent 401s, and sends each message once", async () => {
    const { signer, line } = await scene();
    const issued = watchIssues();
    const bot = signer
      .tokens("shop", { tokenExp: 60 })
      .bind((channelAccessToken) => LineBotClient.fromChannelAccessToken({ channelAccessToken, apiBaseURL: line.url }));
    await bot.getBotInfo();
    line.advanceClock(60);
    await Promise.all(Array.from({ length: 10 }, () => bot.pushMessage(HELLO)));
    expect(line.messages).toHaveLength(10);
    expect(issued()).toEqual([60, 60]);
  });
});
