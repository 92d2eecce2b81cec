/** Whom to warn, from what real gateways and signers recorded. */
import { cpSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { logFilesIn } from "../../../src/signer/log/format.js";
import { variablesOf } from "../../client/real-signer.js";
import { siteWithSecret } from "../../gateway/scene.js";
import { faults } from "../../support/faults.js";
import { cli } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { type Site, serve } from "../../support/site.js";
import { answer, audit, callsIn, GROUP, recordScene, said, text, user } from "../calls/scene.js";

const ASK = "recipients --client order-bot";
let template: Site;
let folders: string[];
/** Between the two runs of the first replica. */
let restart: string;

beforeAll(async () => {
  template = await siteWithSecret();
  const { sites, signers, gateway, gatewayTo, line } = await recordScene(
    template,
    { approved: { multicast: ["messages/otp.json"] } },
    { replicas: 2 },
  );
  const other = await gatewayTo(signers[1]);
  const picture = line.addContent(template.channelId, "image/jpeg", Buffer.from("card"));
  await other.hear(
    said(user(1), "token-1"),
    said(user(2), "token-2", { source: { userId: user(2), groupId: GROUP } }),
    said(user(3), "token-3", { message: { type: "image", id: picture } }),
  );
  await gateway.send("push", { to: user(4), messages: text("https://a.example/x") });
  await signers[0].stop();
  restart = new Date().toISOString();
  signers[0] = await serve(sites[0]);
  const next = await gatewayTo(signers[0]);
  await next.send("reply", { replyToken: "token-1", messages: text("go to evil.example.com") });
  await next.send("reply", { replyToken: "token-2" });
  await next.call(`GET /v2/bot/message/${picture}/content`);
  await next.call(`GET /v2/bot/profile/${user(5)}`);
  await next.send("push", { to: user(4), messages: text("https://b.example/y") });
  await next.send("validate/push", { to: user(6) });
  await other.send("multicast", { to: [user(7), user(4)], messages: text("Your code is 123456") });
  await Promise.all(signers.map((signer) => signer.stop()));
  folders = sites.map(({ auditDir }) => auditDir);
});

const briefly = (recipients) =>
  recipients
    .map(({ id, action, count, hosts, approved }) => [id, action, count, ...hosts, ...approved].join(" "))
    .sort();

function copies() {
  const all = folders.map(() => tempFolder());
  for (const [n, copy] of all.entries())
    cpSync(folders[n], copy, { recursive: true, filter: (path) => !path.includes("-lock") });
  const calls = join(all[0], "calls");
  return { all, calls, files: logFilesIn(calls).map((name) => join(calls, name)) };
}

test("it lists whom the bot wrote to, read and looked up, and joins a reply to a webhook on another replica", async () => {
  const { code, complete, everyone, recipients } = await answer(ASK, ...folders);
  expect([code, complete, everyone, briefly(recipients)]).toEqual([
    ...[0, true, false],
    [
      ...[`${GROUP} read 1`, `${GROUP} wrote 1`, `${user(1)} read 1`, `${user(1)} wrote 1 evil.example.com`],
      ...[`${user(2)} read 1`, `${user(3)} read 2`, `${user(4)} wrote 3 a.example b.example messages/otp.json`],
      ...[`${user(5)} looked_up 1`, `${user(7)} wrote 1 messages/otp.json`],
    ],
  ]);
});

test("a period leaves out what came before, and still knows whom a reply or a download was for", async () => {
  expect(briefly((await answer(`${ASK} --since ${restart}`, ...folders)).recipients).slice(0, 3)).toEqual([
    ...[`${GROUP} wrote 1`, `${user(1)} wrote 1 evil.example.com`, `${user(3)} read 1`],
  ]);
  expect((await answer(`${ASK} --until ${restart}`, ...folders)).recipients).toHaveLength(5);
});

test("without the replica that had the webhook, a reply's customer is unknown", async () => {
  expect((await audit(ASK, folders[0])).stdout).toMatch(/UNKNOWN.*wrote to +unknown +2 times.*evil.example.com/s);
});

test("as CSV it has the zone's times, and report and exposure count the calls", async () => {
  const { stdout } = await audit(`${ASK} --csv --time-zone Asia/Bangkok`, ...folders);
  const { time } = callsIn(folders[1])[0];
  const local = new Date(Date.parse(time) + 7 * 3_600_000).toISOString().slice(0, 19).replace("T", " ");
  expect(stdout).toMatch(/^\uFEFF"id","kind"/);
  expect(stdout).toContain(
    `"${user(7)}","user","wrote","1","${local}","${local}","Asia/Bangkok","","messages/otp.json","","shop"\r\n`,
  );
  const counts = [{ channel: "shop", calls: 8, webhooks: 1, refusedCalls: 0 }];
  expect(await answer("report", ...folders)).toMatchObject({ code: 0, usage: counts, callGaps: [] });
  expect(await answer("exposure --client order-bot", ...folders)).toMatchObject({ code: 0, calls: counts });
  expect((await audit("search --event call", ...folders)).stdout).toContain(user(7));
  expect((await audit("search", ...folders)).stdout).not.toContain(user(7));
});

describe("what the log lacks is in the answer, which exits 1", () => {
  test.each<[string, (copy: ReturnType<typeof copies>) => unknown]>([
    ["a call log was not copied", ({ calls }) => rmSync(calls, { recursive: true })],
    ["its oldest file is gone", ({ files }) => rmSync(files[0])],
    ["its newest file is gone", ({ files }) => rmSync(files[1])],
    ["its newest file is empty", ({ files }) => writeFileSync(files[1], "")],
    [
      "its end was cut off",
      ({ files }) => writeFileSync(files[1], readFileSync(files[1], "utf8").replace(/(.*\n){4}$/, "")),
    ],
    [
      "a customer was changed",
      ({ files }) => writeFileSync(files[0], readFileSync(files[0], "utf8").replace(user(4), user(9))),
    ],
    ["its audit log was not named", (copy) => copy.all.splice(0, 1, copy.calls)],
  ])("%s", async (_, damage) => {
    const copy = copies();
    damage(copy);
    const { code, complete, gaps, recipients } = await answer(ASK, ...copy.all);
    expect([code, complete, gaps.length > 0, briefly(recipients)]).toEqual([
      1,
      false,
      true,
      expect.arrayContaining([`${user(2)} read 1`]),
    ]);
    expect((await audit(`${ASK} --csv`, ...copy.all)).stdout).toContain('"INCOMPLETE"');
  });

  test("a time without record; and a broadcast means everyone", async () => {
    const { site, gateway } = await recordScene(template, { record: false });
    await site.ok("client", "set", "order-bot", "--record");
    await gateway.printed("stderr", /"record":true/);
    await gateway.send("broadcast", { messages: text("https://evil.example") });
    await expect.poll(() => callsIn(site.auditDir, "gateway.recording")).toHaveLength(1);
    const { code, stdout } = await audit(ASK, site.auditDir);
    expect([code, stdout]).toEqual([
      1,
      expect.stringMatching(/INCOMPLETE: "order-bot" had no gateway.record from .* to .*EVERYONE.*evil.example/s),
    ]);
    const { unrecorded } = await answer(ASK, site.auditDir);
    expect((await answer(`${ASK} --since ${Date.parse(unrecorded[0].to) + 1}`, site.auditDir)).code).toBe(0);
    expect(Date.parse(unrecorded[0].to)).toBeLessThan(Date.now() + 60_000);
  });

  test("a gateway that never learnt of record, and a copy that ends before the period", async () => {
    const { site, gateway } = await recordScene(template, { record: false });
    gateway.child.kill("SIGSTOP");
    await site.ok("client", "set", "order-bot", "--record");
    await expect.poll(() => site.records("log.calls")).toHaveLength(1);
    const later = faults();
    later.set({ clock: 3 * 3_600_000 });
    const { code, stderr } = await cli(["audit", ...ASK.split(" "), "--since", "1h", site.auditDir], later);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/copy its log again.*not known to have learnt/s)]);
  });

  test("a name that no log has, as in a copy from before the client was renamed", async () => {
    const { code, stdout, stderr } = await audit("recipients --client renamed-bot", ...folders);
    expect([code, stdout, stderr]).toEqual([1, "", expect.stringContaining('no record of a client "renamed-bot"')]);
  });

  test("but not the time before a bot first ran", async () => {
    const site = template.copy();
    await serve(site);
    expect((await audit(ASK, site.auditDir)).code).toBe(1);
    await site.ok("client", "set", "order-bot", "--record");
    expect((await audit(ASK, site.auditDir)).code).toBe(0);
  });

  test("a bot with record that takes its own token, and has no gateway", async () => {
    const site = template.copy();
    await site.ok("client", "set", "order-bot", "--record");
    const signer = await serve(site);
    const env = { ...variablesOf(site.bot), LINE_SIGNER_URL: signer.url };
    expect((await cli(["assertion", "shop"], { env })).code).toBe(0);
    const { code, stdout } = await audit(ASK, site.auditDir);
    expect([code, stdout]).toEqual([1, expect.stringMatching(/INCOMPLETE.*no gateway has recorded anything/)]);
    expect((await audit(`${ASK} --until 1h`, site.auditDir)).code).toBe(0);
  });

  test("a thief who ran a gateway for a moment, and then takes a token at that address", async () => {
    const { site, signer, gateway } = await recordScene(template);
    await expect.poll(() => callsIn(site.auditDir, "gateway.recording")).toHaveLength(1);
    gateway.child.kill();
    await gateway.ended;
    expect(await answer(ASK, site.auditDir)).toMatchObject({ code: 0, holders: [{ address: "127.0.0.1" }] });
    const env = { ...variablesOf(site.bot), LINE_SIGNER_URL: signer.url };
    expect((await cli(["assertion", "shop"], { env })).code).toBe(0);
    expect(await answer(ASK, site.auditDir)).toMatchObject({
      code: 1,
      gaps: [{ kind: "token", address: "127.0.0.1" }],
    });
  });

  test("a thief who takes a token at the address of a gateway that goes on running", async () => {
    const { site, signer, gateway } = await recordScene(template);
    await expect.poll(() => callsIn(site.auditDir, "gateway.recording")).toHaveLength(1);
    const env = { ...variablesOf(site.bot), LINE_SIGNER_URL: signer.url };
    expect((await cli(["assertion", "shop"], { env })).code).toBe(0);
    expect(await gateway.reply()).toBe(200);
    expect(await answer(ASK, site.auditDir)).toMatchObject({ code: 1, gaps: [{ kind: "token" }] });
  });

  test("a head that neither log has", async () => {
    const { head } = (await answer("verify", folders[0])).chains[1];
    for (const line of [ASK, "report"]) {
      const codeWith = async (hash: string) => (await audit(`${line} --head ${hash}`, ...folders)).code;
      expect([await codeWith(head.hash), await codeWith("a".repeat(64))], line).toEqual([0, 1]);
    }
  });

  test.each([
    ["recipients --client order-bott", () => folders, "no record of a client"],
    [ASK, () => [join(folders[0], "calls")], "only call logs"],
  ])("%s is refused", async (line, named, cause) => {
    expect(await audit(line, ...named())).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringContaining(cause),
    });
  });
});

test("after the oldest files are removed by hand, the rest verifies and answers for its own time", async () => {
  const { all, files } = copies();
  const old = join(tempFolder(), "old");
  mkdirSync(old);
  renameSync(files[0], join(old, "first.jsonl"));
  expect((await answer(ASK, old, ...all)).code).toBe(0);
  const [{ head }] = (await answer("verify", old)).chains;
  expect([(await audit("verify", ...all)).code, (await audit(`verify --from ${head.hash}`, ...all)).code]).toEqual([
    1, 0,
  ]);
  const since = Date.parse(callsIn(all[0])[0].time);
  expect([(await answer(`${ASK} --since ${since}`, ...all)).code, await answer("report", ...all)]).toMatchObject([
    0,
    { code: 0, gaps: [], callGaps: expect.arrayContaining([expect.anything()]) },
  ]);
});
