/** Other PKCS#11 modules than SoftHSM, and the habits of those that cannot be had. */
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { beforeAll, describe, expect, test } from "vitest";
import { caller, outcomeOf } from "../../support/https.js";
import { modulePath, p11KitToken, tpmToken } from "../../support/modules.js";
import { run } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { KID, type Site, serve, setUp, writeAtomically } from "../../support/site.js";
import { lacksSoftHsm, PIN, SOFTHSM, softToken } from "../../support/softhsm.js";
import { lacks } from "../../support/tools.js";

/** pkcs11-tool cannot make a key without CKA_SIGN on SoftHSM. */
const MUTE_KEY = `
  const p = require("pkcs11js"), module = new p.PKCS11();
  module.load("${SOFTHSM}");
  module.C_Initialize();
  const session = module.C_OpenSession(module.C_GetSlotList(true)[0], p.CKF_SERIAL_SESSION | p.CKF_RW_SESSION);
  module.C_Login(session, p.CKU_USER, "${PIN}");
  const template = (values) => Object.entries(values).map(([name, value]) => ({ type: p["CKA_" + name], value }));
  const own = template({ TOKEN: true, LABEL: "mute", SENSITIVE: true, EXTRACTABLE: false, SIGN: false });
  module.C_GenerateKeyPair(session, { mechanism: p.CKM_RSA_PKCS_KEY_PAIR_GEN }, template({ MODULUS_BITS: 2048 }), own);`;

let template: Site;
beforeAll(async () => {
  template = await setUp();
});

interface AnyToken {
  env: Record<string, string>;
  uri(object: string): string;
}

/** A signer whose channel `vault` has a key that was generated in the token. */
async function siteOn({ env, uri }: AnyToken) {
  const site = template.copy();
  const command = (line: string) => site.run(line.split(" "), { env });
  expect(await command(`channel add vault --id 2 --pkcs11 ${uri("vault")}`)).toMatchObject({ code: 0 });
  site.edit(({ channels, clients }) => {
    channels.vault.keys[0].kid = KID;
    clients["order-bot"].channels.push("vault");
  });
  async function start() {
    const signer = await serve(site, { env });
    const bot = caller(signer.url, site.bot);
    let count = 0;
    return { signer, ask: (channel = "vault") => outcomeOf(bot.assertion({ channel, token_exp: 60 + count++ })) };
  }
  return { ...site, command, start };
}

const untilServed = (ask: () => Promise<string>) => expect.poll(ask, { interval: 200, timeout: 60_000 }).toBe("200");

describe.skipIf(lacksSoftHsm())("a real module", () => {
  const lacksTpm = lacks("swtpm") || lacks("pkcs11-tool") || lacks("tpm2-pkcs11", !!modulePath("libtpm2_pkcs11.so"));
  const lacksP11Kit = lacks("p11-kit") || lacks("p11-kit's client", !!modulePath("p11-kit-client.so"));

  for (const [name, make, isMissing] of [
    ["tpm2-pkcs11 on swtpm", tpmToken, lacksTpm],
    ["p11-kit's client and server", p11KitToken, lacksP11Kit],
  ] as const) {
    test.skipIf(isMissing)(`${name}: generates, imports, signs and recovers`, async () => {
      const token = await make();
      const site = await siteOn(token);
      expect(await site.command(`key import shop --pkcs11 ${token.uri("vault")}`)).toMatchObject({ code: 0 });
      const { ask } = await site.start();
      await untilServed(ask);
      await token.down();
      expect([await ask(), await ask("shop")]).toEqual(["503 key_unavailable", "200"]);
      await token.up();
      await untilServed(ask);
    });
  }
});

describe.skipIf(lacksSoftHsm() || lacks("cc"))("a module that pads its label with NULs", () => {
  const module = join(tempFolder(), "odd.so");
  beforeAll(() => {
    const source = fileURLToPath(new URL("./odd-module.c", import.meta.url));
    execFileSync("cc", ["-shared", "-fPIC", `-DSOFTHSM="${SOFTHSM}"`, "-o", module, source, "-ldl"]);
  });

  async function oddSite() {
    const folder = tempFolder();
    const soft = softToken(folder);
    const env = { ...soft.env, ODD_CALLS: join(folder, "calls"), ODD_HABIT: join(folder, "habit") };
    const uri = (object: string) => soft.uri(object).replace(`${SOFTHSM}`, module);
    const calls = () => (existsSync(env.ODD_CALLS) ? readFileSync(env.ODD_CALLS, "utf8").trim().split("\n") : []);
    return {
      ...(await siteOn({ env, uri })),
      env,
      uri,
      pinFile: soft.pinFile,
      calls,
      forgetCalls: () => writeFileSync(env.ODD_CALLS, ""),
      takeUp: (habit: string) => writeAtomically(env.ODD_HABIT, habit),
    };
  }
  const VISIT = ["initialize", "open", "login", "logout", "close", "finalize"];

  test("is left in order by a command, by one that fails, and by a signer that stops or is killed", async () => {
    const site = await oddSite();
    expect(site.calls()).toEqual(VISIT.toSpliced(3, 0, "open", "close"));
    site.forgetCalls();
    const failed = await site.command(`key import shop --pkcs11 ${site.uri("nothing")}`);
    expect(failed).toMatchObject({ code: 1, stderr: expect.stringContaining("no private keys by that name") });
    expect(site.calls()).toEqual(VISIT);
    for (const signal of ["SIGTERM", "SIGKILL"] as const) {
      site.forgetCalls();
      const { signer, ask } = await site.start();
      await untilServed(ask);
      await signer.stop(signal);
      if (signal === "SIGKILL") await expect.poll(site.calls).toHaveLength(VISIT.length);
      expect(site.calls()).toEqual(VISIT);
    }
  });

  test("may take over 10 seconds to start: callers get 503 meanwhile, and it is started once", async () => {
    const site = await oddSite();
    site.forgetCalls();
    site.takeUp("slow");
    const { signer, ask } = await site.start();
    expect([await ask(), await ask("shop")]).toEqual(["503 key_unavailable", "200"]);
    await signer.printed("stderr", /does not answer/);
    expect(await ask()).toBe("503 key_unavailable");
    site.takeUp("");
    await untilServed(ask);
    expect(site.calls()).toEqual(VISIT.slice(0, 3));
  });

  test("is tried less and less often, is finalised each time, and a locked PIN is named", async () => {
    const site = await oddSite();
    site.forgetCalls();
    site.takeUp("locked");
    const { signer, ask } = await site.start();
    const tries = () => site.calls().filter((call) => call === "finalize").length;
    const began = performance.now();
    await expect.poll(async () => (await ask()) && tries()).toBe(4);
    expect(performance.now() - began, "it waits 1, 2 and 4 seconds").toBeGreaterThan(6000);
    expect(site.calls().slice(0, 5)).toEqual(VISIT.toSpliced(3, 1));
    expect(signer.output.stderr).toMatch(/login with \[PIN\].*PIN is locked/);
    expect(signer.output.stderr).not.toContain(PIN);
  });

  test("gets to explain itself", async () => {
    const site = await oddSite();
    site.takeUp("no connector");
    expect((await site.command("check")).stderr).toMatch(/CKR_GENERAL_ERROR\n.*said: cannot reach the connector/);
  });

  test.each(["plain", "vague"])("a key that may not sign, refused in %s words, harms no other", async (habit) => {
    const site = await oddSite();
    site.takeUp(habit);
    await run(process.execPath, ["--eval", MUTE_KEY], site);
    const adopting = await site.command(`key import shop --pkcs11 ${site.uri("mute")}`);
    expect(adopting).toMatchObject({ code: 1, stderr: expect.stringContaining("answered CKR_") });

    site.edit(({ channels }) => Object.assign(channels.shop, { keys: [{ kid: KID, pkcs11: site.uri("mute") }] }));
    expect(await site.command("check")).toMatchObject({ code: 1, stderr: expect.stringContaining("answered CKR_") });
    site.forgetCalls();
    const { ask } = await site.start();
    await untilServed(ask);
    for (let n = 0; n < 17; n++) expect([await ask("shop"), await ask()]).toEqual(["503 key_unavailable", "200"]);
    if (habit === "plain") expect(site.calls()).toEqual(VISIT.slice(0, 3));
  });
});
