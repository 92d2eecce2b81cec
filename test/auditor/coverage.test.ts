/** A list is complete only where the logs earn that, and an ordinary deployment does. */
import { appendFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { reportAsHtml } from "../../src/auditor/output/html/page.js";
import { describeAdvice, describeExposure } from "../../src/auditor/output/text.js";
import { findExposure } from "../../src/auditor/queries/exposure.js";
import { makeReport } from "../../src/auditor/queries/report.js";
import { listFiles } from "../../src/auditor/read/files.js";
import { findLogs } from "../../src/auditor/read/logs.js";
import { NOON } from "../support/log.js";
import { cli } from "../support/process.js";
import { ask, DAY, HOUR, MINUTE, settings, startReplica, user } from "./replica.js";

const THIEF = { address: "10.6.6.6" };
const advisedSince = ({ gaps }) => Math.max(...gaps.map((gap) => Date.parse(describeAdvice(gap).split("--since ")[1])));

test.each([true, undefined])(
  "restarts, failovers, renewals and new pods are complete (recorder: %s)",
  async (recorder) => {
    const a = await startReplica();
    const b = await startReplica(a.clock);
    await a.startGateway({ recorder });
    await a.push(1, {}, { callId: "twice" });
    await b.push(1, {}, { callId: "twice" });
    await a.wait(17 * HOUR);
    await a.crash();
    await b.wait(HOUR);
    await b.token({ recorder });
    await a.start();
    await b.stop();
    await a.wait(HOUR);
    await b.start();
    await b.startGateway({ address: "10.0.0.2", recorder });
    await a.push(2, { address: "10.0.0.2" });
    await a.wait(18 * HOUR);
    await a.token({ address: "10.0.0.2", recorder });
    await b.wait(4 * HOUR);
    await a.wait(0);
    const folders = [a.folder, b.folder];
    expect(ask(folders, a.clock.now)).toMatchObject({
      lacks: [],
      rows: [{ id: user(1), count: 1 }, { id: user(2) }],
      holders: [{ address: "10.0.0.1" }, { address: "10.0.0.2" }],
    });
    for (let since = NOON; since < a.clock.now; since += 5 * HOUR) {
      for (const until of [undefined, since + HOUR])
        expect(ask(folders, a.clock.now, { since, until }).lacks).toEqual([]);
    }
  },
);

describe("tokens", () => {
  test.each([
    ["in a log of 0.3", undefined, MINUTE],
    ["at once", true, 0],
    ["when a renewal is due", true, 18 * HOUR],
  ])("a thief runs a gateway for 3 s, and takes an assertion there %s", async (_, recorder, later) => {
    const log = await startReplica();
    await log.startGateway({ ...THIEF, recorder });
    await log.wait(2000 + later);
    await log.token({ ...THIEF, recorder: recorder && false });
    await log.wait(2 * DAY);
    const found = ask([log.folder], log.clock.now);
    expect(found.lacks).toEqual(["token 10.6.6.6"]);
    expect(ask([log.folder], log.clock.now, { since: advisedSince(found) }).lacks).toEqual([]);
  });

  test("a gateway that starts later does not account for an earlier token, nor one that declares its own", async () => {
    const log = await startReplica();
    await log.token(THIEF);
    await log.wait(HOUR);
    await log.token(THIEF);
    await log.push(1, THIEF);
    await log.wait(500);
    await log.announce(THIEF);
    await log.startGateway({ recorder: true });
    await log.wait(HOUR);
    await log.token({ recorder: false });
    await log.push(2);
    expect(ask([log.folder], log.clock.now).lacks).toEqual(["token 10.6.6.6", "token 10.0.0.1"]);
  });

  test.each([true, undefined])(
    "a gateway that starts at a thief's address in an unread call file does not excuse it (recorder: %s)",
    async (recorder) => {
      const log = await startReplica();
      await log.token({ ...THIEF, recorder: recorder && false });
      await log.wait(HOUR);
      await log.startGateway({ ...THIEF, recorder });
      await log.wait(MINUTE);
      await log.stop();
      await log.start();
      await log.wait(2 * HOUR);
      await log.push(1, THIEF);
      expect(ask([log.folder], log.clock.now, { since: log.clock.now - HOUR }).lacks).toEqual(["token 10.6.6.6"]);
    },
  );

  test("an older gateway's extra token is settled by its next call, as the advice says", async () => {
    const log = await startReplica();
    await log.startGateway();
    await log.wait(HOUR);
    await log.token();
    const period = { until: log.clock.now };
    await log.wait(DAY);
    expect(ask([log.folder], log.clock.now, period).gaps).toMatchObject([
      { advice: expect.stringContaining("one call") },
    ]);
    await log.push(1);
    expect(ask([log.folder], log.clock.now, period).lacks).toEqual([]);
  });

  test.each(["10.0.0.2", "10.0.0.1"])(
    "of two gateways, the one at %s is cut off before record is set",
    async (address) => {
      const log = await startReplica(undefined, { "order-bot": settings(false) });
      await log.token();
      await log.token({ address });
      await log.wait(HOUR);
      await log.configure({ "order-bot": settings() });
      await log.wait(1000);
      await log.announce();
      await log.wait(HOUR);
      await log.push(1);
      await log.startGateway();
      const lastMinutes = () => ask([log.folder], log.clock.now, { since: log.clock.now - 10 * MINUTE }).lacks;
      expect(lastMinutes()).toEqual([`unrecorded ${address}`]);
      await log.wait(MINUTE);
      await log.announce({ address });
      await log.wait(20 * MINUTE);
      expect([lastMinutes(), ask([log.folder], log.clock.now).lacks]).toEqual([
        [],
        expect.arrayContaining(["unrecorded"]),
      ]);
    },
  );

  test("a gateway's restart that looks like a renewal does not speak for a library bot beside it", async () => {
    const log = await startReplica(undefined, { "order-bot": settings(false) });
    await log.token({ recorder: false });
    await log.token({ recorder: true });
    await log.wait(HOUR);
    await log.configure({ "order-bot": settings() });
    await log.announce();
    await log.wait(17 * HOUR);
    await log.token({ recorder: false });
    await log.startGateway({ recorder: true });
    await log.wait(10 * HOUR);
    expect(ask([log.folder], log.clock.now, { since: log.clock.now - HOUR }).lacks).toEqual(["unrecorded 10.0.0.1"]);
  });

  test("a gateway's restart that looks like a renewal does not speak for a thief just before it", async () => {
    const log = await startReplica();
    await log.startGateway({ recorder: true });
    await log.wait(18 * HOUR);
    await log.token({ recorder: false });
    await log.startGateway({ recorder: true });
    expect(ask([log.folder], log.clock.now).lacks).toEqual(["token 10.0.0.1"]);
  });

  test("a record that was slipped in after the period excuses no thief", async () => {
    const log = await startReplica();
    await log.token({ ...THIEF, recorder: false });
    await log.wait(2 * DAY);
    await log.webhook({ type: "message", user: user(1) });
    await log.stop();
    const askFirstHour = () => ask([log.folder], log.clock.now, { until: NOON + HOUR });
    expect(askFirstHour()).toMatchObject({ lacks: ["token 10.6.6.6"], unreadCallFiles: 0 });
    const file = listFiles(log.calls).at(-1);
    const [webhook] = /.*webhook.received.*\n/.exec(readFileSync(file, "utf8"));
    appendFileSync(file, webhook.replace("10.0.0.1", THIEF.address));
    expect(askFirstHour().gaps).toMatchObject([{ cause: expect.stringContaining("not intact") }]);
  });

  test("a time that the audit log lacks lasts as long as a token from it", async () => {
    const log = await startReplica();
    await log.token(THIEF);
    await log.stop();
    await log.start();
    await log.wait(2 * HOUR);
    rmSync(log.files()[0]);
    expect(ask([log.folder], log.clock.now, { since: NOON + HOUR }).lacks).toEqual(["audit"]);
  });
});

test("a renamed client is listed under either name, without the bot that took its old name", async () => {
  const log = await startReplica();
  await log.startGateway();
  await log.push(1);
  await log.wait(HOUR);
  await log.configure({ orders: settings() });
  await log.push(2, { client: "orders" });
  await log.wait(HOUR);
  expect(ask([log.folder], log.clock.now)).toMatchObject({ users: [1, 2], lacks: [], otherNames: ["orders"] });
  await log.configure({ orders: settings(), "order-bot": settings(true, "another") });
  await log.wait(HOUR);
  await log.push(3);
  expect(ask([log.folder], log.clock.now, { client: "orders" })).toMatchObject({ users: [1, 2], lacks: [] });
  expect(findExposure(findLogs([log.folder]), "orders", {}).exposure.channels).toMatchObject([{ assertions: 1 }]);
});

test("exposure says when its count of calls lacks a time without record, and has no gap for that", async () => {
  const log = await startReplica(undefined, { "order-bot": settings(false) });
  await log.token({ recorder: true });
  await log.wait(HOUR);
  await log.configure({ "order-bot": settings() });
  await log.wait(2 * DAY);
  await log.push(1);
  const expose = (since?: number) => findExposure(findLogs([log.folder]), "order-bot", { since }).exposure;
  expect(describeExposure(expose()).slice(-2)).toEqual([
    expect.stringContaining("calls let through: 1"),
    expect.stringMatching(/more calls: .* had no gateway.record from 2026-03-01T12/),
  ]);
  expect([expose().gaps, expose(log.clock.now - HOUR).unrecorded]).toEqual([[], []]);
});

describe("a log with no stop", () => {
  test("a restored backup lacks its silent time, and the life of a token from then", async () => {
    const log = await startReplica();
    const backup = log.copy();
    await log.wait(4 * DAY);
    await log.push(1);
    await log.stop();
    log.restore(backup);
    await log.start();
    await log.wait(2 * DAY);
    const askSince = (since: number) => ask([log.folder], log.clock.now, { since });
    const found = askSince(NOON + DAY);
    expect(found).toMatchObject({ users: [], gaps: [{ cause: expect.stringContaining("silent with no stop") }] });
    expect([askSince(NOON + 5 * DAY).lacks, askSince(advisedSince(found)).lacks]).toEqual([["audit"], []]);
  });

  test("--crashed lifts a long downtime and a last crash, each for its own folder", async () => {
    const back = await startReplica({ now: Date.now() - DAY });
    const dead = await startReplica(back.clock);
    await Promise.all([back.crash(), dead.crash()]);
    back.clock.now += DAY;
    await back.start();
    const run = (...flags: string[]) =>
      cli(["audit", "recipients", "--client=order-bot", back.folder, dead.folder, ...flags]);
    const { code, stderr } = await run();
    const flags = stderr.match(/--crashed \S+/g).flatMap((each) => each.split(" "));
    expect([code, (await run(...flags)).code]).toEqual([1, 0]);
    const lacks = (folders: string[], crashed: string) => ask(folders, Date.now(), { crashed: [crashed] }).lacks;
    const both = [back.folder, dead.folder];
    expect([lacks(both, back.folder), lacks(both, dead.folder)]).toEqual([["ends"], ["audit"]]);
    expect(lacks([dead.folder], dead.folder), "no other log goes on").toEqual(["ends"]);
  });

  test("--crashed ends a replica's time without record only once its log has ended", async () => {
    const stale = await startReplica(undefined, { "order-bot": settings(false) });
    const live = await startReplica(stale.clock);
    const askLastHour = () =>
      ask([stale.folder, live.folder], live.clock.now, { since: live.clock.now - HOUR, crashed: [stale.folder] });
    await stale.wait(DAY);
    await live.wait(MINUTE);
    expect(askLastHour().gaps).toMatchObject([{ kind: "unrecorded", to: null }]);
    await stale.crash();
    await live.wait(DAY);
    expect(askLastHour().gaps).toEqual([]);
  });
});

describe("the ends of a log", () => {
  test("a copy made 3 days ago is incomplete from its end, and a fresh one is complete", async () => {
    const log = await startReplica();
    await log.wait(5 * DAY);
    const [copy, madeAt] = [log.copy(), log.clock.now];
    await log.wait(3 * DAY);
    const { now } = log.clock;
    for (const since of [undefined, now - 7 * DAY]) {
      expect(ask([copy], now, { since }).gaps).toMatchObject([{ kind: "ends", from: new Date(madeAt + 1).toJSON() }]);
    }
    const others = [ask([copy], now, { until: madeAt }), ask([copy], madeAt + HOUR), ask([log.folder], now)];
    expect([...others, makeReport(findLogs([copy]), {})].map(({ gaps }) => gaps)).toEqual([[], [], [], []]);
  });

  test("a copy that ends with a stop is current only for an hour, or beside a log that goes on", async () => {
    const log = await startReplica();
    const other = await startReplica(log.clock);
    await log.stop();
    await other.wait(3 * DAY);
    const { now } = log.clock;
    const until = new Date(NOON).toJSON();
    expect(ask([log.folder], now).gaps).toMatchObject([{ advice: expect.stringContaining(`--until ${until}`) }]);
    const others = [ask([log.folder], now, { until: NOON }), ask([log.folder], NOON + HOUR)];
    expect([...others, ask([log.folder, other.folder], now)].map(({ gaps }) => gaps)).toEqual([[], [], []]);
  });

  test("an added replica counts once the command says that it is new, which the first one cannot be", async () => {
    const first = await startReplica({ now: Date.now() - DAY });
    await first.wait(DAY);
    const added = await startReplica(first.clock);
    const run = (...flags: string[]) =>
      cli(["audit", "recipients", "--client=order-bot", first.folder, added.folder, ...flags]);
    const { code, stderr } = await run();
    const [flags] = /--new-replica \S+/.exec(stderr);
    expect([code, (await run(...flags.split(" "))).code]).toEqual([1, 0]);
    expect(ask([added.folder], Date.now(), { since: 0, newReplica: [added.folder] }).lacks).toEqual(["begins"]);
  });

  test("a log in a new folder does not cover the time before it, until the old one is named", async () => {
    const old = await startReplica();
    const other = await startReplica(old.clock);
    await old.push(1);
    await other.wait(2 * DAY);
    await old.stop();
    const fresh = await startReplica(old.clock);
    await fresh.push(2);
    const askSince = (...logs) =>
      ask(
        logs.map(({ folder }) => folder),
        old.clock.now + 1,
        { since: NOON },
      );
    await fresh.wait(1);
    expect([askSince(fresh).lacks, askSince(other, fresh).lacks]).toEqual([["begins"], ["begins"]]);
    expect(askSince(other, fresh, old)).toMatchObject({ lacks: [], users: [1, 2] });
    expect(ask([fresh.folder], old.clock.now, { since: advisedSince(askSince(fresh)) }).lacks).toEqual([]);
    await other.wait(2 * HOUR);
    const late = await startReplica(old.clock);
    expect(askSince(other, old, late).lacks).toEqual(["begins"]);
  });
});

describe("the signer's clock", () => {
  test.each([10 * MINUTE, 9 * HOUR])("steps back 2 hours, and is put right after %i ms", async (wrongFor) => {
    const log = await startReplica();
    await log.wait(DAY);
    await log.stepClock(-2 * HOUR);
    await log.wait(wrongFor / 2);
    await log.push(1);
    const sentAt = log.clock.now + 2 * HOUR;
    await log.wait(wrongFor / 2);
    await log.stepClock(2 * HOUR);
    await log.push(2);
    const found = ask([log.folder], log.clock.now, { since: sentAt - MINUTE });
    expect(found).toMatchObject({ users: [2], lacks: ["clock"] });
    const since = Math.min(...found.gaps.map(({ from }) => Date.parse(from))) - 1;
    expect(ask([log.folder], log.clock.now, { since })).toMatchObject({ users: [1, 2], lacks: [] });
    const report = makeReport(findLogs([log.folder]), {});
    expect(report.clockJumps.map(({ seconds }) => seconds)).toEqual([-7200, 7200]);
    expect(reportAsHtml(report)).toContain("The clock jumped");
  });

  test("is ahead through two steps and a restart, and is put right during a downtime", async () => {
    const log = await startReplica();
    await log.stepClock(HOUR);
    await log.stop();
    await log.start();
    await log.stepClock(2 * HOUR);
    await log.wait(DAY);
    await log.stop();
    log.clock.now -= 40 * MINUTE;
    await log.start();
    expect(ask([log.folder], log.clock.now, { until: NOON + 12 * HOUR }).lacks).toEqual(["clock"]);
  });

  test("is 2 hours behind for one run, with no note of either step", async () => {
    const log = await startReplica();
    await log.wait(DAY);
    await log.stop();
    log.clock.now -= 2 * HOUR;
    await log.start();
    await log.wait(5 * HOUR);
    await log.push(1);
    await log.stop();
    log.clock.now += 2 * HOUR;
    await log.start();
    expect(ask([log.folder], log.clock.now, { since: log.clock.now - HOUR }).lacks).toEqual(["clock"]);
  });
});

test.each([
  { event: "log.recovered", cause: "ENOSPC", since: new Date(NOON).toJSON(), dropped: 1 },
  { event: "config.loaded", trigger: "change", changes: 1 },
])("after a $event that tells of lost records, nothing is covered until a restart", async (event) => {
  const log = await startReplica();
  await log.note(event);
  await log.token({ recorder: true });
  await log.wait(HOUR);
  const lastHour = () => ask([log.folder], log.clock.now, { since: log.clock.now - HOUR }).lacks;
  expect(lastHour()).toEqual(["audit"]);
  await log.stop();
  await log.start();
  await log.wait(2 * DAY);
  expect(lastHour()).toEqual([]);
});

test("a record that no signer writes is a gap, and is not passed over", async () => {
  const log = await startReplica();
  await log.push(1, {}, { to: user(1) });
  expect(ask([log.folder], log.clock.now).gaps[0].cause).toContain("no signer writes");
});

test("one client on two channels has a row for each, and search finds a gateway's announcement", async () => {
  const log = await startReplica();
  await log.announce();
  await log.push(1);
  await log.push(1, { channel: "loans" });
  await log.stop();
  const audit = (line: string) => cli(["audit", ...line.split(" "), log.folder]);
  expect(ask([log.folder], NOON).rows.map(({ channel }) => channel)).toEqual(["shop", "loans"]);
  const { stdout, stderr } = await audit(
    "recipients --client order-bot --channel 2 --until 2026-03-01T12:00:00Z --csv",
  );
  expect([stdout, stderr]).toEqual([
    expect.stringMatching(/"channel"\r\n"U0+1",.*,"loans"\r\n$/),
    expect.stringContaining(`${log.folder}, from 2026-03-01T12`),
  ]);
  expect(() => ask([log.folder], NOON, { channel: "loan" })).toThrow("no record of a channel");
  expect((await audit("search --event gateway.recording")).stdout).toMatch(/gateway.recording.*10.0.0.1/);
  expect(await audit("search --time-zone Etc/GMT+7")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("Bangkok"),
  });
});

describe("on a long log", () => {
  async function tenDays() {
    const log = await startReplica();
    await log.startGateway({ recorder: true });
    await log.webhook({ type: "message", user: user(99), content: "picture" });
    for (let day = 1; day <= 10; day++) {
      await log.wait(DAY);
      await log.push(day);
    }
    const day = (n: number) => ({ since: NOON + n * DAY - HOUR, until: NOON + n * DAY + HOUR });
    return { log, files: listFiles(log.calls), askDay: (n: number) => ask([log.folder], log.clock.now, day(n)) };
  }

  test("a query reads only the call files that its period needs", async () => {
    const { log, files, askDay } = await tenDays();
    writeFileSync(files[2], readFileSync(files[2], "utf8").replace(user(2), user(7)));
    expect([askDay(5), askDay(2)]).toMatchObject([{ users: [5], lacks: [], unreadCallFiles: 9 }, { lacks: ["calls"] }]);
    await log.push(
      0,
      {},
      { route: "GET /v2/bot/message/{messageId}/content", to: [], types: undefined, content: "picture" },
    );
    expect(askDay(10), "a download's webhook is sought in all earlier files").toMatchObject({
      users: [10, 99],
      lacks: ["calls"],
      unreadCallFiles: 0,
    });
  });

  test.each<[string, (file: string) => void]>([
    ["removed", (file) => rmSync(file)],
    ["dated later", (file) => writeFileSync(file, readFileSync(file, "utf8").replace("2026-03", "2026-04"))],
    ["dated earlier", (file) => writeFileSync(file, readFileSync(file, "utf8").replace("2026-03", "2026-02"))],
  ])("a file cannot be hidden by being %s", async (_, hide) => {
    for (const day of [5, 10]) {
      const { files, askDay } = await tenDays();
      hide(files[day]);
      expect(askDay(day).lacks).toEqual(["calls"]);
    }
  });

  test("a cut after the last head of the period shows at the next file", async () => {
    const { files, askDay } = await tenDays();
    writeFileSync(files[5], readFileSync(files[5], "utf8").replace(/.*\n$/, ""));
    expect(askDay(5).gaps).toMatchObject([{ cause: expect.stringContaining("does not continue") }]);
  });
});
