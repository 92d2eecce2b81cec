import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { channelAccessToken } from "@line/bot-sdk";
import { describe, expect, test } from "vitest";
import { verifyToken } from "../../../src/client/index.js";
import { realSigner, saved } from "../../client/real-signer.js";
import { answering, SECRET } from "../../client/scene.js";
import { faults } from "../../support/faults.js";
import { decodeJwt } from "../../support/https.js";
import { cli, MAIN, start } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { CHANNEL_ID, KID } from "../../support/site.js";
import { lacksRoot } from "../../support/tools.js";

const { site, running, scene } = await realSigner();
const modeOf = (file: string) => statSync(file).mode & 0o777;

describe("assertion", () => {
  test("prints the JWT alone, given flags and no variable", async () => {
    const { certFile, keyFile, caFile } = site.bot;
    const flags = ["--url", running.url, "--cert", certFile, "--key", keyFile, "--ca", caFile, "--token-exp", "2h"];
    const { code, stdout, stderr } = await cli(["assertion", "shop", ...flags]);
    expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
    expect(stdout).toMatch(/^[\w-]+\.[\w-]+\.[\w-]+\n$/);
    expect(decodeJwt(stdout)).toMatchObject([{ kid: KID }, { iss: CHANNEL_ID, token_exp: 7200 }]);
  });

  test("prints the whole reply as JSON, and passes over a replica that is none", async () => {
    const { command, line } = await scene();
    const env = { LINE_SIGNER_URL: `${line.url.replace("http", "https")}, ${running.url}` };
    const { stdout } = await command(["assertion", "bank", "--json"], { env });
    expect(JSON.parse(stdout)).toMatchObject({
      kid: "7d2e4a90-3b1c-4f5d-8e67-a1b2c3d4e5f6",
      expires_in: 900,
      token_exp: 86_400,
    });
  });
});

describe("a refusal is one line and a hint, with nothing on standard output", () => {
  const key = readFileSync(site.bot.keyFile, "utf8");

  test.each<[string, Record<string, string>, number, RegExp]>([
    ["assertion other", {}, 1, /403 channel_not_allowed.*\n {2}.*not granted/],
    ["assertion --token-exp 2d", {}, 1, /token_exp_too_long.*\n {2}.*at most 86400 seconds/],
    ["assertion --token-exp 1797820000", {}, 1, /seconds from 60 to 2592000.*\n {2}.*not a timestamp/],
    ["assertion --token-exp soon", {}, 2, /15m, 2h or 1d/],
    ["assertion", { LINE_SIGNER_CHANNEL: "" }, 2, /name a channel/],
    ["assertion shop --channel bank", {}, 2, /different channels/],
    ["assertion", { LINE_SIGNER_URL: "" }, 2, /--url or LINE_SIGNER_URL/],
    ["assertion", { LINE_SIGNER_URL: "127.0.0.1:8443" }, 1, /https:\/\/HOST:PORT/],
    ["assertion", { LINE_SIGNER_CA: "" }, 2, /--ca or LINE_SIGNER_CA/],
    ["assertion", { LINE_SIGNER_KEY: "" }, 2, /--cert and --key/],
    ["assertion", { LINE_SIGNER_KEY: key.slice(0, 150) }, 1, /truncated or damaged/],
    [`assertion --key ${Buffer.from(key).toString("base64")}`, {}, 1, /looks like a file's content/],
    ["token --watch", {}, 2, /--watch needs --out/],
    ["token --token-exp 1h", {}, 2, /needs --kind v2.1/],
    ["token --kind v3", {}, 2, /stateless, v2.1/],
    ["token --kind v2.1 list", {}, 2, /do not apply/],
    ["token list other", {}, 1, /channel_not_allowed/],
    ["token verify", {}, 1, /standard input is empty/],
    ["token verify eyJ-given-as-argument", {}, 2, /pipe the token/],
    ["token revoke --secret-file -", {}, 2, /not both/],
  ])("case %#", async (words, env, status, message) => {
    const { command } = await scene();
    const { code, stdout, stderr } = await command(words.split(" "), { env });
    expect({ code, stdout }).toEqual({ code: status, stdout: "" });
    expect(stderr).toMatch(/^error: .*\n.*\n$/);
    expect(stderr).toMatch(message);
    for (const secret of ["eyJ", key.split("\n")[1]]) expect(stderr).not.toContain(secret);
  });

  test("token, when a proxy answers in LINE's place", async () => {
    const { command } = await scene();
    const result = await command(["token", "--line-url", await answering(200, "<html>Sign in</html>")]);
    expect(result).toMatchObject({ code: 1, stdout: "", stderr: expect.stringMatching(/^error: .*not JSON.*\n.*\n$/) });
  });
});

describe("token", () => {
  test("is stateless unless told otherwise, and `list` shows the v2.1 ones", async () => {
    const { command, line } = await scene();
    const { stdout, stderr } = await command(["token"]);
    expect(stderr).toBe("");
    expect(await verifyToken(stdout.slice(0, -1), { lineUrl: line.url })).toEqual({ valid: true, kind: "stateless" });
    const issued = JSON.parse((await command(["token", "--kind", "v2.1", "--token-exp", "1h", "--json"])).stdout);
    expect(issued).toMatchObject({ kind: "v2.1", expires_in: 3600 });
    expect(await verifyToken(issued.access_token, { lineUrl: line.url })).toMatchObject({ kind: "v2.1" });
    const listed = await command(["token", "list"]);
    expect(listed).toEqual({ code: 0, stdout: `${issued.key_id}\n`, stderr: "1 of 30 v2.1 tokens are in use.\n" });
    expect(JSON.parse((await command(["token", "list", "bank", "--json"])).stdout)).toEqual({ kids: [] });
  });

  test("falls back at LINE's cap, and says so", async () => {
    const { command, connect } = await scene();
    for (let i = 0; i < 30; i++) await connect().tokens("shop").get();
    const { code, stdout, stderr } = await command(["token", "--kind", "v2.1", "--json"]);
    expect([code, JSON.parse(stdout).kind]).toEqual([0, "stateless"]);
    expect(stderr).toMatch(/^warning: .*token_limit.*stateless token instead/s);
  });

  test("--out replaces an earlier token with a 0600 file, and prints no token", async () => {
    const { command, line } = await scene();
    const out = saved("token", `${line.issueLongLivedToken(CHANNEL_ID)}\n`);
    const { stdout } = await command(["token", "--out", out, "--json"]);
    expect(JSON.parse(stdout)).toEqual({ file: out, kind: "stateless", expires_in: 900 });
    expect(modeOf(out)).toBe(0o600);
    expect(await verifyToken(readFileSync(out, "utf8"), { lineUrl: line.url })).toMatchObject({ kind: "stateless" });
  });

  test.each([
    ["the bot's key", site.bot.keyFile, /something other than a token/],
    ["a JWK", saved("key.json", JSON.stringify(site.jwk)), /something other than a token/],
    ["a sealed key", join(site.dir, "keys/shop-1.jwe"), /something other than a token/],
    ["a passphrase", saved("passphrase", "correct-horse\n"), /something other than a token/],
    [
      "a key as bare base64",
      saved("key", readFileSync(site.bot.keyFile, "utf8").replace(/-----.*|\n/g, "")),
      /other than a token/,
    ],
    ["a folder", site.dir, /something other than a token/],
    ["a path in no folder", join(site.dir, "missing", "token"), /missing does not exist/],
    ["a path under a file", join(site.config, "token"), /a file where a folder should be/],
  ])("--out refuses %s before it buys a token", async (_, out, message) => {
    const { command, signer } = await scene();
    const result = await command(["token", "--kind", "v2.1", "--out", out, "--watch"]);
    expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
    expect(await signer.tokenKeyIds("shop")).toEqual([]);
  });
});

describe("token --out --watch", () => {
  test("keeps the file fresh, empties it while there is no valid token, and recovers", async () => {
    const { env, line } = await scene();
    const [folder, clock] = [tempFolder(), faults()];
    const out = join(folder, "token");
    const words = ["token", "--kind", "v2.1", "--token-exp", "1h", "--out", out, "--watch"];
    const sidecar = start(process.execPath, [MAIN, ...words], { env: { ...env, ...clock.env } });
    const content = () => readFileSync(out, "utf8");
    const seen = [""];
    const expectFresh = async () => {
      await expect.poll(() => seen.includes(content())).toBe(false);
      seen.push(content());
      expect(await verifyToken(content(), { lineUrl: line.url })).toMatchObject({ kind: "v2.1" });
      expect(modeOf(out)).toBe(0o600);
    };

    await expectFresh();
    clock.set({ clock: 3000 * 1000 });
    await expectFresh();

    line.deleteKey(CHANNEL_ID, KID);
    clock.set({ clock: 6000 * 1000 });
    await sidecar.printed("stderr", /warning: .*kid_not_registered/);
    expect(content()).toBe(seen.at(-1));
    clock.set({ clock: 6600 * 1000 });
    await expect.poll(content).toBe("");
    line.registerKey(CHANNEL_ID, site.jwk, KID);
    await expectFresh();

    writeFileSync(out, "");
    await expect.poll(content).toBe(seen.at(-1));
    rmSync(out);
    await expect.poll(content).toBe(seen.at(-1));
    sidecar.child.kill("SIGTERM");
    const { code, stdout, stderr } = await sidecar.ended;
    expect({ code, stdout, files: readdirSync(folder) }).toEqual({ code: 0, stdout: "", files: ["token"] });
    for (const token of seen.slice(1)) expect(stderr).not.toContain(token);
  });

  test.skipIf(lacksRoot())("names a file that is a mount point, before it buys a token", async () => {
    const { env, signer } = await scene();
    const script = `mount --bind "$0" "$1" && exec "$2" "$3" token --kind v2.1 --out "$1" --watch`;
    const args = ["--mount", "sh", "-c", script, saved("source", ""), saved("token", ""), process.execPath, MAIN];
    const result = await start("unshare", args, { env }).ended;
    expect(result).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/token is a mount point.*Mount the folder/s),
    });
    expect(await signer.tokenKeyIds("shop")).toEqual([]);
  });

  test("ends with 1 if there is no first token", async () => {
    const { command } = await scene();
    const folder = tempFolder();
    const result = await command(["token", "other", "--out", join(folder, "token"), "--watch"]);
    expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/^error: .*channel_not_allowed/) });
    expect(readdirSync(folder)).toEqual([]);
  });
});

describe("token verify and token revoke, with no certificate", () => {
  async function tokenCommands() {
    const { line, signer } = await scene();
    const run = (input: string, ...words: string[]) => cli(["token", ...words, "--line-url", line.url], { input });
    return { line, signer, run };
  }

  test("long- and short-lived tokens need no secret", async () => {
    const { line, run } = await tokenCommands();
    const oauth = new channelAccessToken.ChannelAccessTokenClient({ baseURL: line.url });
    const { access_token } = await oauth.issueChannelToken("client_credentials", CHANNEL_ID, SECRET);
    for (const token of [line.issueLongLivedToken(CHANNEL_ID), access_token]) {
      expect((await run(`${token}\n`, "verify")).stdout).toContain(
        `long-or-short-lived token of channel ${CHANNEL_ID}`,
      );
      const file = saved("old-token.txt", Buffer.from(`\uFEFF${token}\r\n`, "utf16le"));
      expect(await run("", "revoke", "--token-file", file)).toEqual({ code: 0, stdout: "Revoked.\n", stderr: "" });
      expect(await verifyToken(token, { lineUrl: line.url })).toEqual({ valid: false });
    }
    expect(JSON.parse((await run(access_token, "revoke", "--json")).stdout)).toEqual({ revoked: false });
  });

  test("a v2.1 token needs the right secret", async () => {
    const { signer, run } = await tokenCommands();
    const token = await signer.tokens("shop").get();
    expect(JSON.parse((await run(token, "verify", "--json")).stdout)).toMatchObject({ valid: true, kind: "v2.1" });
    expect(await run(token, "revoke")).toMatchObject({ code: 1, stderr: expect.stringContaining("--secret-file") });
    const wrong = await run(token, "revoke", "--secret-file", saved("secret", "0".repeat(32)));
    expect(wrong).toMatchObject({ code: 1, stderr: expect.stringContaining("Check the secret") });
    const right = await run(SECRET, "revoke", "--token-file", saved("token", token), "--secret-file", "-");
    expect(right).toMatchObject({ code: 0, stdout: "Revoked.\n" });
    expect(await run(token, "verify")).toMatchObject({ code: 1, stderr: expect.stringContaining("does not accept") });
  });

  test("a stateless token is valid, and cannot be revoked", async () => {
    const { signer, run } = await tokenCommands();
    const token = await signer.tokens("shop", { kind: "stateless" }).get();
    expect(await run(token, "verify")).toMatchObject({ code: 0, stdout: expect.stringContaining("stateless") });
    expect(await run(token, "revoke")).toMatchObject({ code: 1, stderr: expect.stringContaining("not_revocable") });
  });
});
