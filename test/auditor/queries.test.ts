import { hash, randomBytes } from "node:crypto";
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { parseTime } from "../../src/auditor/commands/times.js";
import { auditLog, issued, NOON } from "../support/log.js";
import { cli } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";

const HOUR = 3_600_000;
const JWT = `eyJhIjoxfQ.eyJiIjoyfQ.${randomBytes(256).toString("base64url")}`;
const [one, two] = [auditLog(), auditLog()];
const audit = (args: string[], input?: string) => cli(["audit", ...args, one.folder, two.folder], { input });

beforeAll(async () => {
  const loans = { channel: "loans", channelId: "2" };
  const history = [
    [one, 0, { tokenExp: 86_400 }],
    [one, 2, { tokenExp: 60, assertionSha256: hash("sha256", JWT), peer: { address: "10.9.9.9" } }],
    [two, 3, { tokenExp: 60, ...loans }],
    [two, 4, { client: "other\u001b[2J" }],
  ] as const;
  for (const [log, hours, fields] of history) {
    log.clock.now = NOON + hours * HOUR;
    const writer = await log.open();
    await writer.record(issued({ exp: log.clock.now / 1000 + 900, ...fields }));
    await writer.record({ event: "webhook.summary", client: "x", channel: "channel" in fields ? "loans" : "shop" });
    await writer.close();
  }
});

describe("search", () => {
  test.each([
    [["--event", "assertion.issued"], 4],
    [["--event", "assertion", "--client", "order-bot"], 3],
    [["--channel", "loans"], 2],
    [["--channel", "2"], 2],
    [["--client", "order-bot", "--since", "2026-03-01T20:30+07:00", "--until", "2026-03-01T14:00Z"], 1],
    [["--client", "order-bot", "--until", "2026-03-01"], 3],
    [["--since", "2h"], 0],
  ])("%j finds %i across replicas", async (filter, count) => {
    const { code, stdout } = await audit(["search", "--json", ...filter]);
    expect(code).toBe(0);
    expect(
      stdout
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
    ).toHaveLength(count);
  });

  test("prints no control character", async () => {
    const { stdout } = await audit(["search"]);
    expect(stdout).toContain("other\\u001b[2J");
    expect(stdout).not.toContain("\u001b");
  });

  test("refuses a time that it would have to guess", async () => {
    expect(await audit(["search", "--since", "2026-03-01 09:00"])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("with its offset"),
    });
  });
});

describe("trace", () => {
  test.each([
    ["alone", `${JWT}\r\n`],
    ["in a reply", JSON.stringify({ client_assertion: JWT, kid: "k" })],
    ["wrapped by a mail program", JWT.replace(/.{72}/g, "$&\n")],
  ])("finds who received an assertion given %s", async (_, input) => {
    const { stdout } = await audit(["trace"], input);
    expect(stdout).toContain("order-bot received it at 2026-03-01T14:00:00.000Z from 10.9.9.9");
    expect(stdout).not.toContain(JWT);
  });

  test.each([
    [JWT.replace("eyJi", "eyJj"), "no record of that assertion"],
    ["a token", "no whole assertion"],
  ])("fails for what it cannot find (%#)", async (input, cause) => {
    expect(await audit(["trace"], input)).toMatchObject({ code: 1, stderr: expect.stringContaining(cause) });
  });
});

describe("exposure", () => {
  const exposure = async (...args: string[]) =>
    JSON.parse((await audit(["exposure", "--client", "order-bot", "--json", ...args])).stdout);

  test("gives each channel's count, addresses and last moment", async () => {
    expect(await exposure()).toMatchObject({
      channels: [
        { channel: "shop", assertions: 2, addresses: { "10.1.0.7": 1, "10.9.9.9": 1 } },
        { channel: "loans", assertions: 1, usableUntil: "2026-03-01T15:30:00.000Z" },
      ],
      usableUntil: "2026-03-02T12:15:00.000Z",
    });
  });

  test("counts earlier tokens that were still there to steal", async () => {
    expect(await exposure("--since", "2026-03-01T13:00Z", "--until", "2026-03-01T14:30Z")).toMatchObject({
      channels: [{ channel: "shop", assertions: 1, usableUntil: "2026-03-01T14:30:00.000Z" }],
      earlier: [{ channel: "shop", assertions: 1 }],
      usableUntil: "2026-03-02T12:15:00.000Z",
    });
  });

  test("does not give a mistyped client the all-clear", async () => {
    expect((await audit(["exposure", "--client", "oder-bot"])).code).toBe(1);
  });

  test("does not count a copy of the log twice", async () => {
    const copy = tempFolder();
    cpSync(one.folder, copy, { recursive: true });
    expect(await audit(["exposure", "--client", "order-bot", copy])).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringContaining("hold the same records"),
    });
  });

  test("fails after its answer when the log was changed", async () => {
    const folder = tempFolder();
    writeFileSync(join(folder, "1.jsonl"), `${one.lines().toSpliced(1, 1).join("\n")}\n`);
    expect(await cli(["audit", "exposure", "--client", "order-bot", folder])).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("10.9.9.9"),
      stderr: expect.stringContaining("not intact"),
    });
  });
});

test.each([
  ["2h", NOON - 2 * HOUR],
  ["1d ago", NOON - 24 * HOUR],
  ["2026-03-01", NOON - 12 * HOUR],
  ["2026-03-01 21:00 +0900", NOON],
  ["1772366400", NOON],
  ["2026-02-30", undefined],
  ["2569-03-01", undefined],
  ["03/01/2026", undefined],
  ["5", undefined],
])("the time %s", (text, expected) => {
  expect(parseTime(text, NOON, "start")).toBe(expected);
});
