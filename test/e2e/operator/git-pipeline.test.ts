/** docs/git.md, from the page, with real git and rsync. */
import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { caller, outcomeOf } from "../../support/https.js";
import { shellBlocks } from "../../support/manual.js";
import { MAIN, run } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { serve, setUp, siteAt } from "../../support/site.js";
import { lacks } from "../../support/tools.js";

const [BEGIN, CHECK, PUBLISH, KEEP] = ["What belongs", "Check a pull", "Publish", "After an emergency"].map(
  (heading) => shellBlocks("git.md", heading)[0],
);

async function repository() {
  const site = await setUp();
  await site.addBot("news-bot");
  const bin = tempFolder();
  symlinkSync(MAIN, join(bin, "line-signer"));
  const env: Record<string, string> = {
    PATH: [bin, dirname(process.execPath), process.env.PATH].join(delimiter),
    GIT_CONFIG_GLOBAL: join(bin, "gitconfig"),
  };
  writeFileSync(env.GIT_CONFIG_GLOBAL, "[user]\nname = Test\nemail = test@example.com\n");
  const attempt = (script: string, cwd = site.dir) => run("sh", ["-ec", script], { cwd, env });
  async function sh(script: string, cwd = site.dir) {
    const { code, stdout, stderr } = await attempt(script, cwd);
    expect(code, `${script}\n${stderr}`).toBe(0);
    return stdout;
  }
  return { site, env, sh, attempt };
}

const branch = (name: string, command: string) =>
  `git checkout -qb ${name} main; line-signer ${command}; git commit -qam ${name}`;

describe.skipIf(lacks("git") || lacks("rsync"))("with git", () => {
  test("a team commits no secret, merges two branches, publishes to two replicas, and keeps an emergency block", async () => {
    const { site, env, sh, attempt } = await repository();
    await site.run(["channel", "secret", "shop"], { input: "a".repeat(32) });
    const replicas = [0, 1].map(() => siteAt(join(tempFolder(), "signer")));
    for (const { dir } of replicas) cpSync(site.dir, dir, { recursive: true });
    await (await serve(site)).stop();
    await sh(BEGIN);
    expect((await sh("git ls-files")).trim().split("\n")).toEqual([
      ...[".gitignore", "checkpoint.pub", "signer.schema.json", "signer.yaml", "tls/ca.crt", "tls/server.crt"],
    ]);
    const signers = await Promise.all(replicas.map((replica) => serve(replica)));
    Object.assign(env, {
      REPLICAS: replicas.map(({ dir }) => dir).join(" "),
      OPS_A: signers[0].opsUrl,
      OPS_B: signers[1].opsUrl,
    });

    // From here on, only a clone that has no key.
    const clone = join(tempFolder(), "clone");
    await sh(`git clone -q . ${clone}`);
    await sh(branch("wider", "client set order-bot --allow reply,broadcast"), clone);
    expect(await sh(CHECK, clone)).toMatch(/is valid.*Gains:\n {2}client order-bot: may now call broadcast\nLosses:/s);
    await sh(branch("shorter", "client set news-bot --max-token-ttl 1h"), clone);
    await sh("git checkout -q main; git merge -q wider; git merge -q --no-edit shorter", clone);
    await sh(PUBLISH, clone);
    const revision = (await sh("git rev-parse main", clone)).trim();
    for (const replica of replicas) {
      await replica.caughtUp();
      await expect.poll(() => replica.records("config.noted").slice(1)).toMatchObject([{ revision }]);
    }
    const report = await sh(`line-signer audit report ${replicas.map(({ auditDir }) => auditDir).join(" ")}`);
    expect([report.match(/may now call broadcast/g).length, report]).toEqual([
      1,
      expect.stringContaining(`as revision ${revision}`),
    ]);

    for (const replica of replicas) await replica.ok("client", "revoke", "order-bot", "--reason", "stolen");
    expect(replicas[0].records("config.noted").filter(({ byHand }) => byHand)).toEqual([]);
    const live = replicas.map(({ config }) => readFileSync(config));
    expect((await attempt(PUBLISH.replace("60s", "2s"), clone)).stderr).toContain("lacks blocks");
    for (const { url } of signers)
      expect(await outcomeOf(caller(url, site.bot).assertion())).toBe("403 client_not_allowed");
    for (const [n, { config }] of replicas.entries()) writeFileSync(config, live[n]);
    await sh(KEEP, clone);
    await sh(PUBLISH, clone);
    await sh(branch("back", "client enable order-bot"), clone);
    expect(await sh(CHECK, clone)).toMatch(
      /Gains:\n {2}block e{16}\w+: is LIFTED, for the client order-bot.*order-bot: is enabled again/s,
    );
    await sh("git checkout -q main; git merge -q back", clone);
    await sh(PUBLISH, clone);
    for (const replica of replicas)
      expect((await replica.caughtUp()).blocks.map(({ kind }) => kind)).not.toContain("client");
  });

  test("the notes of two branches, when both are kept, are not taken for a change by hand", async () => {
    const { site, sh } = await repository();
    const replica = site.copy();
    await serve(replica);
    await sh("git init -qb main; echo 'signer.yaml merge=union' > .gitattributes; git add -A; git commit -qm first");
    await sh(branch("one", "client set order-bot --max-token-ttl 1h --reason one"));
    await sh(branch("two", "client set news-bot --max-token-ttl 2h --reason two"));
    await sh(`git merge -q --no-edit one; cp signer.yaml ${replica.config}`);
    await replica.caughtUp();
    await expect
      .poll(() => replica.records("config.noted"))
      .toMatchObject([{ reason: "two" }, { reason: "one" }, { merged: true }]);
  });
});
