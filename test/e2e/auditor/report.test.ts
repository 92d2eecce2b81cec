/** The auditor's questions, about what a real signer did. */
import { execFileSync } from "node:child_process";
import { generateKeyPairSync, sign } from "node:crypto";
import { cpSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { toCsv } from "../../../src/auditor/output/csv.js";
import { logFilesIn } from "../../../src/signer/log/format.js";
import { saved } from "../../client/real-signer.js";
import { runHere } from "../../support/commands.js";
import { faults } from "../../support/faults.js";
import { caller } from "../../support/https.js";
import { auditLog, issued } from "../../support/log.js";
import { cli } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { type Site, serve, setUp } from "../../support/site.js";

const REASON = '=HYPERLINK("x") ย้ายร้าน 移転';

let site: Site;
let jwts: string[];
/** From a replica whose log is not at hand. */
let elsewhere: string;
let keyFile: string;

/** With no configuration at hand. */
function audit(line: string, folder = site.auditDir, input = "") {
  const args = ["audit", ...line.split(" "), folder];
  return input || line.startsWith("trace") ? cli(args, { cwd: tempFolder(), input }) : runHere(args);
}

async function answer(line: string, folder?: string, input?: string) {
  const { code, stdout } = await audit(`${line} --json`, folder, input);
  return { code, ...JSON.parse(stdout) };
}

beforeAll(async () => {
  site = await setUp();
  await site.addBot("idle");
  keyFile = saved("shop.jwk", JSON.stringify(site.jwk));
  const replica = site.copy();
  const clock = faults();
  const first = await serve(site);
  const bot = caller(first.url, site.bot);
  const ask = async (from: typeof bot, token_exp: number) =>
    (await from.assertion({ channel: "shop", token_exp })).body.client_assertion;
  jwts = [await ask(bot, 60), await ask(bot, 61), await ask(bot, 62)];
  clock.set({ clock: 60_000 });
  elsewhere = await ask(caller((await serve(replica, clock)).url, site.bot), 63);
  await site.ok("client", "set", "order-bot", "--withdraw", "shop", "--reason", REASON);
  await ask(bot, 60);
  await first.stop("SIGKILL");
  await (await serve(site)).stop();
});

describe("report", () => {
  test("gives use, unused grants, changes with who and why, gaps in service, and the chain", async () => {
    expect(await answer(`report --public-key ${join(site.dir, "checkpoint.pub")}`)).toMatchObject({
      code: 0,
      gaps: [],
      chain: { ok: true },
      usage: [{ client: "order-bot", channel: "shop", assertions: 3, refusals: 1 }],
      unusedGrants: [{ client: "idle", channel: "shop" }],
      changes: [{ by: [{ reason: REASON }], changes: [{ name: "order-bot", after: { channels: [] } }] }],
      outages: [
        { cause: expect.stringContaining("crashed or was killed") },
        { cause: "the signer was stopped", to: null },
      ],
    });
    expect((await audit("report")).stdout).toMatch(
      /chain verifies.*order-bot +shop +3 +1.*idle for shop.*Reason: =HYP/s,
    );
  });

  test("counts only the period, and knows the grants from before it", async () => {
    const since = site.records("server.started")[1].time;
    expect(await answer(`report --since ${since}`)).toMatchObject({
      usage: [],
      changes: [],
      unusedGrants: [{ client: "idle" }],
    });
  });

  test("reads and shows times in the given zone, wherever that flag stands", async () => {
    const { time } = site.records("assertion.issued").at(-1);
    const local = new Date(Date.parse(time) + 7 * 3_600_000).toISOString().slice(0, 19).replace("T", " ");
    const line = "--since 2026-Q1 --time-zone Asia/Bangkok";
    expect((await answer(`report ${line}`)).since).toBe("2025-12-31T17:00:00.000Z");
    for (const words of ["report", "report --csv", "access --channel shop", "exposure --client order-bot", "search"]) {
      const { stdout, stderr } = await audit(`${words} ${line}`);
      expect([stdout.includes(local), stdout + stderr], words).toEqual([
        true,
        expect.stringContaining("are in Asia/Bangkok"),
      ]);
    }
    for (const zone of ["IST", "Asia/Bankok"]) expect((await audit(`verify --time-zone ${zone}`)).code).toBe(2);
  });

  test("takes 130,000 pairs of client and channel", async () => {
    const log = auditLog();
    const writer = await log.open();
    await Promise.all(
      Array.from({ length: 130_000 }, (_, n) => writer.record(issued({ client: `bot-${n}`, requestId: `${n}` }))),
    );
    await writer.close();
    for (const line of ["report", "report --csv", "report --html"])
      expect((await audit(line, log.folder)).code, line).toBe(0);
  });

  test("as CSV has a byte-order mark, and the reason as text", async () => {
    const { stdout } = await audit("report --csv");
    expect(stdout).toMatch(/^\uFEFF"section","from"/);
    expect(stdout).toContain(`,"'=HYPERLINK(""x"") ย้ายร้าน 移転",`);
  });

  test.each(["=1", "+1", "-1", "@A1", " =1", "\t=1", "\r=1", "＝1", "a;=1", 'a";=1', "a\n=1"])(
    "the cell %j is no formula, whatever the separator",
    (text) => {
      const [, row] = toCsv(["a"], [{ a: text }]).split("\r\n");
      for (const cell of row.split(/[;\t\r\n]/)) expect(cell).not.toMatch(/^["\s]*[=+\-@＝]/);
    },
  );
});

test("access says who could, from when to when, and who did", async () => {
  const [began, withdrawn] = site.records("config.loaded").map(({ time }) => time);
  expect(await answer("access --channel 1234567890")).toMatchObject({
    code: 0,
    could: [
      { client: "order-bot", from: began, to: withdrawn },
      { client: "idle", from: began, to: null },
    ],
    did: [{ client: "order-bot", assertions: 3 }],
  });
  expect(await audit("access --channel shopp")).toMatchObject({ code: 1, stdout: "" });
});

describe("a gap is in every answer", () => {
  const withoutLogs = (folder: string, count: number) => {
    const logs = readdirSync(folder).filter((name) => name.endsWith(".jsonl"));
    for (const name of logs.sort().slice(0, count)) rmSync(join(folder, name));
    return folder;
  };
  function copyOfLog() {
    const folder = tempFolder();
    cpSync(site.auditDir, folder, { recursive: true, filter: (path) => !path.includes(".audit-lock") });
    return folder;
  }
  async function wiped(when: "running" | "stopped") {
    const copy = site.copy();
    const signer = await serve(copy);
    if (when === "stopped") await signer.stop();
    if (when === "stopped") rmSync(copy.auditDir, { recursive: true });
    else withoutLogs(copy.auditDir, Infinity);
    const next = when === "stopped" ? await serve(copy) : signer;
    await expect.poll(async () => (await caller(next.url, site.bot).assertion()).status).toBe(403);
    await expect.poll(() => copy.records().length).toBeGreaterThan(0);
    await next.stop();
    return copy.auditDir;
  }
  function edited() {
    const folder = copyOfLog();
    const file = join(folder, readdirSync(folder).filter((name) => name.endsWith(".jsonl"))[0]);
    writeFileSync(file, readFileSync(file, "utf8").replace(/^.*"assertion.issued".*\n/gm, ""));
    return folder;
  }

  test.each<[string, (text: string) => string]>([
    ["is empty", () => ""],
    ["is zeroed", (text) => "\0".repeat(text.length)],
    ["ends in zeros", (text) => text.slice(0, 600).padEnd(text.length, "\0")],
    ["has CR line ends", (text) => text.replaceAll("\n", "\r")],
  ])("the newest file %s", async (_, damage) => {
    const folder = copyOfLog();
    const file = join(folder, logFilesIn(folder).at(-1));
    writeFileSync(file, damage(readFileSync(file, "utf8")));
    for (const line of ["exposure --client order-bot", "report"]) {
      expect(await answer(line, folder), line).toMatchObject({ code: 1, gaps: [{ to: null }] });
    }
  });

  test("but after a restore, the old log and the new one leave only the time between them", async () => {
    const copy = site.copy();
    await (await serve(copy)).stop();
    const [old, stopped] = [join(tempFolder(), "old"), copy.records().at(-1).time];
    renameSync(copy.auditDir, old);
    await (await serve(copy)).stop();
    const [missing] = copy.records("log.missing");
    const { gaps } = await answer(`report ${old}`, copy.auditDir);
    expect([missing.level, gaps]).toMatchObject(["warn", [{ from: stopped, to: missing.time }]]);
  });

  test.each(["mkfifo", "mkdir"])("and what %s made under a log's name is a clear error", async (program) => {
    const folder = copyOfLog();
    execFileSync(program, [join(folder, "z.jsonl")]);
    expect(await audit("report", folder)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("z.jsonl is not a plain file"),
    });
  });

  test("but an archive that ends at a restart is no gap for the time after it", async () => {
    const since = site.records("server.started")[1].time;
    const { gaps } = await answer(`access --channel shop --since ${since}`, withoutLogs(copyOfLog(), 1));
    expect(gaps.filter(({ cause }) => cause.includes("grants"))).toEqual([]);
  });

  test.each<[string, () => string | Promise<string>]>([
    ["the folder was wiped while the signer was stopped", () => wiped("stopped")],
    ["the folder was wiped under the running signer", () => wiped("running")],
    ["the first file is gone", () => withoutLogs(copyOfLog(), 1)],
    ["records were cut out", edited],
  ])("%s", async (_, make) => {
    const folder = await make();
    for (const line of ["exposure --client order-bot", "report", "access --channel shop"]) {
      const { code, gaps } = await answer(`${line} --since 1d`, folder);
      expect([code, gaps.length > 0], line).toEqual([1, true]);
    }
    const { code, finding } = await answer(`trace --signing-key ${keyFile}`, folder, jwts[0]);
    expect([code, finding]).toEqual([1, "in_a_gap"]);
  });
});

describe("trace", () => {
  const inBase64 = (jwt: string) => jwt.split(".").map((part) => Buffer.from(part, "base64url").toString("base64"));
  const spareBits = (jwt: string) => jwt.slice(0, -1) + String.fromCharCode(jwt.charCodeAt(jwt.length - 1) + 1);

  test.each<[string, (jwt: string) => string]>([
    ["between words", (jwt) => `They sent the key JWT ${jwt} and then left`],
    ["quoted in a mail", (jwt) => jwt.replace(/.{1,60}/g, "> $&\r\n")],
    ["URL-encoded", (jwt) => `client_assertion%3D${jwt.replaceAll(".", "%2E")}%26a`],
    ["in base64 with padding", (jwt) => inBase64(jwt).join(".")],
    ["with other spare bits", spareBits],
  ])("finds each of three %s", async (_, form) => {
    const { code, assertions } = await answer("trace", undefined, jwts.map(form).join("\n"));
    const receipts = site.records("assertion.issued").map(({ requestId }) => ({ receipts: [{ requestId }] }));
    expect([code, assertions]).toMatchObject([0, receipts]);
  });

  test("says that the key is in other hands only for a good signature with no record", async () => {
    const signed = elsewhere.slice(0, elsewhere.lastIndexOf("."));
    const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
    const forged = `${signed}.${sign("sha256", Buffer.from(signed), privateKey).toString("base64url")}`;
    const damaged = jwts[0].replace(/.{9}$/, (end) => `${end.startsWith("A") ? "B" : "A"}${end.slice(1)}`);
    for (const [input, line, finding] of [
      [elsewhere, `trace --signing-key ${keyFile}`, "unrecorded"],
      [elsewhere, "trace", "unverified"],
      [forged, `trace --signing-key ${keyFile}`, "not_genuine"],
      [damaged, "trace", "altered"],
    ]) {
      expect(await answer(line, undefined, input)).toMatchObject({ code: 1, finding });
      expect((await audit(line, undefined, input)).stdout.includes("someone else has the key")).toBe(
        finding === "unrecorded",
      );
    }
  });
});
