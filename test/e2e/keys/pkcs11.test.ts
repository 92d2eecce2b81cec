import { createPublicKey, generateKeyPairSync, sign, verify } from "node:crypto";
import { appendFileSync, existsSync, readdirSync, readFileSync, renameSync } from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { Token } from "../../../dist/signer/keys/pkcs11-token.js";
import { TokenKey } from "../../../src/signer/keys/pkcs11.js";
import { parsePkcs11Uri } from "../../../src/signer/keys/pkcs11-uri.js";
import { faults } from "../../support/faults.js";
import { caller } from "../../support/https.js";
import { run } from "../../support/process.js";
import { cleanUp, tempFolder } from "../../support/scratch.js";
import { type Running, serve, setUp, writeAtomically } from "../../support/site.js";
import { lacksSoftHsm, PIN, SOFTHSM, softToken } from "../../support/softhsm.js";
import { lacks } from "../../support/tools.js";

test("a URI is read as RFC 7512 has it", () => {
  expect(parsePkcs11Uri("pkcs11:token=My%20HSM;id=%01%ff?module-path=m.so&pin-source=file:pin", "/etc")).toMatchObject({
    token: { token: "My HSM", module: "/etc/m.so" },
    object: { id: "01ff" },
    pinFile: "/etc/pin",
  });
});

test.each([
  ["token=a;object=b?module-path=/m&pin-value=1234", "holds a PIN"],
  ["token=a;object=b?module-path=/m", "lacks pin-source"],
  ["token=a?module-path=/m&pin-source=/p", "lacks object"],
  ["token=a;token=b", "repeats"],
  ["tokn=a", "unsupported attribute tokn"],
])("pkcs11:%s is refused", (uri, cause) => {
  expect(() => parsePkcs11Uri(`pkcs11:${uri}`, "/")).toThrow(cause);
});

test("a signature that does not verify never leaves", async () => {
  const [shown, used] = [1, 2].map(() => generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey);
  const { n, e } = shown.export({ format: "jwk" });
  const faulty = {
    call: async ({ op, data }) =>
      op === "public" ? `${n}.${e}` : sign("sha256", Buffer.from(data), used).toString("base64url"),
  };
  const signing = new TokenKey(faulty, {}).signJwt({ alg: "RS256", typ: "JWT", kid: "k" }, {});
  await expect(signing).rejects.toThrow("does not verify");
});

describe.skipIf(lacksSoftHsm())("with SoftHSM", () => {
  async function hsmSite() {
    const [site, token] = [await setUp(), softToken(tempFolder())];
    const command = (...args: string[]) => site.run(args, { env: token.env });
    const added = await command("channel", "add", "vault", "--id", "2", "--pkcs11", token.uri("vault-1"), "--json");
    await command("key", "activate", "vault", "--kid", "4c9a2b71-8e3f-4d06-b5a4-6f1e0d2c3b4a");
    site.edit(({ clients }) => clients["order-bot"].channels.push("vault"));
    return { ...site, token, command, vaultJwk: JSON.parse(added.stdout).jwk };
  }

  async function served() {
    const site = await hsmSite();
    const signer = await serve(site, { env: site.token.env });
    await expect.poll(() => signer.metric('key_available{channel="vault"}')).toBe(1);
    const bot = caller(signer.url, site.bot);
    let count = 0;
    const ask = async (channel = "vault") => (await bot.assertion({ channel, token_exp: 60 + count++ })).body;
    return { site, signer, ask };
  }

  const childrenOf = ({ child: { pid } }: Running) =>
    readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean).map(Number);

  test("a key made inside the token signs", async () => {
    const { site, ask } = await served();
    const [, signed, signature] = /^(.*)\.(.*)$/.exec((await ask()).client_assertion) ?? [];
    const key = createPublicKey({ key: site.vaultJwk, format: "jwk" });
    expect(verify("sha256", Buffer.from(signed), key, Buffer.from(signature, "base64url"))).toBe(true);
    expect((await site.command("key", "generate", "vault", "--pkcs11", site.token.uri("vault-1"))).stderr).toContain(
      "already has a key by that name",
    );
  });

  test.skipIf(lacks("pkcs11-tool"))("it was never extractable, and one that is gets refused", async () => {
    const site = await hsmSite();
    const tool = (...args: string[]) =>
      run("pkcs11-tool", ["--module", `${SOFTHSM}`, "--token-label", "line", "--pin", PIN, ...args], site.token);
    expect((await tool("--list-objects")).stdout).toContain("always sensitive, never extractable, local");
    await tool("--keypairgen", "--key-type", "rsa:2048", "--label", "loose", "--extractable");
    const { stderr } = await site.command("key", "import", "shop", "--pkcs11", site.token.uri("loose"));
    expect(stderr).toContain("can be extracted");
  });

  test("a failed command takes its key out of the token again", async () => {
    const site = await hsmSite();
    const words = ["channel", "add", "third", "--id", "3", "--pkcs11", site.token.uri("shop-2")];
    const { env, set, isHolding } = faults();
    set({ holdDrafts: true });
    const adding = site.run(words, { env: { ...site.token.env, ...env } });
    await expect.poll(isHolding).toBe(true);
    appendFileSync(site.config, "# saved meanwhile\n");
    set({});
    expect((await adding).stderr).toContain("was changed while this command ran");
    const adopting = await site.command("key", "import", "shop", "--pkcs11", site.token.uri("shop-2"));
    expect(adopting.stderr).toContain("no private keys by that name");
  });

  test("a lost token fails its channel alone, and then recovers", async () => {
    const { site, signer, ask } = await served();
    renameSync(site.token.tokens, `${site.token.tokens}.away`);
    process.kill(childrenOf(signer)[0], "SIGKILL");
    expect(await ask()).toMatchObject({ status: 503, code: "key_unavailable" });
    expect(await ask("shop")).toHaveProperty("client_assertion");
    expect((await signer.ops("/readyz")).status).toBe(200);
    expect((await site.command("check")).stderr).toContain("PKCS#11 token");
    renameSync(`${site.token.tokens}.away`, site.token.tokens);
    await expect.poll(ask, { interval: 200 }).toHaveProperty("client_assertion");
  });

  test("a call whose turn comes too late to finish is dropped, and the next one is served", async () => {
    const soft = softToken(tempFolder());
    vi.stubEnv("SOFTHSM2_CONF", soft.env.SOFTHSM2_CONF);
    const { token: address, object } = parsePkcs11Uri(soft.uri("busy"), "/");
    const token = new Token(address, PIN);
    const clock = vi.spyOn(performance, "now").mockReturnValue(0);
    try {
      await token.call({ op: "generate", object });
      const [late, timely] = [100_000, 200_000].map((ms) => token.call({ op: "sign", object, data: "x" }, ms));
      clock.mockReturnValue(80_000);
      await expect(late).rejects.toThrow("too busy");
      expect(Buffer.from(await timely, "base64url")).toHaveLength(256);
    } finally {
      clock.mockRestore();
      vi.unstubAllEnvs();
      await token.close();
    }
  });

  test("a hung token fails its channel alone, and then recovers", async () => {
    const { signer, ask } = await served();
    const [hung] = childrenOf(signer);
    process.kill(hung, "SIGSTOP");
    cleanUp(() => existsSync(`/proc/${hung}`) && process.kill(hung, "SIGKILL"));
    const stuck = [ask(), ask(), ask(), ask(), ask()];
    expect(await ask("shop")).toHaveProperty("client_assertion");
    for (const reply of await Promise.all(stuck)) expect(reply.code).toBe("key_unavailable");
    await expect.poll(ask, { interval: 200 }).toHaveProperty("client_assertion");
    expect(childrenOf(signer)).not.toContain(hung);
  });

  test("a wrong PIN is tried once, across requests and reloads, until its file changes", async () => {
    const { site, signer, ask } = await served();
    await signer.reloading(() => writeAtomically(site.token.pinFile, "wrong"));
    await signer.printed("stderr", /refused the PIN/);
    // Any further attempt would now fail in another way.
    renameSync(site.token.tokens, `${site.token.tokens}.away`);
    for (const _ of [1, 2, 3]) {
      await signer.reloading(() => site.edit(() => {}));
      expect((await ask()).code).toBe("key_unavailable");
    }
    expect(site.records("request.refused").map(({ cause }) => cause)).toEqual(
      Array(3).fill("the token refused the PIN"),
    );
    renameSync(`${site.token.tokens}.away`, site.token.tokens);
    writeAtomically(site.token.pinFile, PIN);
    await expect.poll(ask, { interval: 200 }).toHaveProperty("client_assertion");
    expect(JSON.stringify([signer.output, site.records()])).not.toContain(PIN);
  });

  test("SIGUSR1 opens no inspector, in the signer or in the token's process", async () => {
    const { signer, ask } = await served();
    const [child] = childrenOf(signer);
    const descriptors = () => readdirSync(`/proc/${child}/fd`).length;
    await ask();
    const before = descriptors();
    signer.child.kill("SIGUSR1");
    process.kill(child, "SIGUSR1");
    await signer.reloading(() => signer.child.kill("SIGHUP"));
    expect(await ask()).toHaveProperty("client_assertion");
    expect([descriptors(), signer.output.stderr]).toEqual([before, expect.not.stringContaining("Debugger")]);
  });

  test("the token's process ends with a killed signer", async () => {
    const { signer } = await served();
    const [child] = childrenOf(signer);
    await signer.stop("SIGKILL");
    const isAlive = () => existsSync(`/proc/${child}`) && !/\) Z /.test(readFileSync(`/proc/${child}/stat`, "utf8"));
    await expect.poll(isAlive).toBe(false);
  });
});
