import { createPublicKey, generateKeyPairSync, randomUUID, verify } from "node:crypto";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { outcomeWithReason } from "../../signer/pki/refusal.js";
import { caller } from "../../support/https.js";
import { steadyLoad } from "../../support/load.js";
import { tempFolder } from "../../support/scratch.js";
import { botFiles, KID, serve, setUp } from "../../support/site.js";

const [SECOND, THIRD] = [randomUUID(), randomUUID()];

test("a key is generated, activated, gone back on and retired, inside two slots", async () => {
  const site = await setUp();
  const states = async () =>
    JSON.parse((await site.ok("key", "list", "--json")).stdout).map(({ kid, state }) => `${kid} ${state}`);
  const { jwk } = JSON.parse((await site.ok("key", "generate", "shop", "--json")).stdout);
  expect(JSON.parse((await site.ok("key", "public", "shop")).stdout)).toEqual(jwk);
  expect(await states()).toEqual([`${KID} active`, "null unregistered"]);

  await site.ok("key", "activate", "shop", "--kid", SECOND);
  expect((await site.run(["key", "generate", "shop"])).stderr).toContain("room for two");
  await site.ok("key", "activate", "shop", "--kid", KID);
  expect(await states()).toEqual([`${KID} active`, `${SECOND} standby`]);
  expect((await site.ok("key", "retire", "shop", "--kid", SECOND)).stderr).toContain("may be valid until");

  const pem = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "pem", type: "pkcs1" });
  await site.run(["key", "import", "shop", "-", "--kid", THIRD], { input: pem });
  expect((await site.ok("key", "list")).stdout).toMatch(/shop +[\w-]{36} +standby +\d+s +[\w-]{43} +keys\/shop-3.jwe/);
  site.edit(({ channels }) => Object.assign(channels.shop.keys[1], { deactivated: "2026-01-01T00:00:00Z" }));
  expect((await site.ok("key", "retire", "shop", "--kid", THIRD)).stderr).toBe("");
});

test("the CA is not retired from under a client or the server", async () => {
  const site = await setUp();
  await site.ok("ca", "rotate");
  for (const command of ["ca retire", "server renew"])
    expect((await site.run(command.split(" "))).stderr).toContain("an earlier CA: order-bot");
  expect((await site.run(["ca", "retire", "--force"])).stderr).toContain("Run `line-signer server renew` first");
});

test("slips that would pass for success are warned of", async () => {
  const site = await setUp();
  await site.ok("client", "add", "outside", "--channel", "shop", "--dns", "outside.example");
  for (const [line, warning] of [
    ["client revoke outside", "your own PKI"],
    ["client enable outside", "your own PKI"],
    [`client revoke order-bot --key-sha256 ${"a".repeat(64)}`, "no such key"],
    [`client revoke outside --key-sha256 ${"a".repeat(64)}`, "no such key"],
  ])
    expect((await site.ok(...line.split(" "))).stderr).toMatch(new RegExp(`^warning: .*${warning}`));
});

test("check warns of a client certificate that is running out, and list shows when", async () => {
  const site = await setUp();
  await site.addBot("brief", ["shop"], 3 * 86_400);
  expect((await site.ok("check")).stderr).toContain('client "brief" expires in 2d23h');
  expect((await site.ok("client", "list")).stdout).toMatch(/brief +dns:brief.internal +shop +1d +enabled +\d{4}-/);
});

test("under load, the signing key, the server certificate and the CA rotate with no failed request", async () => {
  const site = await setUp(({ clients }) => Object.assign(clients["order-bot"], { rateLimit: "1000000/1s" }));
  const otherBot = await site.addBot("other");
  const signer = await serve(site);
  const other = caller(signer.url, otherBot);
  expect((await other.assertion()).status).toBe(200);

  // Half the load keeps its connection, and half makes a new one for each request.
  let files = site.bot;
  let kept = caller(signer.url, files);
  let fresh = caller(signer.url, files, { keepAlive: false, maxCachedSessions: 0 });
  const loads = [steadyLoad(() => kept.assertion(), 1), steadyLoad(() => fresh.assertion(), 1)];
  async function step(...command: string[]) {
    const { stdout } = await signer.reloading(() => site.ok(...command));
    for (const load of loads) await load.more(5);
    return stdout;
  }

  const { jwk } = JSON.parse(await step("key", "generate", "shop", "--json"));
  await step("key", "activate", "shop", "--kid", SECOND);
  await step("key", "retire", "shop", "--kid", KID);
  await step("server", "renew");
  await step("client", "revoke", "other");
  expect(await other.assertion()).toMatchObject({ status: 403, body: { code: "client_not_allowed" } });
  await step("ca", "rotate");
  const out = tempFolder();
  await step("client", "renew", "order-bot", "--out", out);
  files = botFiles(out);
  kept = caller(signer.url, files);
  fresh = caller(signer.url, files, { keepAlive: false, maxCachedSessions: 0 });
  await step("server", "renew");
  await step("ca", "retire");
  for (const load of loads) await load.stop();

  expect(loads.flatMap(({ failures }) => failures)).toEqual([]);
  const keys = { [KID]: site.jwk, [SECOND]: jwk };
  const distinct = new Map(
    loads.flatMap(({ replies }) => replies.map(({ body }) => [body.client_assertion, body.kid])),
  );
  expect(new Set(distinct.values())).toEqual(new Set([KID, SECOND]));
  for (const [jwt, kid] of distinct) {
    const [, signed, signature] = /^(.*)\.(.*)$/.exec(jwt) ?? [];
    const key = createPublicKey({ key: keys[kid], format: "jwk" });
    expect(verify("sha256", Buffer.from(signed), key, Buffer.from(signature, "base64url"))).toBe(true);
  }
  expect(readFileSync(join(site.dir, "tls/ca.crt"), "utf8").match(/BEGIN/g)).toHaveLength(1);
  cpSync(files.caFile, site.bot.caFile);
  const fromRetiredCa = caller(signer.url, site.bot);
  expect(await outcomeWithReason(signer, () => fromRetiredCa.assertion())).toBe("SELF_SIGNED_CERT_IN_CHAIN");
  const kids = site.records("config.changed").filter(({ kind }) => kind === "channel");
  expect(kids.map(({ after }) => after.activeKid)).toEqual([KID, KID, SECOND, SECOND]);
});
