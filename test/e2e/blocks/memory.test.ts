/** A block outlives signer.yaml, and only `unblocked` ends it. */
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { caller } from "../../support/https.js";
import { shellBlocks } from "../../support/manual.js";
import { run } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { botFiles, serve, siteAt, writeAtomically } from "../../support/site.js";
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
  SMALL_HEAP,
  type Template,
  textOf,
} from "./scene.js";

let template: Template;
let shared: Deployment;
beforeAll(async () => {
  template = await blockTemplate();
  shared = await deployment(template);
});

const running = () => deployment(template);

/** Each set is made together. Its `refusals` are for outside, for order-bot, and for other on the channel loans. */
describe.each([
  {
    name: "the blocks of a client, a key and a channel",
    commands: ["client revoke outside", "client revoke order-bot --cert CERT", "channel disable loans"],
    refusals: [REFUSED, REFUSED, OFF],
    endings: ["client enable outside", "unblock KEY", "channel enable loans"],
  },
  {
    name: "a removal, and all channels disabled",
    commands: ["client remove outside", "channel disable --all"],
    refusals: [REFUSED, OFF, OFF],
    endings: ["client enable outside", "channel enable shop", "channel enable loans"],
  },
])("$name", ({ commands, refusals, endings }) => {
  async function block(site: Copy, said: RegExp) {
    for (const line of commands) {
      const words = line.replace("CERT", template.bot.certFile).split(" ");
      const { stdout } = await site.ok(...words, "--reason", "incident 12");
      expect(stdout).toMatch(said);
      expect(stdout.includes("5 seconds")).toBe(stdout.includes("In force"));
    }
  }
  const outcomes = async (signer: { url: string }) => [
    await ask(signer, template.outside),
    await ask(signer, template.bot),
    await ask(signer, template.other, "loans"),
  ];
  const reasons = (blocks: { reason?: string }[]) => [...new Set(blocks.map(({ reason }) => reason))];

  test("outlast a redeploy and a kill, are a fault meanwhile, and end by the commands that status gives", async () => {
    const { site, signer, deploy } = await running();
    await block(site, /In force:/);
    expect([(await site.run(["status"])).code, site.records("fault.began")]).toEqual([0, []]);
    expect(reasons(site.records("block.began"))).toEqual(["incident 12"]);
    expect(site.records("block.began")[0].user).toEqual(expect.any(String));

    await deploy();
    expect(await outcomes(signer)).toEqual(refusals);
    expect(await signer.metric('faults{part="block"}')).toBe(1);
    await expect.poll(() => site.records("fault.began")).toMatchObject([{ part: "block" }]);
    await signer.stop("SIGKILL");
    const again = await serve(site);
    expect(await outcomes(again)).toEqual(refusals);

    const { code, stdout } = await site.run(["status"]);
    expect([code, stdout]).toEqual([
      1,
      expect.stringMatching(/lacks blocks.*To keep one.*unblock ID.*incident 12.*LACKS/s),
    ]);
    for (const ending of endings) {
      // For a key, status gives only the ID. The block of a client's earlier certificates stays.
      const [, key] = /a key of order-bot.*\n +ID (\w+)/.exec(stdout) ?? [];
      if (ending !== "unblock KEY") expect(stdout).toContain(`To end it: line-signer ${ending}`);
      await site.ok(...ending.replace("KEY", key).split(" "));
    }
    expect(await outcomes(again)).toEqual(["200", "200", "200"]);
    expect(site.records("block.ended")).toHaveLength(endings.length);
    const began = site.records("block.began").map(({ id }) => id);
    expect(began).toEqual([...new Set(began)]);
  });

  test("hold when they were made while the signer was stopped, and on a replica that saw the file once", async () => {
    const [{ site, signer }, replica] = await Promise.all([running(), running()]);
    await signer.stop();
    await block(site, /No signer runs.*Until then it sends.*start the signer, or stop the gateway/s);

    await replica.deploy(textOf(site));
    const { blocks } = await replica.deploy();
    expect([reasons(blocks), blocks.some(({ inFile }) => inFile)]).toEqual([["incident 12"], false]);
    await replica.signer.stop("SIGKILL");
    writeAtomically(site.config, textOf(template));
    for (const each of await Promise.all([serve(site), serve(replica.site)])) {
      expect(await outcomes(each)).toEqual(refusals);
    }
    expect(reasons(site.records("block.began"))).toEqual(["incident 12"]);
  });
});

test("no half of a copied file lets a blocked bot in, or ends a block", async () => {
  const { site, signer, deploy } = await shared.reset();
  // With the required fields first, most halves are valid.
  const { tls, audit, ...rest } = site.settings();
  site.edit((settings) => {
    for (const name of Object.keys(rest)) delete settings[name];
    Object.assign(settings, rest);
  });
  await site.ok("client", "revoke", "outside");
  await site.ok("channel", "disable", "loans");
  const text = textOf(site).replace(/^# line-signer change.*\n/gm, "");
  let valid = 0;
  for (let end = 0; end < text.length; end += 23) {
    valid += Number((await deploy(text.slice(0, end))).config.valid);
    expect([await ask(signer, template.outside), await ask(signer, template.other, "loans")]).not.toContain("200");
  }
  expect([valid > 5, (await deploy(text)).blocks.length, await ask(signer, template.other)]).toEqual([true, 3, "200"]);
});

test("a backup by the manual restores the blocks beside an older signer.yaml", async () => {
  const { site, signer, deploy } = await running();
  await site.ok("client", "revoke", "outside");
  await deploy();
  const [backup, restore] = shellBlocks("keys.md", "Backup and restore");
  const [here, there] = [dirname(site.dir), tempFolder()];
  expect(await run("sh", ["-ec", `${backup}\nmv signer.tar.gz ${there}`], { cwd: here })).toMatchObject({ code: 0 });
  await signer.stop();
  await run("sh", ["-ec", restore.split("\n")[0]], { cwd: there });
  const restored = await serve(siteAt(join(there, "signer")), {
    env: { LINE_SIGNER_SEAL: join(site.dir, "seal.key") },
  });
  expect([await ask(restored, template.outside), await ask(restored, template.bot)]).toEqual([REFUSED, "200"]);
});

test("the blocks are written again when the audit folder is wiped, and orders are still taken", async () => {
  const { site, signer, deploy } = await running();
  await site.ok("client", "revoke", "outside");
  await deploy();
  rmSync(site.auditDir, { recursive: true });
  await expect.poll(() => readFileSync(join(site.auditDir, ".blocks.json"), "utf8")).toContain('"version":1');
  writeAtomically(site.config, "");
  await expect.poll(async () => (await site.run(REVOKE)).stdout).toContain("In force");
  await signer.stop("SIGKILL");
  writeAtomically(site.config, textOf(template));
  const again = await serve(site);
  expect([await ask(again, template.outside), await ask(again, template.bot)]).toEqual([REFUSED, REFUSED]);
});

test("a .blocks.json of 20 MB of invalid entries stops the start within a small heap, and is left alone", async () => {
  const site = template.copy();
  mkdirSync(site.auditDir);
  const file = join(site.auditDir, ".blocks.json");
  const content = `{"version":1,"open":[${'{"id":"x","at":""},'.repeat(1_100_000)}0],"endedKeys":[]}`;
  writeFileSync(file, content);
  // This one is only a memo, so it is passed over.
  writeFileSync(join(site.auditDir, ".certificates.json"), `[${"0,".repeat(3_000_000)}0]`);
  for (const words of [["serve"], ["check"], REVOKE]) {
    const result = await site.spawn(words, { env: SMALL_HEAP });
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining("is damaged") });
  }
  expect(readFileSync(file, "utf8") === content).toBe(true);
});

test("blocks that are made together before the first start are all kept", async () => {
  const site = template.copy();
  const revoking = ["order-bot", "outside", "other"].map((name) => site.spawn(["client", "revoke", name]));
  expect(await Promise.all(revoking)).toMatchObject([{ code: 0 }, { code: 0 }, { code: 0 }]);
  writeAtomically(site.config, textOf(template));
  const signer = await serve(site);
  for (const bot of [template.bot, template.outside, template.other]) expect(await ask(signer, bot)).toBe(REFUSED);
});

test("a channel's block follows it to another ID, by command and by redeploy", async () => {
  const { site, signer, deploy } = await shared.reset();
  await site.ok("channel", "set", "loans", "--id", "3");
  await site.ok("channel", "disable", "loans");
  await site.ok("channel", "set", "loans", "--id", "4");
  expect((await site.caughtUp()).faults).toEqual([]);
  await deploy();
  expect(await ask(signer, template.other, "loans")).toBe(OFF);
  await site.ok("channel", "enable", "loans");
  expect([await ask(signer, template.other, "loans"), (await site.caughtUp()).blocks]).toEqual(["200", []]);
});

test("a key in both revokedKeys and unblocked, as after a merge, is a fault", async () => {
  const { site } = await shared.reset();
  site.edit((settings) => Object.assign(settings, { revokedKeys: ["a".repeat(64)], unblocked: ["a".repeat(64)] }));
  expect(await site.run(["status"])).toMatchObject({ code: 1, stderr: expect.stringContaining("revokes NOTHING") });
});

test("status fails for a replica that never saw a block which the file has lost", async () => {
  const [{ site, deploy }, replica] = await Promise.all([shared.reset(), running()]);
  await site.ok(...REVOKE);
  await deploy();
  expect(await site.run(["status", "--ops", replica.signer.opsUrl])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("lacks the block"),
  });
});

test("the end of an earlier block does not end a later one", async () => {
  const { site, signer, deploy } = await running();
  const byKey = [...REVOKE, "--cert", template.bot.certFile];
  const block = async () => {
    for (const words of [
      ["client", "revoke", "outside"],
      ["channel", "disable", "loans"],
    ])
      await site.ok(...words);
    return JSON.parse((await site.ok(...byKey, "--json")).stdout).revokedKeys[0];
  };
  const outcomes = async () => [
    await ask(signer, template.bot),
    await ask(signer, template.outside),
    await ask(signer, template.other, "loans"),
  ];
  const key = await block();
  for (const line of [`unblock ${key}`, "client enable outside", "channel enable loans"])
    await site.ok(...line.split(" "));
  expect(await outcomes()).toEqual(["200", "200", "200"]);
  const inGit = textOf(site);

  await deploy();
  await block();
  await deploy(inGit);
  expect(await outcomes()).toEqual([REFUSED, REFUSED, OFF]);
  await site.ok("unblock", key);
  expect(await ask(signer, template.bot)).toBe("200");
});

test("deleting lines by hand ends nothing, nor does `unblocked` in a file that is not valid", async () => {
  const { site, signer } = await shared.reset();
  const [id] = JSON.parse((await site.ok("client", "revoke", "outside", "--json")).stdout).blocks;
  rewrite(site, "    disabled: true\n", "");
  expect((await site.caughtUp()).faults).toMatchObject([{ part: "block" }]);
  rewrite(site, "\ntls:", `\nunblocked: [${id}]\ncolour: red$&`);
  await site.caughtUp();
  expect(await ask(signer, template.outside)).toBe(REFUSED);
  rewrite(site, "\ncolour: red", "");
  await site.caughtUp();
  expect(await ask(signer, template.outside)).toBe("200");
  expect((await site.ok("check")).stderr).toContain("this blocks NOTHING");
});

test("`disabled: true` by hand comes and goes with the file", async () => {
  const { site, signer, deploy } = await shared.reset();
  site.edit(({ clients, channels }) => {
    clients.outside.disabled = true;
    channels.loans.disabled = true;
  });
  expect((await site.caughtUp()).blocks).toEqual([]);
  expect((await deploy()).faults).toEqual([]);
  expect([await ask(signer, template.outside), await ask(signer, template.other, "loans")]).toEqual(["200", "200"]);
});

test("after a redeploy, the commands still go by the block, and enable repairs the file", async () => {
  const { site, signer, deploy } = await running();
  await site.ok(...REVOKE);
  await deploy();
  const out = tempFolder();
  expect((await site.run(["client", "renew", "order-bot", "--out", out])).stderr).toContain("is disabled");
  expect(JSON.parse((await site.ok("client", "list", "--json")).stdout)[0].state).toBe("disabled");
  expect(
    JSON.parse((await site.spawn(["audit", "access", "--channel", "shop", "--json"])).stdout).could.filter(
      ({ client }) => client === "order-bot",
    ),
  ).toMatchObject([{ to: expect.any(String) }]);
  await site.ok("client", "enable", "order-bot");
  await site.ok("client", "renew", "order-bot", "--out", out);
  expect([await ask(signer, template.bot), await ask(signer, botFiles(out))]).toEqual([REFUSED, "200"]);
  await site.ok("status");
});

test("running the command again repairs the file too, and `client add` ends a removal", async () => {
  const { site, signer, deploy } = await running();
  await site.ok("client", "revoke", "outside");
  await deploy();
  await site.ok("client", "remove", "outside");
  await site.ok("status");
  await site.ok("client", "add", "returned", "--channel", "shop", "--dns", "outside");
  expect(await ask(signer, template.outside)).toBe("200");
});

test("a revocation by mistake is undone whole by unblock, which refuses half an ID", async () => {
  const { site, signer } = await shared.reset();
  const { blocks } = JSON.parse((await site.ok(...REVOKE, "--json")).stdout);
  expect((await site.run(["unblock", blocks[0].slice(1)])).code).toBe(2);
  expect((await site.ok("unblock", "a".repeat(64))).stderr).toContain("is not open here");
  await site.ok("unblock", ...blocks);
  expect([await ask(signer, template.bot), site.settings().revokedKeys]).toEqual(["200", []]);
});

test("--webhooks stops verification too, also after a redeploy, until the channel is enabled", async () => {
  const { site, signer } = await shared.reset();
  await site.spawn(["channel", "secret", "shop"], { input: "a".repeat(32) });
  const earlier = textOf(site);
  const bot = caller(signer.url, template.bot);
  await site.ok("channel", "disable", "shop", "--webhooks");
  writeAtomically(site.config, earlier);
  await site.caughtUp();
  expect((await bot.webhook("x", {})).body.code).toBe("channel_not_allowed");
  expect(site.records("request.refused").at(-1).reason).toBe("webhooks_disabled");
  await site.ok("channel", "enable", "shop");
  expect((await bot.webhook("x", {})).body).toEqual({ valid: false });
});

test("10,000 keys in revokedKeys become blocks, and all outlast a restart", async () => {
  const { site, signer, deploy } = await running();
  const keys = Array.from({ length: 10_000 }, (_, n) => `a${String(n).padStart(63, "0")}`);
  await deploy(textOf(site).replace("revokedKeys: []", `revokedKeys:\n${keys.map((key) => `  - ${key}`).join("\n")}`));
  await deploy();
  await signer.stop();
  const again = await serve(site);
  const { stdout } = await site.spawn(["status", "--json", "--ops", again.opsUrl]);
  expect([JSON.parse(stdout).signers[0].status.blocks.length, await ask(again, template.bot)]).toEqual([10_000, "200"]);
});
