/** Everyday changes by command, under a running signer. */
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { addChannel } from "../../../src/operator/channel/channels.js";
import { caller, decodeJwt, outcomeOf } from "../../support/https.js";
import { openssl } from "../../support/openssl.js";
import { tempFolder } from "../../support/scratch.js";
import { botFiles, KID, type Site, serve, setUp, writeAtomically } from "../../support/site.js";
import { lacks } from "../../support/tools.js";
import { readContents } from "../../support/tree.js";

const OTHER_KID = KID.replace("5", "6");

let template: Site;
beforeAll(async () => {
  template = await setUp();
  await addChannel(template, "loans", "2", { kid: OTHER_KID });
});

type Copy = ReturnType<Site["copy"]>;
const json = async (site: Copy, line: string) => JSON.parse((await site.ok(...line.split(" "), "--json")).stdout);

function request() {
  const folder = tempFolder();
  const newKey = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", join(folder, "key")];
  openssl(["req", "-new", "-subj", "/CN=bot", ...newKey, "-out", join(folder, "csr")]);
  return join(folder, "csr");
}

test("client set shows what it changed, keeps comments, and is in force when it returns", async () => {
  const site = template.copy();
  writeAtomically(site.config, readFileSync(site.config, "utf8").replace("  order-bot:", "  # 注文\n  order-bot:"));
  const bot = caller((await serve(site)).url, site.bot);
  const ask = (channel: string, token_exp = 60) => outcomeOf(bot.assertion({ channel, token_exp }));

  expect(await json(site, "client set order-bot --grant 2 --withdraw shop --max-token-ttl 1h")).toEqual({
    name: "order-bot",
    confirmed: true,
    changes: [
      { field: "channels", before: ["shop"], after: ["loans"] },
      { field: "maxTokenTtl", before: "1d", after: "1h" },
    ],
  });
  expect([await ask("shop"), await ask("loans"), await ask("loans", 3601)]).toEqual([
    "403 channel_not_allowed",
    "200",
    "403 token_exp_too_long",
  ]);
  const narrowed = await site.ok("client", "set", "order-bot", "--from", "10.0.0.0/8", "--allow", "reply");
  expect(narrowed.stdout).toMatch(/from was any, and is now \[10.0.0.0\/8\].*allow was.*In force/s);
  expect(await ask("loans")).toBe("403 client_not_allowed");
  await site.ok("client", "set", "order-bot", "--from", "any", "--rate-limit", "5/1h");
  expect([await ask("loans"), (await bot.identity()).body.gateway.allow]).toEqual(["200", ["reply"]]);
  expect(readFileSync(site.config, "utf8")).toContain("  # 注文\n  order-bot:");
});

test.each(["client set order-bot --withdraw shop", "client remove order-bot", "channel remove shop"])(
  "%s exits 1 while the signer does not confirm",
  async (line) => {
    const site = template.copy();
    (await serve(site)).child.kill("SIGSTOP");
    const { code, stdout, stderr } = await site.run([...line.split(" "), "--json"]);
    expect([code, JSON.parse(stdout).confirmed, stderr]).toEqual([1, false, expect.stringContaining("NOT confirmed")]);
  },
);

test("a removed client's certificate does not come back with its name", async () => {
  const site = template.copy();
  const { url } = await serve(site);
  const old = caller(url, site.bot);
  expect(await outcomeOf(old.assertion())).toBe("200");
  expect(await json(site, "client remove order-bot")).toMatchObject({ removed: true, confirmed: true });
  const successor = await site.addBot("order-bot");
  await site.caughtUp();
  expect(await outcomeOf(caller(url, successor).assertion())).toBe("200");
  expect(await outcomeOf(old.assertion())).toBe("403 client_not_allowed");
});

test("a channel is listed, corrected and removed, and its key stays", async () => {
  const site = template.copy();
  const bot = caller((await serve(site)).url, site.bot);
  expect(await json(site, "channel list")).toMatchObject([
    { name: "shop", id: "1234567890", activeKid: KID, clients: ["order-bot"] },
    { name: "loans", clients: [] },
  ]);
  expect((await json(site, "channel set shop --id 42")).changes).toMatchObject([{ field: "id", after: "42" }]);
  expect(decodeJwt((await bot.assertion()).body.client_assertion)[1].iss).toBe("42");
  expect((await site.ok("channel", "remove", "shop")).stdout).toMatch(/granted to: order-bot.*In force/s);
  expect(await outcomeOf(bot.assertion())).toBe("403 channel_not_allowed");
  expect(existsSync(join(site.dir, "keys/shop-1.jwe"))).toBe(true);
});

test.each([
  ["client set order-bot", 2, "at least one"],
  ["client set order-bot --grant loans --withdraw loans", 1, "both"],
  ["client set order-bot --grant 2 --withdraw loans", 1, "both"],
  ["client set order-bot --withdraw shopp", 1, 'no channel "shopp"'],
  ["client set order-bot --max-token-ttl 31d", 1, "to 30d"],
  ["client set order-bot --from 10.0.0.0/33", 1, "from"],
  ["client disable order-bot", 2, "client revoke NAME"],
  ["client remove nobody", 1, 'no client "nobody"'],
  ["channel set shop --id 2", 1, "also stands for"],
  ["client renew order-bot --all --out new", 2, "one of"],
  [`client remove order-bot --reason ${"x".repeat(501)}`, 2, "500 characters"],
  [`key activate shop --replace --kid ${KID.slice(1)}`, 1, "not in LINE's format"],
  ["key activate shop --replace --kid KID", 1, "not in LINE's format"],
  [`channel add other --id 3 --kid ${"0f".repeat(16)}`, 1, "looks like the channel secret"],
])("%s is refused, and changes nothing", async (line, code, cause) => {
  const site = template.copy();
  const before = readContents(site.dir);
  const result = await site.run(line.split(" "), { cwd: site.dir });
  expect(result).toEqual({ code, stdout: "", stderr: expect.stringContaining(cause) });
  expect([readContents(site.dir), result.stderr.includes("0f0f")]).toEqual([before, false]);
});

test("an odd kid that is saved already still loads, and a command corrects it", async () => {
  const site = template.copy();
  writeAtomically(site.config, readFileSync(site.config, "utf8").replaceAll(KID, "KID"));
  const bot = caller((await serve(site)).url, site.bot);
  expect((await bot.assertion()).body.kid).toBe("KID");
  await site.ok("key", "activate", "shop", "--kid", KID, "--replace");
  await site.caughtUp();
  expect((await bot.assertion()).body.kid).toBe(KID);
});

test("server renew says which names go", async () => {
  const { stdout, stderr } = await template.copy().ok("server", "renew", "--host", "new.internal");
  expect(stdout + stderr).toMatch(/localhost, 127.0.0.1/);
});

test("seal rotate reseals a retired key in a folder below keys/", async () => {
  const site = template.copy();
  await site.ok("channel", "remove", "loans");
  mkdirSync(join(site.dir, "keys/2026"));
  const retired = join(site.dir, "keys/2026/loans-1.jwe");
  renameSync(join(site.dir, "keys/loans-1.jwe"), retired);
  await site.ok("seal", "rotate");
  expect(await json(site, `key import shop ${retired}`)).toMatchObject({ jwk: { kty: "RSA" } });
});

test("10,000 clients are listed", async () => {
  const site = template.copy();
  const entry = (n: number) => `  bot-${n}: { identity: { cn: bot-${n} }, channels: [shop] }\n`;
  const clients = Array.from({ length: 9999 }, (_, n) => entry(n)).join("");
  writeFileSync(site.config, readFileSync(site.config, "utf8").replace("\nclients:\n", `\nclients:\n${clients}`));
  expect(JSON.parse((await site.run(["client", "list", "--json"])).stdout)).toHaveLength(10_000);
  expect((await site.run(["client", "list"])).stdout.split("\n")).toHaveLength(10_002);
});

describe.skipIf(lacks("openssl"))("certificates", () => {
  test("one request cannot serve two clients", async () => {
    const site = template.copy();
    const csr = request();
    const add = (name: string) =>
      site.run(["client", "add", name, "--channel", "shop", "--csr", csr, "--out", tempFolder()]);
    expect((await add("one")).code).toBe(0);
    expect(await add("two")).toMatchObject({ code: 1, stderr: expect.stringContaining('"one"') });
  });

  test("a fleet is renewed in one step, less those that must not get a key from here", async () => {
    const site = template.copy();
    await site.addBot("brief", ["shop"], 5 * 86_400);
    await site.addBot("off");
    await site.ok("client", "add", "enrolled", "--channel", "shop", "--csr", request(), "--out", tempFolder());
    await site.ok("client", "add", "outside", "--channel", "shop", "--cn", "outside");
    await site.addBot("older");
    site.edit(({ clients }) => {
      clients.off.disabled = true;
      clients.older.issued[0].expires = clients.older.issued[0].expires.replace(".001", ".000");
    });
    const [soon, all] = [tempFolder(), tempFolder()];
    expect((await json(site, `client renew --expiring 30d --out ${soon}`)).renewed).toMatchObject([{ name: "brief" }]);
    const { leftOut } = await json(site, `client renew --all --out ${all}`);
    expect(readdirSync(all).sort()).toEqual(["brief", "order-bot"]);
    expect(leftOut).toEqual([
      { name: "off", why: expect.stringContaining("disabled") },
      { name: "enrolled", why: expect.stringContaining("--csr") },
      { name: "outside", why: expect.stringContaining("your own PKI") },
      { name: "older", why: expect.stringContaining("version 0.1") },
    ]);
    const { url } = await serve(site);
    expect(await outcomeOf(caller(url, botFiles(join(all, "brief"))).assertion())).toBe("200");
  });
});

test("the certificate that the bot uses counts, also after a restart, and not one that is new or revoked", async () => {
  const site = template.copy();
  const brief = await site.addBot("brief", ["shop"], 3 * 86_400);
  const first = await serve(site);
  await caller(first.url, brief).assertion();
  await first.stop();
  const [unused, installed] = [tempFolder(), tempFolder()];
  const inUse = async () => (await json(site, "client list")).at(-1).inUse;
  const isWarnedOf = async () => (await site.ok("check")).stderr.includes('client "brief" expires');

  await site.ok("ca", "rotate");
  await site.ok("client", "renew", "--all", "--out", unused);
  expect([await inUse(), await isWarnedOf()]).toMatchObject([{ isLatest: false }, true]);
  expect(await site.run(["ca", "retire"])).toMatchObject({ code: 1, stderr: expect.stringContaining("brief") });

  const { url } = await serve(site);
  await site.ok("client", "renew", "brief", "--out", installed);
  await site.caughtUp();
  await caller(url, botFiles(installed)).assertion();
  expect([await inUse(), await isWarnedOf()]).toMatchObject([{ isLatest: true }, false]);
  await site.ok("client", "revoke", "brief", "--cert", botFiles(installed).certFile);
  expect(await isWarnedOf()).toBe(true);
});

test("the log names the client that an expired certificate claims to be", async () => {
  const site = template.copy();
  const brief = await site.addBot("brief", ["shop"], 3);
  const { url } = await serve(site);
  await expect.poll(() => outcomeOf(caller(url, brief).identity()), { interval: 500 }).toBe("closed");
  await expect.poll(() => site.records("tls.refused")).toMatchObject([{ claimedClient: "brief" }]);
});
