import { X509Certificate } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { caller } from "../../support/https.js";
import { times } from "../../support/load.js";
import { cli } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { botFiles, KID, type Site, serve, setUp } from "../../support/site.js";
import { modeOf, readContents } from "../../support/tree.js";

test("five commands lead from nothing to an assertion, and each names the next", async () => {
  const cwd = tempFolder();
  const config = join(cwd, "signer/signer.yaml");
  const said = async (line: string) =>
    (await cli(line.split(" "), { cwd, env: { LINE_SIGNER_CONFIG: config } })).stdout;

  expect(await said("init signer --listen 127.0.0.1:0")).toContain("line-signer channel add");
  const added = await said("channel add shop --id 1234567890");
  expect(added).toMatch(/Basic settings.*line-signer key activate shop/s);
  const jwk = JSON.parse(await said("key public shop"));
  expect(Object.keys(jwk)).toEqual(["kty", "alg", "use", "n", "e"]);
  expect(added).toContain(JSON.stringify(jwk));
  expect(await said(`key activate shop --kid ${KID}`)).toContain("line-signer client add");
  expect(await said("client add order-bot --channel shop --out bot")).toContain("line-signer serve");

  const { url } = await serve({ config });
  expect((await caller(url, botFiles(join(cwd, "bot"))).assertion()).body.kid).toBe(KID);
  expect(await said("check")).toContain("is valid");

  const files = Object.keys(readContents(cwd)).filter((name) => /\.(key|jwe)$/.test(name));
  expect(files.map((name) => modeOf(join(cwd, name)))).toEqual(Array(6).fill(0o600));
  const plain = files.filter((name) => readFileSync(join(cwd, name), "utf8").includes("PRIVATE KEY"));
  expect(plain).toEqual(["bot/client.key", "signer/tls/server.key"]);
});

test.each([
  [["--host", "https://signer:8443"], "not a host name"],
  [["--listen", "nowhere\nseal: x"], "listen: not valid"],
])("init %j fails and leaves nothing", async (args, cause) => {
  const dir = join(tempFolder(), "a/b");
  expect(await cli(["init", dir, ...args])).toMatchObject({ code: 1, stderr: expect.stringContaining(cause) });
  expect(existsSync(join(dir, ".."))).toBe(false);
});

describe("a command that fails leaves everything as it was", () => {
  let site: Site;
  beforeAll(async () => {
    site = await setUp();
    mkdirSync(join(site.dir, "taken"));
    writeFileSync(join(site.dir, "taken/client.key"), "mine");
    mkdirSync(join(site.dir, "half"));
    writeFileSync(join(site.dir, "half/ca.crt"), "mine");
  });

  test.each([
    ["init .", 1, "already exists"],
    ["channel add shop --id 2", 1, "already exists"],
    ["channel add ../x --id 2", 1, "cannot name a channel"],
    ["channel add loans --id 1234567890", 1, 'also stands for channel "shop"'],
    ["channel add loans --id @loans", 1, "error: channels.loans.id: not valid"],
    ["channel add loans --id 2 --import tls/server.key", 1, "not RSA-2048"],
    ["channel add loans", 2, "--id"],
    ["channel secret shop", 1, "is empty"],
    ["channel secret shop abcdef", 2, "too many arguments"],
    [`key activate shop --kid ${KID.replace("5", "6")}`, 1, "no key of"],
    [`key retire shop --kid ${KID}`, 1, "active key"],
    ["key import shop keys/shop-1.jwe", 1, "already has this key"],
    ["key public loans", 1, "The channels are: shop"],
    ["client add order-bot --channel shop --out new", 1, "already exists"],
    ["client add bot --channel loans --out new", 1, 'no channel "loans"'],
    ["client add bot --channel shop --out taken", 1, "client.key already exists"],
    ["client add bot --channel shop --out half", 1, "ca.crt already exists"],
    ["client add bot --channel shop --out new --dns order-bot.internal", 1, "same identity"],
    ["client add bot --channel shop --out new --max-token-ttl 31d", 1, "to 30d"],
    ["client add bot --channel shop --out new --csr tls/ca.crt", 1, "no certificate request"],
    ["client revoke order-bot --cert tls/server.crt", 1, "not a certificate of"],
    ["ca retire", 1, "no earlier"],
    ["sign", 2, "unknown command"],
  ])("%s", async (line, code, cause) => {
    const before = readContents(site.dir);
    const result = await cli(line.split(" "), { cwd: site.dir });
    expect(result).toEqual({ code, stdout: "", stderr: expect.stringContaining(cause) });
    expect(readContents(site.dir)).toEqual(before);
  });
});

test("edits keep comments and line ends, and several at once lose nothing", async () => {
  const site = await setUp();
  const text = readFileSync(site.config, "utf8")
    .replace("clients:", "# ทีมชำระเงิน\nclients:")
    .replace("dns: order-bot.internal", "cn: 0042");
  writeFileSync(site.config, text.replaceAll("\n", "\r\n"));
  await times(5, (n) => site.ok("client", "add", `bot-${n}`, "--channel", "shop", "--out", tempFolder()));
  const clients = JSON.parse((await site.ok("client", "list", "--json")).stdout);
  expect([clients.length, clients[0].identity]).toEqual([6, { cn: "0042" }]);
  expect(readFileSync(site.config, "utf8")).toContain("# ทีมชำระเงิน\r\nclients:");
});

test("a user's text stays text in the YAML and in the certificate", async () => {
  const site = await setUp();
  const [out, cn] = [tempFolder(), "a: b, CN=order-bot #{x}"];
  await site.ok("client", "add", "true", "--channel", "shop", "--cn", cn, "--out", out);
  await site.ok("channel", "add", "1e3", "--id", "007", "--kid", KID);
  expect(JSON.parse((await site.ok("client", "list", "--json")).stdout)[1]).toMatchObject({ identity: { cn } });
  expect(new X509Certificate(readFileSync(botFiles(out).certFile)).toLegacyObject().subject.CN).toBe(cn);
  expect(JSON.parse((await site.ok("key", "list", "1e3", "--json")).stdout)).toMatchObject([{ kid: KID }]);
});
