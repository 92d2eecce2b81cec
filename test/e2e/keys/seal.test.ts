import { cpSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { addKey, publicKey, retireKey } from "../../../src/operator/channel/channels.js";
import { storeSecret } from "../../../src/operator/channel/secret.js";
import { rotateSeal } from "../../../src/operator/seal/rotation.js";
import { Seal } from "../../../src/operator/seal/seal.js";
import { faults } from "../../support/faults.js";
import { caller } from "../../support/https.js";
import { run } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { serve, setUp, siteAt } from "../../support/site.js";
import { modeOf, readContents } from "../../support/tree.js";

const sealOf = (dir: string) => Seal.parse(readFileSync(join(dir, "seal.key")), "seal.key");

/** What each sealed file opens to. */
async function opened(dir: string) {
  const files = Object.keys(readContents(dir)).filter((name) => name.endsWith(".jwe"));
  const open = async (name: string) => {
    const bytes = readFileSync(join(dir, name));
    const { cty } = JSON.parse(Buffer.from(bytes.toString().split(".")[0], "base64url").toString());
    return (await sealOf(dir).open(bytes, name, cty)).toString();
  };
  return Promise.all(files.map(open));
}

async function fullSite() {
  const site = await setUp();
  await storeSecret(site, "shop", Buffer.from("a".repeat(32)), "input");
  await addKey(site, "shop", {});
  await retireKey(site, "shop", undefined);
  return site;
}

test("a sealed file opens only whole, with its key, for its purpose", async () => {
  const seal = Seal.generate();
  const sealed = await seal.seal("content", "ca-key");
  const open = (text: string, purpose: "ca-key" | "signing-key", by = seal) => by.open(Buffer.from(text), "f", purpose);
  expect((await open(sealed, "ca-key")).toString()).toBe("content");
  await expect(open(sealed, "signing-key")).rejects.toThrow("is a sealed ca-key");
  await expect(open(sealed, "ca-key", Seal.generate())).rejects.toThrow("wrong seal key");
  await expect(open(sealed.slice(0, -5), "ca-key")).rejects.toThrow("damaged");
});

test("a wrong or missing seal key says so, and one kept elsewhere works with no warning", async () => {
  const site = await setUp();
  expect((await site.ok("check")).stderr).toContain("the seal key sits beside");
  const elsewhere = join(tempFolder(), "seal.key");
  renameSync(join(site.dir, "seal.key"), elsewhere);
  expect((await site.run(["serve"])).stderr).toMatch(/^.*the seal key is unusable: .*seal.key does not exist\n.*\n$/);
  expect(await site.run(["check"], { env: { LINE_SIGNER_SEAL: elsewhere } })).toMatchObject({ code: 0, stderr: "" });
  writeFileSync(join(site.dir, "seal.key"), Seal.generate().serialize());
  expect(await site.run(["serve"])).toMatchObject({ code: 1, stderr: expect.stringContaining("wrong seal key") });
});

test("rotation reseals everything, retired keys too, under a running signer", async () => {
  const site = await fullSite();
  const signer = await serve(site);
  const [before, old] = [await opened(site.dir), sealOf(site.dir)];
  expect((await signer.reloading(() => site.ok("seal", "rotate"))).stdout).toContain("5 files are resealed");
  expect(await opened(site.dir)).toEqual(before);
  const key = join(site.dir, "keys/shop-1.jwe");
  await expect(old.open(readFileSync(key), key, "signing-key")).rejects.toThrow("wrong seal key");
  expect([modeOf(key), modeOf(join(site.dir, "seal.key"))]).toEqual([0o600, 0o600]);
  await expect.poll(() => signer.metric("reload_success")).toBe(1);
  expect((await caller(signer.url, site.bot).assertion()).status).toBe(200);
});

test("a rotation that is killed before any of its renames loses nothing, and can be run again", async () => {
  const site = await fullSite();
  const before = await opened(site.dir);
  const { env, set } = faults();
  let renames = 0;
  for (let code = null; code !== 0; ) {
    const copy = siteAt(tempFolder());
    cpSync(site.dir, copy.dir, { recursive: true });
    set({ dieAtRename: ++renames });
    ({ code } = await copy.run(["seal", "rotate"], { env }));
    expect(await opened(copy.dir)).toEqual(before);
    await rotateSeal(copy);
    expect(await opened(copy.dir)).toEqual(before);
    expect(JSON.parse(sealOf(copy.dir).serialize()).keys).toHaveLength(1);
    expect(Object.keys(readContents(copy.dir))).toEqual(Object.keys(readContents(site.dir)));
  }
  expect(renames).toBe(9);
});

test("a backup and the seal key restore a signer that its bots still trust", async () => {
  const site = await setUp();
  const vault = tempFolder();
  const archive = join(vault, "signer.tar.gz");
  await run("tar", ["-czf", archive, "--exclude=seal.key", "--exclude=*.jsonl", "-C", site.dir, "."]);
  renameSync(join(site.dir, "seal.key"), join(vault, "seal.key"));
  rmSync(site.dir, { recursive: true });

  const restored = siteAt(tempFolder());
  await run("tar", ["-xzpf", archive, "-C", restored.dir]);
  expect(await restored.run(["check"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("seal.key does not exist"),
  });
  const seal = join(vault, "seal.key");
  rmSync(join(restored.dir, "tls/ca-key.jwe"));
  const signer = await serve(restored, { env: { LINE_SIGNER_SEAL: seal } });
  expect((await caller(signer.url, site.bot).assertion()).status).toBe(200);
  expect(await publicKey({ ...restored, seal }, "shop", undefined)).toEqual(site.jwk);
});
