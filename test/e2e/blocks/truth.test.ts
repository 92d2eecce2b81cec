/** No command says more than it knows. */
import { once } from "node:events";
import { cpSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { caller } from "../../support/https.js";
import { cleanUp, tempFolder } from "../../support/scratch.js";
import { botFiles, KID, serve } from "../../support/site.js";
import {
  ask,
  blockTemplate,
  type Copy,
  type Deployment,
  deployment,
  REFUSED,
  REVOKE,
  rewrite,
  SMALL_HEAP,
  type Template,
  textOf,
} from "./scene.js";

const NEW_KID = KID.replace("5", "6");

let template: Template;
let shared: Deployment;
beforeAll(async () => {
  template = await blockTemplate();
  await template.ok("key", "generate", "shop");
  shared = await deployment(template);
});

function command(site: Copy, line: string) {
  const words = line.replace("OUT", tempFolder()).split(" ");
  return line.startsWith("channel secret") ? site.spawn(words, { input: "a".repeat(32) }) : site.run(words);
}
const misspell = (site: Copy) => rewrite(site, "\n  other:\n", "$&    maxTokenTTL: 1h\n");
const kidOf = async (signer: { url: string }) => (await caller(signer.url, template.bot).assertion()).body.kid;

test("each changing command takes --json, and says there whether the signer has confirmed it", async () => {
  const site = template.copy();
  await serve(site);
  for (const line of [
    `key activate shop --kid ${NEW_KID}`,
    `key retire shop --kid ${KID}`,
    "key generate shop",
    "channel add third --id 3",
    "channel secret shop",
    "channel set third --id 4",
    "channel disable third",
    "channel enable third",
    "channel remove third",
    "client add new --channel shop --out OUT",
    "client set new --max-offline 1m",
    "client revoke new",
    "client enable new",
    "client remove new",
    `unblock ${"a".repeat(64)}`,
    "ca rotate",
    "client renew --all --out OUT",
    "server renew --force",
    "ca retire --force",
    "seal rotate",
  ]) {
    const { code, stdout, stderr } = await command(site, `${line} --json`);
    expect([code, stdout && JSON.parse(stdout).confirmed], `${line}: ${stderr}`).toEqual([0, true]);
  }
});

describe("beside a misspelt field in another client", () => {
  test("key activate and key retire fail while the old key signs, and advise no deletion at LINE", async () => {
    const { site, signer } = await shared.reset();
    misspell(site);
    for (const line of [`key activate shop --kid ${NEW_KID}`, `key retire shop --kid ${KID}`]) {
      const { code, stdout, stderr } = await command(site, line);
      expect([code, stderr]).toEqual([1, expect.stringMatching(/NOT confirmed, so .* may still sign/)]);
      expect(stdout).not.toMatch(/In force|Next|LINE's console/);
    }
    expect(await kidOf(signer)).toBe(KID);
  });

  test.each([
    ["channel secret shop", 1, "an earlier secret"],
    ["server renew", 1, "its earlier certificate"],
    ["client add new --channel shop --out OUT", 0, "waits until signer.yaml is valid"],
    ["channel enable shop", 0, "waits until signer.yaml is valid"],
  ])("%s is not called in force", async (line, code, cause) => {
    const { site } = await shared.reset();
    misspell(site);
    expect(await command(site, line)).toEqual({
      code,
      stdout: expect.not.stringContaining("In force"),
      stderr: expect.stringContaining(cause),
    });
  });

  test("client set does not call a wider rule in force", async () => {
    const { site } = await shared.reset();
    misspell(site);
    const { stdout, stderr } = await command(site, "client set order-bot --allow reply,push --json");
    expect([JSON.parse(stdout).confirmed, stderr]).toEqual([false, expect.stringContaining("What it grants waits")]);
  });
});

test("key activate fails when the signer cannot open the new key", async () => {
  const site = template.copy();
  await site.ok("key", "retire", "shop", "--unregistered");
  const seal = join(tempFolder(), "seal.key");
  cpSync(join(site.dir, "seal.key"), seal);
  await serve(site, { env: { LINE_SIGNER_SEAL: seal } });
  expect((await site.ok("seal", "rotate")).stderr).toContain("not confirmed");
  await site.ok("key", "generate", "shop");
  expect(await command(site, `key activate shop --kid ${NEW_KID}`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("cannot sign with that key"),
  });
});

test.each(["--cert", "--key-sha256"])("%s given twice revokes both", async (option) => {
  const { site, signer } = await shared.reset();
  const out = tempFolder();
  await site.ok("client", "renew", "order-bot", "--out", out);
  const bots = [template.bot, botFiles(out)];
  const values =
    option === "--cert"
      ? bots.map(({ certFile }) => certFile)
      : site.settings().clients["order-bot"].issued.map(({ keySha256 }) => keySha256);
  expect(await ask(signer, bots[1])).toBe("200");
  expect(await site.spawn([...REVOKE, option, values[0], option, values[1]])).toMatchObject({ code: 0, stderr: "" });
  expect([await ask(signer, bots[0]), await ask(signer, bots[1])]).toEqual([REFUSED, REFUSED]);
});

test("another option that is given twice says that a value is dropped, and shows neither", async () => {
  const line = "client set other --rate-limit 5/1m --rate-limit 6/1m --from ::1 --from ::2";
  const { stderr } = await template.copy().spawn(line.split(" "));
  expect(stderr.match(/^warning.*/gm)).toEqual([
    "warning: --rate-limit is given more than once, and only the last counts",
  ]);
});

test("a certificate of another client revokes nothing, also beside a right one", async () => {
  const site = template.copy();
  const { code, stderr } = await site.run([
    ...REVOKE,
    "--cert",
    template.bot.certFile,
    "--cert",
    template.other.certFile,
  ]);
  expect([code, stderr, textOf(site)]).toEqual([1, expect.stringContaining("Nothing was revoked"), textOf(template)]);
});

test("the hash of another client's key names that client, and says who is still served", async () => {
  const { site, signer } = await shared.reset();
  const { code, stderr } = await site.run([
    ...REVOKE,
    "--key-sha256",
    site.settings().clients.other.issued[0].keySha256,
  ]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/belongs to "other".*"order-bot" is still served/)]);
  expect([await ask(signer, template.bot), await ask(signer, template.other)]).toEqual(["200", REFUSED]);
});

test("status takes replicas that differ only in listen, ops and audit.dir, and no other difference", async () => {
  const [a, b] = [template.copy(), template.copy()];
  b.edit((settings) => Object.assign(settings, { listen: "0", ops: "0", audit: { ...settings.audit, dir: "b" } }));
  const urls = (await Promise.all([serve(a), serve(b)])).flatMap(({ opsUrl }) => ["--ops", opsUrl]);
  await a.ok("status", ...urls);
  await a.ok("client", "set", "other", "--withdraw", "loans");
  expect(await a.run(["status", ...urls])).toMatchObject({ code: 1, stderr: expect.stringContaining("differs") });
});

test("status says, within a small heap, that a long reply of invalid entries is no signer's", async () => {
  const reply = JSON.stringify({ ...(await shared.site.caughtUp()), expiries: "LIST" });
  const body = reply.replace('"LIST"', `[${'{"what":"","at":""},'.repeat(1_000_000)}0]`);
  const server = createServer((_, response) => response.end(body)).listen(0, "127.0.0.1");
  cleanUp(() => server.close());
  await once(server, "listening");
  const words = ["status", "--ops", `127.0.0.1:${(server.address() as AddressInfo).port}`];
  expect(await template.spawn(words, { env: SMALL_HEAP })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("is not a signer's status"),
  });
});

describe("with anchors", () => {
  const DEFAULTS = "defaults: &defaults\n  channels: &granted [shop]\n  maxTokenTtl: 1h\n";
  const withOutside = async (fields: string) => {
    const { site, signer, deploy } = await shared.reset();
    const text = textOf(site).replace(/(\n {2}outside:\n.*\n).*\n/, `$1${fields}`);
    await deploy(text.replace("\nclients:", `\n${DEFAULTS}clients:`));
    return { site, signer };
  };

  test("a merge key with yq's tag is read, and is edited", async () => {
    const { site, signer } = await withOutside("    !!merge <<: *defaults\n");
    expect((await caller(signer.url, template.outside).identity()).body.max_token_exp).toBe(3600);
    await site.ok("client", "revoke", "outside");
    expect([await ask(signer, template.outside), textOf(site)]).toEqual([
      REFUSED,
      expect.stringContaining("<<: *defaults"),
    ]);
  });

  test.each(["    <<: *defaults\n", "    channels: *granted\n"])(
    "the last user of an anchor can be changed: %j",
    async (fields) => {
      const { site } = await withOutside(fields);
      await site.ok("client", "set", "outside", "--grant", "loans");
      expect(JSON.parse((await site.ok("client", "list", "--json")).stdout).at(-1).channels).toEqual(["shop", "loans"]);
      await site.ok("client", "remove", "outside");
      expect(textOf(site)).toContain(DEFAULTS);
    },
  );

  test.each([
    ["outside", "200", REFUSED],
    ["other", REFUSED, "200"],
  ])("of two clients that are merged, revoking %s spares the other", async (name, ...outcomes) => {
    const { site, signer } = await withOutside("    <<: *other\n");
    rewrite(site, "\n  other:\n", "\n  other: &other\n");
    expect((await site.caughtUp()).config.valid).toBe(true);
    await site.ok("client", "revoke", name);
    expect([await ask(signer, template.other), await ask(signer, template.outside)]).toEqual(outcomes);
  });
});

test("client revoke fails when it can read no identity to block", async () => {
  const site = template.copy();
  rewrite(site, /order-bot:\n +identity/, "order-bot:\n    identiy");
  expect(await site.run(REVOKE)).toMatchObject({ code: 1, stderr: expect.stringContaining("it has NO block") });
  expect(site.settings().clients["order-bot"].disabled).toBe(true);
});

test("client revoke fails when a frozen signer dies before it has stored the block", async () => {
  const site = template.copy();
  const signer = await serve(site);
  signer.child.kill("SIGSTOP");
  const revoking = site.spawn(REVOKE);
  await expect.poll(() => textOf(site)).toContain("disabled: true");
  await signer.stop("SIGKILL");
  expect(await revoking).toMatchObject({ code: 1, stderr: expect.stringContaining("NOT stored") });
});
