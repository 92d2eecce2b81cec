import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { inspect } from "node:util";
import { describe, expect, test } from "vitest";
import { revokeToken, verifyToken } from "../../src/client/index.js";
import { answering, errorOf, listen } from "./scene.js";
import { CHANNEL_ID, hanging, startScene } from "./stand-in.js";

describe("a failed exchange", () => {
  test.each<[string, number, string | object, string, string]>([
    ["no access_token", 200, { expires_in: 900 }, "line_bad_reply", "access_token"],
    ["a token with a line break", 200, { access_token: "a\r\nb", expires_in: 9 }, "line_bad_reply", "access_token"],
    ["no expires_in", 200, { access_token: "t" }, "line_bad_reply", "expires_in"],
    ["expires_in as text", 200, { access_token: "t", expires_in: "900" }, "line_bad_reply", "expires_in"],
    ["a proxy's HTML", 200, "<html>Sign in</html>", "line_bad_reply", "not JSON"],
    ["a proxy's refusal", 403, "<html>Blocked</html>", "line_bad_reply", "proxy"],
    ["an endless reply", 200, { access_token: "t", expires_in: 9, x: "x".repeat(2 << 20) }, "line_bad_reply", "JSON"],
    ["a server error", 500, { message: "oops" }, "line_unavailable", "500"],
    ["an unknown refusal", 400, { error_description: "odd\n\u001b[2J" }, "line_refused", "400: odd [2J"],
  ])("%s gives a clear error, and nothing is cached", async (_, status, body, code, words) => {
    const { signer, standIn } = await startScene();
    const tokens = signer.tokens("shop", { lineUrl: await answering(status, body, { "x-line-request-id": "r-1" }) });
    for (const _ of [1, 2]) {
      const error = await errorOf(tokens.get());
      expect(error).toMatchObject({ code, hop: "line", status, requestId: "r-1" });
      expect(error.message).toContain(words);
    }
    expect(standIn.signed.length).toBeGreaterThanOrEqual(2);
  });

  test("LINE's Retry-After is read as a date too", async () => {
    const { signer } = await startScene();
    const lineUrl = await answering(429, "", { "retry-after": new Date(Date.now() + 86_400_000).toUTCString() });
    expect(await errorOf(signer.tokens("shop", { lineUrl }).get())).toMatchObject({ status: 429, retryAfter: 3600 });
  });

  test("a redirect is not followed", async () => {
    const { signer, line } = await startScene();
    const lineUrl = await answering(307, "", { location: `${line.url}/oauth2/v2.1/token` });
    expect((await errorOf(signer.tokens("shop", { lineUrl }).get())).message).toMatch("redirect");
    expect(await signer.tokenKeyIds("shop")).toEqual([]);
  });

  test("a hang times out, also in a fetch that ignores its signal", async () => {
    const lineUrl = await listen(createServer(hanging));
    for (const fetch of [undefined, () => new Promise<never>(() => {})]) {
      const error = await errorOf(verifyToken("t", { lineUrl, fetch, timeoutMs: 50 }));
      expect(error).toMatchObject({ code: "line_unreachable", message: expect.stringContaining("timed out") });
    }
  });

  test("no error holds an assertion, a token or a secret, even when LINE or fetch repeats it", async () => {
    const { connect, line } = await startScene();
    const token = line.issueLongLivedToken(CHANNEL_ID);
    const echo = createServer(async (request, response) => {
      const message = `${request.url} ${await text(request)} ${token}`;
      response.writeHead(403).end(JSON.stringify({ message }));
    });
    const lineUrl = await listen(echo);
    const throwing = (url: string, init: RequestInit) => Promise.reject(new Error(`${url} ${init.body}`));
    for (const options of [{ lineUrl }, { lineUrl, fetch: throwing }]) {
      expect(inspect(await errorOf(connect(options).tokens("shop").get()))).not.toContain("eyJ");
      const shown = inspect(await errorOf(verifyToken(token, options)));
      for (const form of [token, encodeURIComponent(token)]) expect(shown).not.toContain(form.slice(0, 20));
    }
  });
});

describe("verifying and revoking", () => {
  test("a revocation that had no effect is an error", async () => {
    const lineUrl = await answering(200, { client_id: "1", expires_in: 9 });
    expect((await errorOf(revokeToken("t", { lineUrl }))).message).toMatch("still valid");
  });

  test("a reply that says nothing is no verdict", async () => {
    expect(await errorOf(verifyToken("t", { lineUrl: await answering(200, {}) }))).toMatchObject({ hop: "line" });
    expect(await errorOf(verifyToken("t", { lineUrl: await answering(400, "") }))).toMatchObject({ hop: "line" });
  });
});
