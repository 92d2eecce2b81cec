/** A block is made first, and needs nothing of signer.yaml or of the disk. */
import { execFileSync } from "node:child_process";
import { appendFileSync, chmodSync, cpSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { connectToHolder, connectToWriter } from "../../../src/operator/confirm/holder.js";
import { ORDERS_SOCKET, readLine } from "../../../src/signer/ops/questions.js";
import { MAIN, run, start } from "../../support/process.js";
import { cleanUp, tempFolder } from "../../support/scratch.js";
import { serve, siteAt, writeAtomically } from "../../support/site.js";
import { lacks, lacksRoot } from "../../support/tools.js";
import { asUser } from "../../support/users.js";
import { withCommandsHere } from "./commands.js";
import {
  ask,
  blockTemplate,
  type Deployment,
  deployment,
  OFF,
  REFUSED,
  REVOKE,
  rewrite,
  type Template,
  textOf,
} from "./scene.js";

let template: Template;
let shared: Deployment;
let replica: Deployment;
beforeAll(async () => {
  template = await blockTemplate();
  [shared, replica] = await Promise.all([deployment(template), deployment(template)]);
});

type Site = ReturnType<typeof siteAt>;

/** Both commands exit 1, say what holds and what does not, and give lines that a replica takes. */
async function expectInForceAndUnsaved(site: Site, signer: { url: string }, cause: string) {
  await replica.reset();
  for (const line of ["client revoke outside", "channel disable loans"]) {
    const { code, stdout, stderr } = await site.run(line.split(" "));
    expect([code, stdout]).toEqual([1, expect.stringContaining("In force:")]);
    expect(stderr).toMatch(new RegExp(`in force on this host, but NOT saved in signer.yaml: .*${cause}`));
    const { revokedKeys, blocked } = parse(stdout.split("on each replica:")[1]);
    replica.site.edit((settings) => Object.assign(settings, revokedKeys ? { revokedKeys } : { blocked }));
  }
  await replica.site.caughtUp();
  for (const each of [signer, replica.signer]) {
    expect([await ask(each, template.outside), await ask(each, template.other, "loans")]).toEqual([REFUSED, OFF]);
    expect((await ask(each, template.other)).startsWith("403")).toBe(false);
  }
}

test.each<[string, string, (site: Site) => unknown]>([
  ["is gone", "does not exist", ({ config }) => rmSync(config)],
  ["is empty", "no entry", ({ config }) => writeAtomically(config, "")],
  ["has a stray quote at the top", "not valid YAML", (site) => rewrite(site, "\nclients:", '\n"clients:')],
  [
    "has broken entries for them",
    "line \\d+ is not valid YAML",
    (site) => rewrite(site, /\n {2}(outside|loans):\n/g, '$&    gateway:\n      allow: "[\n'),
  ],
])("a block is in force when signer.yaml %s", async (_, cause, damage) => {
  const { site, signer } = await shared.reset();
  damage(site);
  await expectInForceAndUnsaved(site, signer, cause);
});

test("a block is in force when signer.yaml would grow past its limit", async () => {
  const { site, signer } = await shared.reset();
  appendFileSync(site.config, `#${"x".repeat(2 ** 23 - statSync(site.config).size - 2)}\n`);
  // A file this large may be parsed in a worker, which only the built command can start.
  await expectInForceAndUnsaved({ ...site, run: site.spawn }, signer, "past 8 MiB");
});

test.each([
  ["in a value", "\n  other:\n", '$&    rateLimit: "5/s\n'],
  ["before a name", "\n  other:\n", '\n  "other:\n'],
])("a stray quote %s of another client keeps no revocation out of force", async (_, before, after) => {
  const { site, signer } = await shared.reset();
  rewrite(site, before, after);
  expect((await site.run(REVOKE)).stdout).toContain("In force:");
  expect([await ask(signer, template.bot), await ask(signer, template.other)]).toEqual([REFUSED, "200"]);
});

test("`disabled: true` by hand counts below a gateway field, in an entry that is not valid YAML", async () => {
  const { site, signer } = await shared.reset();
  rewrite(site, "\n  order-bot:\n", '$&    gateway:\n      allow: "[push\n    disabled: true\n');
  await site.caughtUp();
  expect([await ask(signer, template.bot), await ask(signer, template.other)]).toEqual([REFUSED, "200"]);
});

test("a question on the socket that an auditor can reach makes no block", async () => {
  const { site, signer } = await shared.reset();
  const socket = await connectToWriter(site.auditDir);
  socket.write(`${JSON.stringify({ blocks: [{ id: `channel-2-${"0".repeat(12)}`, at: "now" }] })}\n`);
  expect(JSON.parse(await readLine(socket)).status.blocks).toEqual([]);
  expect(await ask(signer, template.other, "loans")).toBe("200");
});

test("an order with one entry that is no block makes none, and the signer goes on", async () => {
  const { site, signer } = await shared.reset();
  const socket = await connectToHolder(site.auditDir, ORDERS_SOCKET);
  socket.write(`${JSON.stringify({ blocks: [{ id: `channel-2-${"0".repeat(12)}`, at: "now" }, { id: "x" }] })}\n`);
  expect([await readLine(socket), await ask(signer, template.other, "loans")]).toEqual([undefined, "200"]);
});

describe.skipIf(lacksRoot() || lacks("setpriv"))("as root", () => {
  function onSmallDisk(options = "size=512k") {
    const disk = tempFolder();
    execFileSync("mount", ["-t", "tmpfs", "-o", options, "tmpfs", disk]);
    cleanUp(() => execFileSync("umount", ["--lazy", disk]));
    cpSync(template.dir, disk, { recursive: true });
    const fill = () => expect(() => writeFileSync(join(disk, "ballast"), Buffer.alloc(2 ** 20))).toThrow("ENOSPC");
    return { ...withCommandsHere(siteAt(disk)), fill };
  }

  test("a block is made on a full disk, and outlasts a kill there", async () => {
    const site = onSmallDisk();
    const signer = await serve(site);
    site.fill();
    await expectInForceAndUnsaved(site, signer, "full disk");
    await signer.stop("SIGKILL");
    rmSync(join(site.dir, "ballast"));
    const again = await serve(site);
    expect([await ask(again, template.outside), await ask(again, template.other, "loans")]).toEqual([REFUSED, OFF]);
    expect(site.records("block.began").length).toBeGreaterThanOrEqual(3);
  });

  test("a block that cannot be stored is in force, says so, and is stored once there is room", async () => {
    const site = onSmallDisk();
    const signer = await serve(site);
    rmSync(join(site.auditDir, ".blocks.spare"));
    site.fill();
    const { code, stderr } = await site.run(REVOKE);
    expect([code, stderr, await ask(signer, template.bot)]).toEqual([
      1,
      expect.stringContaining("a restart may forget it"),
      REFUSED,
    ]);
    expect((await site.run(["status"])).stdout).toContain("a restart would lose");
    rmSync(join(site.dir, "ballast"));
    await expect.poll(async () => (await site.caughtUp()).blocksSaved).toBe(true);
    await signer.stop("SIGKILL");
    expect(await ask(await serve(site), template.bot)).toBe(REFUSED);
  });

  test("a block is made when the configuration is a read-only mount", async () => {
    const site = onSmallDisk();
    site.edit(({ audit }) => Object.assign(audit, { dir: tempFolder() }));
    execFileSync("mount", ["-o", "remount,ro", site.dir]);
    await expectInForceAndUnsaved(site, await serve(site), "read-only");
  });

  const USER = 61_003;
  const asAuditor = (site: Site, words: string[]) =>
    run("unshare", asUser(USER, [0], [...words, "--config", site.config]), { cwd: "/" });

  test("a user who may only read can neither make a block nor end one, also if the signer's umask is 0", async () => {
    const site = template.copy();
    chmodSync(dirname(site.dir), 0o755);
    const signer = await serve(site, { through: ["sh", "-c", 'umask 0 && exec "$@"', "sh"] });
    await site.ok("client", "revoke", "outside");
    expect((await asAuditor(site, ["status"])).stdout).toContain("client enable outside");
    expect(await asAuditor(site, REVOKE)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("NOT saved and NOT confirmed"),
    });
    expect((await asAuditor(site, ["client", "enable", "outside"])).code).toBe(1);
    expect([await ask(signer, template.bot), await ask(signer, template.outside)]).toEqual(["200", REFUSED]);
    const writable = readdirSync(site.auditDir).filter(
      (name) => /blocks|orders/.test(name) && statSync(join(site.auditDir, name)).mode & 0o022,
    );
    expect(writable).toEqual([]);
  });

  test.each([
    ["may", 0o750, { code: 0, stdout: expect.stringContaining("In force") }],
    ["may not", 0o700, { code: 1, stderr: expect.stringContaining("NOT confirmed") }],
  ])(
    "root's signer with a relative path is found after audit.dir is edited, by a user who %s read its folder",
    async (_, mode, outcome) => {
      const site = template.copy();
      chmodSync(dirname(site.dir), 0o755);
      execFileSync("chown", [`${USER}:${USER}`, site.dir, site.config]);
      await start(process.execPath, [MAIN, "serve"], { cwd: site.dir }).printed("stderr", /"listening"/);
      chmodSync(site.auditDir, mode);
      writeFileSync(site.config, textOf(site).replace("dir: audit", "dir: elsewhere"));
      expect(await asAuditor(site, REVOKE)).toMatchObject(outcome);
    },
  );
});
