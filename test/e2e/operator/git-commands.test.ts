/** What a team that keeps signer.yaml in git needs of the commands. */
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { cli, run } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { type Site, setUp } from "../../support/site.js";
import { lacks } from "../../support/tools.js";

let template: Site;
beforeAll(async () => {
  template = await setUp();
});

test("check --config-only needs no key, reads the message files, and finds them for a temporary copy", async () => {
  const site = template.copy();
  site.edit(({ clients }) =>
    Object.assign(clients["order-bot"], { gateway: { allow: ["push"], approved: { push: "a.json" } } }),
  );
  writeFileSync(join(site.dir, "a.json"), '{"type":"text","text":"Hello"}');
  const copy = join(tempFolder(), "source");
  writeFileSync(copy, readFileSync(site.config));
  const check = (...flags: string[]) => cli(["check", "--config-only", "--config", copy, ...flags]);
  expect(await check("--base-dir", site.dir)).toMatchObject({ code: 0, stderr: "" });
  writeFileSync(copy, readFileSync(copy, "utf8").replace("maxTokenTtl", "x").concat("lissten: 1\n"));
  expect(await check()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/Did you mean "listen".*a.json does not exist/s),
  });
});

test.each(["[", "{a: ", "[a,", "- "])("1 MB of %j is refused for its depth", async (piece) => {
  const file = join(tempFolder(), "signer.yaml");
  writeFileSync(file, `x-a:\n  ${piece.repeat(2 ** 20 / piece.length)}\n`);
  expect((await cli(["check", "--config-only", "--config", file])).stderr).toContain("nested over 16 deep");
});

test("a list that a command sets keeps its comments, and a command that changes nothing leaves the file alone", async () => {
  const site = template.copy();
  const text = () => readFileSync(site.config, "utf8");
  const rules =
    "    gateway:\n      allow:\n        # for customers\n        - reply # ticket 1\n        # for receipts\n        - push # ticket 2\n        - profile # gone\n      limits:\n        push: 5/1m # agreed\n";
  writeFileSync(site.config, text().replace("    channels: [shop]\n", `$&${rules}`));
  await site.ok("client", "set", "order-bot", "--allow", "reply,push,content", "--limits", "push=6/1m");
  expect(text()).toContain(rules.replace("profile # gone", "content").replace("5/1m", "6/1m"));
  const before = text();
  await site.ok("client", "renew", "--expiring", "1d", "--out", tempFolder());
  await site.ok("client", "set", "order-bot", "--allow", "reply,push,content");
  expect(text()).toBe(before);
});

test("init adds to a .gitignore that is there, and each changing command prints JSON alone", async () => {
  const dir = join(tempFolder(), "signer");
  mkdirSync(dir);
  writeFileSync(join(dir, ".gitignore"), "node_modules");
  const env = { LINE_SIGNER_CONFIG: join(dir, "signer.yaml") };
  for (const line of [
    ...[
      `init ${dir} --audit-dir logs[1] --seal ${dir}/my-seal`,
      "channel add shop --id 1",
      "key activate shop --kid 536e453c-aa93-4449-8e90-add2608783c6",
      "key generate shop",
      "channel secret shop",
    ],
    ...[
      `client add a --channel shop --out ${tempFolder()}`,
      "client set a --record",
      "client revoke a",
      "client enable a",
    ],
    ...[
      "channel disable shop",
      "channel enable shop",
      "channel set shop --id 2",
      "server renew",
      "ca rotate",
      "seal rotate",
    ],
    ...["client remove a", "channel remove shop"],
  ]) {
    const { code, stdout, stderr } = await cli([...line.split(" "), "--json"], { env, input: "a".repeat(32) });
    expect([code, stdout && JSON.parse(stdout)], `${line}: ${stderr}`).toEqual([0, expect.any(Object)]);
  }
  expect(readFileSync(join(dir, ".gitignore"), "utf8")).toMatch(
    /^node_modules\n#.*\n\*\.key\n.*\n\/my-seal\n\/logs\\\[1]\n/s,
  );
});

test("client list and client show say who can broadcast, and check warns of grants that undo the signer", async () => {
  const site = template.copy();
  await site.addBot("plain");
  await site.ok(
    "client",
    "set",
    "order-bot",
    "--allow",
    "broadcast,webhook-settings",
    "--links",
    "none",
    "--limits",
    "broadcast=1/1d",
  );
  await site.ok("client", "set", "plain", "--max-token-ttl", "30d");
  expect((await site.ok("client", "list")).stdout).toMatch(
    /ALLOW\norder-bot .* broadcast,webhook-settings\nplain .* ANY call, broadcast too/,
  );
  expect(JSON.parse((await site.ok("client", "list", "--json")).stdout)).toMatchObject([
    { allow: ["broadcast", "webhook-settings"] },
    { allow: null },
  ]);
  expect((await site.ok("check")).stderr).toMatch(
    /"webhook-settings" and broadcast, an intruder can write.*works for 30d after/s,
  );
  await site.ok("channel", "disable", "shop");
  expect((await site.ok("client", "show", "order-bot")).stdout).toMatch(
    /Calls +broadcast, web.*Links +none.*Limits +broadcast 1\/1d.*Disabled +the channel shop/s,
  );
  expect(JSON.parse((await site.ok("client", "show", "order-bot", "--json")).stdout)).toMatchObject({
    name: "order-bot",
    gateway: { links: [] },
  });
  expect(await site.run(["client", "show", "nobody"])).toMatchObject({ code: 1, stdout: "" });
});

describe.each(["bash", "zsh"])("completion for %s", (shell) => {
  test.skipIf(lacks(shell)).each([
    ["cl", "client"],
    ["--config a.yaml client re", "renew revoke remove"],
    ["audit recipients --ti", "--time-zone"],
    ["client set order-bot --no-", "--no-trial --no-record"],
    ["completion ", "bash zsh"],
    ["token --kind=st", "stateless"],
    ["token --kind=", "stateless v2.1"],
    ["token --kind=stateless --js", "--json"],
    ["check --config=", ""],
    ["check --config ", ""],
  ])("after %j offers %j", async (typed, offered) => {
    const { stdout: script } = await cli(["completion", shell]);
    // Bash makes a word of each `=`.
    const words = `line-signer ${typed}`.split(shell === "bash" ? / |(?==)|(?<==)/ : " ");
    const list = words.map((word) => `'${word}'`).join(" ");
    // Outside a terminal, zsh has none of its completion system.
    const ask = {
      bash: `${script}COMP_WORDS=(${list}); COMP_CWORD=${words.length - 1}; _line_signer; echo "\${COMPREPLY[*]}"`,
      zsh: `compdef() {}; _files() {}; compset() { PREFIX=\${PREFIX#*=} }; compadd() { shift; echo \${(M)@:#$PREFIX*} }\n${script}words=(${list}); CURRENT=${words.length}; PREFIX='${words.at(-1)}'; _line_signer`,
    };
    const { stdout, stderr } = await run(shell, ["-c", ask[shell]]);
    expect([stdout.trim(), stderr]).toEqual([offered, ""]);
  });
});
