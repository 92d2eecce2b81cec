/** The report for a manager, and each change once. */
import { hash } from "node:crypto";
import { appendFileSync, copyFileSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { caller } from "../../support/https.js";
import { cli } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { type Site, serve, setUp, writeAtomically } from "../../support/site.js";

const REASON = '<script>alert("x")</script> ถูกเจาะ 侵入 \u009b\u202e\u2028';
let site: Site;
let folders: string[];

const report = (...words: string[]) => cli(["audit", "report", ...words]);

beforeAll(async () => {
  site = await setUp();
  await site.addBot("news-bot");
  const replica = site.copy();
  const signer = await serve(site);
  await (await serve(replica)).stop();
  await caller(signer.url, site.bot).assertion();
  await site.ok("client", "set", "news-bot", "--allow", "broadcast");
  await site.ok("client", "set", "news-bot", "--max-token-ttl", "1h");
  await site.ok("client", "revoke", "order-bot", "--reason", REASON);
  copyFileSync(site.config, replica.config);
  await serve(replica);
  folders = [site.auditDir, replica.auditDir];
});

test("each change stands once, in words, also if a replica took up several at once", async () => {
  const { stdout } = await report(...folders);
  for (const words of [
    "news-bot: may now call broadcast",
    "its longest token: from 1d to 1h",
    "order-bot: is disabled",
  ])
    expect(stdout.split(words), words).toHaveLength(2);
  expect(stdout).toContain(`in ${folders.join(", ")}`);
});

test("a reason reaches no terminal raw", async () => {
  const outputs = [
    await report(...folders),
    await site.ok("status"),
    await site.ok("audit", "search"),
    await site.ok("status", "--json"),
  ];
  for (const { stdout } of outputs) expect(stdout).toContain("侵入 \\u009b\\u202e");
});

test("the page begins with its verdict, keeps users' text as text, and has nothing to run or fetch", async () => {
  const { code, stdout } = await report("--html", "--public-key", join(site.dir, "checkpoint.pub"), ...folders);
  const words = stdout.replace(/<style>.*<\/style>|<[^>]*>/gs, " ").replace(/\s+/g, " ");
  expect([code, words]).toEqual([
    0,
    expect.stringMatching(
      /The log verifies, and 3 things need action .* taken away from order-bot.*ถูกเจาะ 侵入.*Assertions issued: 1 .*Who may do what .*news-bot shop broadcast/,
    ),
  ]);
  expect(stdout).toContain("&#60;script&#62;");
  expect(stdout).not.toMatch(/<(script|link|img|iframe|object|a)\b|\b(src|href)=|url\(|@import|[\u009b\u202e\u2028]/);
});

test("a signer that has done nothing needs no action, and an emptied log does not verify", async () => {
  const idle = await setUp((settings) => Object.assign(settings, { clients: {} }));
  await (await serve(idle)).stop();
  const { stdout } = await report("--html", "--public-key", join(idle.dir, "checkpoint.pub"), idle.auditDir);
  expect(stdout).toMatch(/nothing needs action.*Nothing was issued.*No client is enabled/s);
  const emptied = tempFolder();
  writeFileSync(join(emptied, "000000000001-2026-01-01.jsonl"), "");
  expect(await report("--html", emptied)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("<h2>The log does NOT verify"),
  });
});

test.each([
  ["before", "--since=2020-Q1 --until=2020-Q2"],
  ["before", "--until=2020-Q2"],
  ["before", "--since=2020-Q1"],
  ["after", "--since=2099-Q1"],
  ["after", "--until=2099-Q1"],
])("a period that reaches %s the log gets no all-clear: %s", async (side, period) => {
  const { stdout } = await report("--html", ...period.split(" "), ...folders);
  expect(stdout.match(/(?<=nothing for: \S+ )\w+/g)).toEqual([side]);
  expect(stdout).toMatch(/What needs action<.h3><ul><li>Confirm that/);
});

test("an old copy of one replica's log is not hidden by another's, nor by a line that anyone can add", async () => {
  const own = await setUp();
  const fresh = own.copy();
  await (await serve(own)).stop();
  const until = new Date().toISOString();
  await (await serve(fresh)).stop();
  const file = join(
    own.auditDir,
    readdirSync(own.auditDir).find((name) => name.endsWith(".jsonl")),
  );
  const last = readFileSync(file, "utf8").trim().split("\n").at(-1);
  const added = {
    level: 30,
    time: new Date().toISOString(),
    seq: JSON.parse(last).seq + 1,
    prev: hash("sha256", last),
  };
  appendFileSync(file, `${JSON.stringify({ ...added, event: "tls.summary", count: 0 })}\n`);
  const key = join(own.dir, "checkpoint.pub");
  const { stdout } = await report("--html", "--public-key", key, "--until", until, own.auditDir, fresh.auditDir);
  expect(stdout).toContain("signed, apart from the newest 1.");
  expect(stdout).toContain(`proves nothing for: ${own.auditDir} after`);
});

test("a block that one replica lacks needs action, until that replica has it", async () => {
  const own = await setUp();
  const other = own.copy();
  await Promise.all([serve(own), serve(other)]);
  await own.ok("client", "revoke", "order-bot");
  const both = async (...form: string[]) => (await report(...form, own.auditDir, other.auditDir)).stdout;
  expect(await both("--html")).toMatch(new RegExp(`not saved everywhere[^<]*for: ${other.auditDir}\\.<`));
  expect(await both()).toContain("which another replica has");

  writeAtomically(other.config, readFileSync(own.config));
  await expect.poll(() => other.records("block.began")).toHaveLength(own.records("block.began").length);
  expect(await both("--html")).not.toContain("not saved everywhere");
});

test("a rejected signer.yaml is a fault, and needs action until a valid one is loaded", async () => {
  const own = await setUp();
  await serve(own);
  const valid = readFileSync(own.config, "utf8");
  writeAtomically(own.config, `${valid}\nclients: [`);
  await expect.poll(() => own.records("config.rejected")).toHaveLength(1);
  expect((await report("--html", own.auditDir)).stdout).toMatch(/had a fault 1 time.*has not ended.*was rejected/s);

  writeAtomically(own.config, valid);
  await expect.poll(() => own.records("config.loaded")).toHaveLength(2);
  const { stdout } = await report("--html", own.auditDir);
  expect(stdout).toContain("had a fault 1 time");
  expect(stdout).not.toContain("has not ended");
});

test("a deployment that lost a block is a fault in each form, and needs action until the block is back", async () => {
  const own = await setUp();
  await own.ok("client", "set", "order-bot", "--max-token-ttl", "1h");
  const before = readFileSync(own.config);
  await serve(own);
  await own.ok("client", "revoke", "order-bot");
  const blocked = readFileSync(own.config);
  const faultsOf = (event: string) => own.records(event).filter(({ part }) => part === "block");
  writeAtomically(own.config, before);
  await expect.poll(() => faultsOf("fault.began")).toHaveLength(1);
  for (const form of [[], ["--csv"], ["--html"]])
    expect((await report(...form, own.auditDir)).stdout).toContain("signer.yaml lacks blocks");
  expect((await report("--html", own.auditDir)).stdout).toMatch(/had a fault 1 time.*not saved everywhere/s);

  writeAtomically(own.config, blocked);
  await expect.poll(() => faultsOf("fault.ended")).toHaveLength(1);
  const { stdout } = await report("--html", own.auditDir);
  expect(stdout).toMatch(/had a fault 1 time.*the first start in this log/s);
  expect(stdout).not.toContain("not saved everywhere");
});
