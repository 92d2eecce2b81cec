/** The commands that take access away, and what they leave revoked. */
import { X509Certificate } from "node:crypto";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { editConfig } from "../../../src/operator/edit/edit.js";
import { faults } from "../../support/faults.js";
import { caller, outcomeOf } from "../../support/https.js";
import { tempFolder } from "../../support/scratch.js";
import { type Bot, botFiles, serve, writeAtomically } from "../../support/site.js";
import { readContents } from "../../support/tree.js";
import {
  ask,
  blockTemplate,
  type Copy,
  type Deployment,
  deployment,
  OFF,
  REFUSED,
  REVOKE,
  rewrite,
  type Template,
} from "./scene.js";

let template: Template;
let shared: Deployment;
beforeAll(async () => {
  template = await blockTemplate();
  shared = await deployment(template);
});

describe("a command that takes access away", () => {
  test("returns with the change in force and on record, with no ops listener", async () => {
    const site = template.copy();
    site.edit((settings) => Object.assign(settings, { ops: undefined }));
    const signer = await serve(site);
    const { code, stdout, stderr } = await site.spawn(REVOKE);
    expect(site.records("config.changed").filter(({ after }) => after?.disabled)).toMatchObject([
      { name: "order-bot" },
    ]);
    expect([code, stdout, stderr]).toEqual([
      0,
      expect.stringContaining(`(process ${signer.child.pid}) has confirmed`),
      "",
    ]);
    expect(await ask(signer, site.bot)).toBe(REFUSED);
  });

  test("says so when no signer runs, also after one was killed, and names the check for replicas", async () => {
    const site = template.copy();
    const said = /No signer runs.*line-signer status --ops/s;
    expect((await site.ok("channel", "disable", "shop")).stdout).toMatch(said);
    await (await serve(site)).stop("SIGKILL");
    expect((await site.ok(...REVOKE)).stdout).toMatch(said);
  });

  test("fails when the signer is frozen, and the change stays saved", async () => {
    const site = template.copy();
    const signer = await serve(site);
    signer.child.kill("SIGSTOP");
    const { code, stdout, stderr } = await site.run(REVOKE);
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/saved but NOT confirmed, so the bot may still be served/),
    ]);
    expect(stdout).not.toContain("In force");
    signer.child.kill("SIGCONT");
    await expect.poll(() => ask(signer, site.bot)).toBe(REFUSED);
  });

  test.runIf(process.platform === "linux").each([
    ["has changed", "dir: audit", "dir: elsewhere"],
    ["has a mistake", "dir: audit", 'dir: "audit'],
  ])("finds the signer although audit.dir %s", async (_, before, after) => {
    const { site, signer } = await shared.reset();
    rewrite(site, before, after);
    expect((await site.ok(...REVOKE)).stdout).toContain("In force");
    expect(await ask(signer, site.bot)).toBe(REFUSED);
  });

  test("does not claim that no signer runs when it cannot look for one", async () => {
    const site = template.copy();
    rewrite(site, "dir: audit", "dri: audit");
    expect(await site.run(REVOKE)).toMatchObject({ code: 1, stderr: expect.stringContaining("may still be served") });
    expect(site.settings().clients["order-bot"].disabled).toBe(true);
  });

  test("needs no seal key, CA key or certificate, and does not wait for a slow command", async () => {
    const site = template.copy();
    for (const name of ["seal.key", "tls", "keys"]) rmSync(join(site.dir, name), { recursive: true });
    const slow = editConfig(site, async (edit) => {
      await site.ok(...REVOKE);
      await site.ok("channel", "disable", "shop");
      edit.yaml.set(["assertionTtl"], "5m");
    });
    await expect(slow).rejects.toThrow("was changed while this command ran");
    const { clients, channels, assertionTtl } = site.settings();
    expect([clients["order-bot"].disabled, channels.shop.disabled, assertionTtl]).toEqual([true, true, undefined]);
  });

  test.each([
    ["the next client's name is indented wrongly", "\n  other:", "\n   other:", 1],
    ["the next client's name is indented with a tab", "\n  other:", "\n\tother:", 1],
    ["a bracket is not closed", "[shop, loans]", "[shop, loans", 0],
    ["a field stands twice", "version: 1", "version: 1\nversion: 1", 0],
    ["its own entry has a mistake", "\n  order-bot:\n", "$&    maxTokenTtl: 99d\n", 0],
    ["revokedKeys is broken", "revokedKeys: []", "revokedKeys: [abc", 1],
  ])("works and warns when %s, and the revocation outlasts further mistakes", async (_, before, after, code) => {
    const { site, signer } = await shared.reset();
    rewrite(site, before, after);
    const stderr = expect.stringMatching(/is not valid. Until you fix it, no signer starts/);
    expect(await site.run(REVOKE)).toEqual({ code, stdout: expect.stringContaining("In force:"), stderr });
    expect([await ask(signer, site.bot), await ask(signer, template.other)]).toEqual([REFUSED, "200"]);
    writeAtomically(site.config, "");
    await site.caughtUp();
    expect([await ask(signer, site.bot), await ask(signer, template.other)]).toEqual([REFUSED, "200"]);
  });

  test("saves nothing and says what to do when the client's own entry is not YAML, and no signer runs", async () => {
    const site = template.copy();
    rewrite(site, "channels: [shop]", "channels: [shop");
    const before = readContents(site.dir);
    expect(await site.run(REVOKE)).toMatchObject({ code: 1, stdout: expect.stringContaining("disabled: true") });
    expect(readContents(site.dir)).toEqual(before);
  });

  test("shuts out the right bot when a file that is not valid has given its name to another", async () => {
    const { site, signer } = await shared.reset();
    site.edit((settings) => {
      settings.clients = { "order-bot": { ...settings.clients.other, issued: [], colour: "red" } };
    });
    await site.ok(...REVOKE);
    expect(await ask(signer, template.other)).toBe(REFUSED);
  });

  test("does not confirm a name that the signer cannot match to a bot, or a CA that it cannot read", async () => {
    const [renamed, retiring] = [template.copy(), template.copy()];
    await retiring.ok("ca", "rotate");
    await retiring.ok("ca", "rotate");
    await retiring.ok("server", "renew", "--force");
    const [first, ...later] = retiring.caPem().split(/(?=-----BEGIN)/);
    writeFileSync(join(retiring.dir, "old.crt"), first);
    writeFileSync(join(retiring.dir, "tls/ca.crt"), later.join(""));
    retiring.edit(({ tls }) => Object.assign(tls, { clientCa: ["tls/ca.crt", "old.crt"] }));
    await Promise.all([serve(renamed), serve(retiring)]);
    rmSync(join(retiring.dir, "old.crt"));
    rewrite(renamed, /order-bot:\n +identity/, "orders:\n    identiy");
    const results = [
      await renamed.run(["client", "revoke", "orders"]),
      await retiring.run(["ca", "retire", "--force"]),
    ];
    const unconfirmed = { code: 1, stderr: expect.stringContaining("NOT confirmed") };
    expect(results).toMatchObject([unconfirmed, unconfirmed]);
  });

  test("fails for --all with no signer, if a mistake may hide a channel", async () => {
    const site = template.copy();
    site.edit(({ channels }) => {
      channels.shop.loans = channels.loans;
      delete channels.loans;
    });
    const result = await site.run(["channel", "disable", "--all"]);
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining("NOT disabled") });
  });

  test("keeps the certificates out although it could not write revokedKeys", async () => {
    const site = template.copy();
    rewrite(site, "revokedKeys: []", "revokedKeys: [");
    expect((await site.run(REVOKE)).code).toBe(1);
    rewrite(site, "revokedKeys: [", "revokedKeys: []");
    await site.ok("client", "enable", "order-bot");
    expect([site.settings().revokedKeys.length, await ask(await serve(site), site.bot)]).toEqual([2, REFUSED]);
  });

  test("is not taken for done when `disabled` was only written by hand", async () => {
    const site = template.copy();
    rewrite(site, "\n  order-bot:\n", "$&    disabled: true\n");
    expect((await site.ok("client", "enable", "order-bot")).stderr).toContain("earlier certificates work again");
  });

  test("changes no other client through an alias", async () => {
    const { site, signer } = await shared.reset();
    rewrite(site, "\n  order-bot:\n", "$&    disabled: &off false\n");
    rewrite(site, "\n  other:\n", "$&    disabled: *off\n");
    await site.caughtUp();
    await site.ok(...REVOKE);
    expect([await ask(signer, site.bot), await ask(signer, template.other)]).toEqual([REFUSED, "200"]);
  });
});

test("a line that is saved by hand while another command runs is kept, and that command saves nothing", async () => {
  const site = template.copy();
  const clock = faults();
  clock.set({ holdDrafts: true });
  const generating = site.spawn(["key", "generate", "shop"], { env: clock.env });
  await expect.poll(clock.isHolding).toBe(true);
  rewrite(site, "\n  order-bot:\n", "$&    disabled: true\n");
  const text = readFileSync(site.config, "utf8");
  clock.set({});
  expect(await generating).toMatchObject({ code: 1, stderr: expect.stringContaining("was changed while") });
  expect(readFileSync(site.config, "utf8")).toBe(text);
  expect(Object.keys(readContents(site.dir))).toEqual(Object.keys(readContents(template.dir)));
});

test("an edit may not add a problem, and an earlier one elsewhere does not block it", async () => {
  const site = template.copy();
  rmSync(join(site.dir, "keys/loans-1.jwe"));
  rewrite(site, "\n  other:\n", "$&    maxTokenTTL: 1h\n");
  await site.ok("key", "generate", "shop");
  await site.ok("client", "add", "third", "--channel", "shop", "--out", tempFolder());
  for (const [line, cause] of [
    ["client add fourth --channel shop --dns third.internal", "same identity"],
    ["client add other --channel shop --dns new.internal", "maxTokenTTL: unknown field"],
    ["check", "loans-1.jwe does not exist"],
  ]) {
    expect(await site.run(line.split(" "))).toMatchObject({ code: 1, stderr: expect.stringContaining(cause) });
  }
});

test("channel disable stops assertions for one channel or all, and webhooks are still verified", async () => {
  const site = template.copy();
  await site.spawn(["channel", "secret", "shop"], { input: "a".repeat(32) });
  const signer = await serve(site);
  const both = async () => [await ask(signer, template.other), await ask(signer, template.other, "loans")];
  await site.ok("channel", "disable", "shop");
  expect(await both()).toEqual([OFF, "200"]);
  expect(site.records("request.refused").at(-1).reason).toBe("channel_disabled");
  await site.ok("channel", "disable", "--all");
  expect(await both()).toEqual([OFF, OFF]);
  expect((await caller(signer.url, template.other).webhook("x", {})).body).toEqual({ valid: false });
  expect((await caller(signer.url, template.other).identity()).body.channels).toMatchObject([{ disabled: true }, {}]);
  expect((await signer.ops("/readyz")).status).toBe(200);
  await site.ok("channel", "enable", "shop");
  expect(await both()).toEqual(["200", OFF]);
  for (const words of [[], ["shop", "--all"]]) expect((await site.run(["channel", "disable", ...words])).code).toBe(2);
  expect((await site.run(["channel", "disable", "shpo"])).stderr).toContain("The channels are: shop, loans");
});

test("a request that waits for its signature while the revocation loads is refused", async () => {
  const site = template.copy();
  const { env, set, isHolding } = faults();
  const signer = await serve(site, { env });
  set({ holdSignatures: true });
  const waiting = [ask(signer, site.bot), ask(signer, template.other, "loans")];
  await expect.poll(isHolding).toBe(true);
  await site.ok(...REVOKE);
  set({});
  expect(await Promise.all(waiting)).toEqual([REFUSED, "200"]);
  expect(site.records("assertion.issued")).toMatchObject([{ client: "other" }]);
});

describe("after revoke and enable, a certificate that `issued` does not list stays out", () => {
  const renew = async (site: Copy, env?: Record<string, string>) => {
    const out = tempFolder();
    const words = ["client", "renew", "order-bot", "--out", out];
    await (env ? site.spawn(words, { env }) : site.ok(...words));
    return botFiles(out);
  };

  const ARRANGEMENTS: Record<string, (site: Copy) => Promise<Bot>> = {
    "an older signer.yaml was restored": async (site) => {
      const older = readFileSync(site.config);
      await site.ok(...REVOKE);
      await site.ok("client", "enable", "order-bot");
      const bot = await renew(site);
      writeAtomically(site.config, older);
      rmSync(site.auditDir, { recursive: true });
      return bot;
    },
    "client renew was cut short, under a clock that was ahead": (site) => {
      const { env, set } = faults();
      set({ dieAtRename: 1, clock: 1_800_000 });
      return renew(site, env);
    },
    "the entry was deleted and the name used again": async (site) => {
      site.edit(({ clients }) => Reflect.deleteProperty(clients, "order-bot"));
      await site.addBot("order-bot");
      return site.bot;
    },
  };

  test.each(Object.keys(ARRANGEMENTS))("when %s", async (how) => {
    const site = template.copy();
    const unlisted = await ARRANGEMENTS[how](site);
    const signer = await serve(site);
    expect(await ask(signer, unlisted)).toBe("200");
    await site.ok(...REVOKE);
    await site.ok("client", "enable", "order-bot");
    expect(await ask(signer, unlisted)).toBe(REFUSED);
    expect(site.records("request.refused").at(-1).reason).toBe("issued_before_revocation");
    expect([await ask(signer, await renew(site)), await ask(signer, template.other)]).toEqual(["200", "200"]);
  });
});

test("a block whose stamp is copied from a revoked serial number does not let that certificate in", async () => {
  const site = template.copy();
  site.edit(({ clients }) => delete clients["order-bot"].issued);
  await site.ok(...REVOKE);
  await site.ok("client", "enable", "order-bot");
  const stamp = new X509Certificate(readFileSync(site.bot.certFile)).serialNumber.slice(1, 13).toLowerCase();
  site.edit(({ revokedKeys }) => revokedKeys.push(revokedKeys.find((id) => /^f{16}/.test(id)).slice(0, -12) + stamp));
  expect(await ask(await serve(site), site.bot)).toBe(REFUSED);
  expect(site.records("request.refused").at(-1).reason).toBe("issued_before_revocation");
});

test("for an outside PKI, enable names the used keys that are not revoked, and remove revokes them", async () => {
  const { site, signer } = await deployment(template);
  const [revoked, live, quiet] = [template.outside, await template.issueOutside(), await template.issueOutside()];
  for (const bot of [revoked, live]) await ask(signer, bot);
  expect(await outcomeOf(caller(signer.url, quiet).identity())).toBe("200");
  const [revokedKey, liveKey] = site.records("assertion.issued").map(({ peer }) => peer.keySha256);
  await site.ok("client", "revoke", "outside");
  expect((await site.ok("client", "revoke", "outside", "--key-sha256", revokedKey)).stderr).toBe("");
  const { stderr } = await site.ok("client", "enable", "outside");
  expect([stderr.includes(revokedKey), stderr.includes(liveKey)]).toEqual([false, true]);
  expect([await ask(signer, revoked), await ask(signer, live)]).toEqual([REFUSED, "200"]);

  const [, quietKey] = /(\w{64}) \(got no assertion\)/.exec(stderr) ?? [];
  expect((await site.ok("client", "remove", "outside")).stdout).toContain(`Revoked the key ${quietKey}`);
  await site.ok("client", "add", "outside", "--channel", "shop", "--dns", "outside");
  expect([await ask(signer, quiet), await ask(signer, live)]).toEqual([REFUSED, REFUSED]);
});
