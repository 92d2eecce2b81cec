/** Blocks beside the earlier releases, which have none. */
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { run } from "../../support/process.js";
import { lacksReleased, releasedMain } from "../../support/released.js";
import { tempFolder } from "../../support/scratch.js";
import { botFiles, serve, writeAtomically } from "../../support/site.js";
import { ask, blockTemplate, OFF, REFUSED, REVOKE, type Template, textOf } from "./scene.js";

let template: Template;
beforeAll(async () => {
  template = await blockTemplate();
});

const by = (version: "0.1.0" | "0.2.0", site: { config: string }, line: string) =>
  run(process.execPath, [releasedMain(version), ...line.split(" "), "--config", site.config]);

describe.skipIf(lacksReleased()).each(["0.1.0", "0.2.0"] as const)("version %s", (version) => {
  test("revoked what stays revoked, and enabled what stays enabled, with no change to the file", async () => {
    const site = template.copy();
    await (await serve(site, { main: releasedMain(version) })).stop();
    for (const line of ["client revoke order-bot", "client revoke outside", "client enable outside"]) {
      expect((await by(version, site, line)).code).toBe(0);
    }
    const text = textOf(site);
    const signer = await serve(site);
    await site.ok("status");
    expect([await ask(signer, template.bot), await ask(signer, template.outside), textOf(site)]).toEqual([
      REFUSED,
      "200",
      text,
    ]);

    // A later `disabled` by hand is no block, although the file has an earlier revocation of that client.
    site.edit(({ clients }) => Object.assign(clients.outside, { disabled: true }));
    await site.caughtUp();
    writeAtomically(site.config, textOf(template));
    await site.caughtUp();
    expect([await ask(signer, template.bot), await ask(signer, template.outside)]).toEqual([REFUSED, "200"]);
  });

  test("loads what client revoke and client remove write, and verifies a log with blocks and faults", async () => {
    const site = template.copy();
    const key = join(site.dir, "keys/loans-1.jwe");
    renameSync(key, `${key}.away`);
    const signer = await serve(site);
    renameSync(`${key}.away`, key);
    await site.ok("client", "revoke", "outside");
    await site.ok("client", "remove", "order-bot");
    const revoked = textOf(site);
    await site.ok("client", "enable", "outside");
    await signer.stop();
    expect(site.records().map(({ event }) => event)).toEqual(expect.arrayContaining(["fault.began", "fault.ended"]));
    writeAtomically(site.config, revoked);
    expect((await by(version, site, `audit verify --public-key ${join(site.dir, "checkpoint.pub")}`)).code).toBe(0);
    const old = await serve(site, { main: releasedMain(version) });
    expect([await ask(old, template.outside), await ask(old, template.bot), await ask(old, template.other)]).toEqual([
      REFUSED,
      REFUSED,
      "200",
    ]);
  });
});

describe.skipIf(lacksReleased())("version 0.1.0", () => {
  test("its signer loads a revocation, and is neither taken to confirm it nor to be absent", async () => {
    const site = template.copy();
    const signer = await serve(site, { main: releasedMain() });
    const { code, stdout, stderr } = await signer.reloading(() => site.run(REVOKE));
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/may still be served.*older version that cannot confirm/),
    ]);
    expect(stdout).not.toContain("No signer");
    expect([await ask(signer, site.bot), await ask(signer, template.other)]).toEqual([REFUSED, "200"]);
    for (const words of [[], ["--ops", signer.opsUrl]]) {
      expect(await site.run(["status", ...words])).toMatchObject({ code: 1, stdout: expect.stringContaining("older") });
    }
    expect(site.records("config.rejected")).toEqual([]);
  });

  test("a client that it revoked keeps its unlisted certificates out when this version enables it", async () => {
    const site = template.copy();
    const listed = readFileSync(site.config);
    const out = tempFolder();
    await site.ok("client", "renew", "order-bot", "--out", out);
    writeFileSync(site.config, listed);
    await by("0.1.0", site, "client revoke order-bot");
    await site.ok("client", "enable", "order-bot");
    expect(await ask(await serve(site), botFiles(out))).toBe(REFUSED);
  });
});

describe.skipIf(lacksReleased())("version 0.2.0", () => {
  test.each(["revoke", "remove"])("made a block by client %s of a bot with an outside PKI", async (verb) => {
    const site = template.copy();
    await by("0.2.0", site, `client ${verb} outside`);
    const signer = await serve(site);
    await site.ok("status");
    writeAtomically(site.config, textOf(template));
    await site.caughtUp();
    expect(await ask(signer, template.outside)).toBe(REFUSED);
    await site.ok("client", "enable", "outside");
    expect(await ask(signer, template.outside)).toBe("200");
  });

  test("has its commands confirmed by today's signer", async () => {
    const site = template.copy();
    const signer = await serve(site);
    for (const line of ["client revoke outside", "channel disable loans", "status"]) {
      expect(await by("0.2.0", site, line), line).toMatchObject({ code: 0 });
    }
    expect([await ask(signer, template.outside), await ask(signer, template.other, "loans")]).toEqual([REFUSED, OFF]);
  });

  test("confirms today's commands as its signer, and they say what it cannot do", async () => {
    const site = template.copy();
    const signer = await serve(site, { main: releasedMain("0.2.0") });
    for (const words of [REVOKE, ["channel", "disable", "loans"]]) {
      expect((await site.ok(...words)).stderr).toContain("keeps no blocks");
    }
    expect([await ask(signer, template.bot), await ask(signer, template.other, "loans")]).toEqual([REFUSED, OFF]);
    expect(await site.run(["channel", "disable", "loans", "--webhooks"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("goes on verifying webhooks"),
    });
  });
});
