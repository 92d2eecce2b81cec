import { hash } from "node:crypto";
import { appendFileSync, readdirSync, readFileSync, renameSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { verifyLogs } from "../../../src/auditor/read/walk.js";
import type { AuditWriter } from "../../../src/signer/log/writer.js";
import { times } from "../../support/load.js";
import { auditLog, issued } from "../../support/log.js";
import { readRecords } from "../../support/site.js";

const eventsIn = (folder: string) => readRecords(folder).map(({ event }) => event);

async function recovery(writer: AuditWriter) {
  await expect.poll(() => [writer.tick(), writer.fault][1]).toBeUndefined();
}

test("each line holds the hash of the one before, across restarts", async () => {
  const log = auditLog();
  for (const _ of [1, 2]) {
    const writer = await log.open();
    await writer.record(issued());
    await writer.close();
  }
  const lines = log.lines();
  expect(lines.map((line) => JSON.parse(line))).toMatchObject(
    lines.map((_, index) => ({ seq: index + 1, prev: index ? hash("sha256", lines[index - 1]) : "0".repeat(64) })),
  );
  expect(verifyLogs([log.folder], log.evidence).ok).toBe(true);
});

test("records in flight share one write", async () => {
  const writes: string[] = [];
  const writer = await auditLog().open({ mirror: (lines) => writes.push(lines) });
  expect(await times(100, () => writer.record(issued()))).toEqual(Array(100).fill(true));
  expect(writes).toHaveLength(1);
  await writer.close();
});

test("files rotate by size and by day, each between two checkpoints", async () => {
  const log = auditLog();
  const writer = await log.open({ maxFileSize: 4096 });
  for (let count = 0; count < 12; count++) await writer.record(issued());
  log.clock.now += 86_400_000;
  await writer.record(issued());
  await writer.close();
  const openings = readRecords(log.folder).filter(({ event }) => event === "log.opened");
  expect(openings.map(({ reason }) => reason)).toEqual(["start", "size", "day"]);
  expect(log.files().at(-1)).toMatch(/-2026-03-02\.jsonl$/);
  for (const file of log.files())
    expect(readFileSync(file, "utf8")).toMatch(/^.*\n.*"checkpoint"[\s\S]*"checkpoint".*\n$/);
  expect(verifyLogs([log.folder], log.evidence).ok).toBe(true);
});

test("a checkpoint follows at the interval, and an idle log does not grow", async () => {
  const log = auditLog();
  const writer = await log.open();
  await writer.record(issued());
  log.clock.now += 60_000;
  writer.tick();
  await expect.poll(() => eventsIn(log.folder).slice(-2)).toEqual(["assertion.issued", "checkpoint"]);
  const before = log.lines();
  log.clock.now += 600_000;
  writer.tick();
  await writer.close();
  expect(log.lines()).toEqual(before);
});

test.each([
  ["at the end of a file", (files: string[]) => files[0]],
  ["alone in a new file", (files: string[]) => join(files[0], "../000000000005-2026-03-01.jsonl")],
])("a torn line %s is set aside and noted", async (_, place) => {
  const log = auditLog();
  const first = await log.open();
  await first.record(issued());
  await first.close();
  appendFileSync(place(log.files()), '{"level":"info","ti');
  await (await log.open()).close();
  const note = readRecords(log.folder).find(({ event }) => event === "log.torn");
  expect(readFileSync(join(log.folder, note.keptIn), "utf8")).toBe('{"level":"info","ti');
  expect(verifyLogs([log.folder], log.evidence).ok).toBe(true);
});

test("a start reads only the end of the newest file", async () => {
  const log = auditLog();
  await (await log.open()).close();
  const [file] = log.files();
  const end = readFileSync(file);
  truncateSync(file, 3 * 2 ** 30);
  appendFileSync(file, end);
  const writer = await log.open();
  expect(writer.seq).toBe(2);
  await writer.close();
});

test("a log that ends in something else is not continued", async () => {
  const log = auditLog();
  await (await log.open()).close();
  appendFileSync(log.files()[0], "hello\n");
  await expect(log.open()).rejects.toThrow("is not an audit record");
});

test("someone else's file in the folder is neither continued nor mended", async () => {
  const log = auditLog();
  await (await log.open()).close();
  const [file, content] = [join(log.folder, "export.jsonl"), `${log.lines()[0]}\nunfinished`];
  writeFileSync(file, content);
  await (await log.open()).close();
  expect(readFileSync(file, "utf8")).toBe(content);
  rmSync(file);
  expect(verifyLogs([log.folder], log.evidence).ok).toBe(true);
});

test("a stop whose checkpoint was torn off counts as a crash", async () => {
  const log = auditLog();
  const writer = await log.open();
  await writer.record({ event: "server.stopped", signal: "SIGTERM" });
  await writer.close();
  truncateSync(log.files()[0], readFileSync(log.files()[0]).length - 9);
  await (await log.open()).close();
  expect(verifyLogs([log.folder], log.evidence).ok).toBe(true);
});

test("a writer whose lock is removed stands back for a rival, and then continues after it", async () => {
  const log = auditLog();
  const writer = await log.open();
  await writer.record(issued());
  rmSync(join(log.folder, readdirSync(log.folder).find((name) => name.startsWith(".audit-lock")) as string));
  const rival = await log.open();
  await rival.record(issued());
  await expect.poll(() => [writer.tick(), writer.fault][1]).toBe("locked_by_another_signer");
  expect(await writer.record(issued())).toBe(false);
  await rival.close();
  await recovery(writer);
  expect(await writer.record(issued())).toBe(true);
  await writer.close();
  expect(verifyLogs([log.folder], log.evidence).ok).toBe(true);
});

test("two writers cannot share a folder", async () => {
  const log = auditLog();
  const results = await Promise.allSettled([log.open(), log.open(), log.open()]);
  const winners = results.filter((result) => result.status === "fulfilled");
  expect(winners).toHaveLength(1);
  await expect(log.open()).rejects.toThrow("another signer is writing");
  await winners[0].value.close();
});

test.each([
  ["deleted", (file: string) => rmSync(file)],
  ["moved", (file: string) => renameSync(file, `${file}.1`)],
  ["emptied", (file: string) => truncateSync(file)],
  ["gone with its folder", (file: string) => rmSync(join(file, ".."), { recursive: true })],
])("a file that was %s takes no record, and the loss is recorded", async (_, lose) => {
  const log = auditLog();
  const writer = await log.open();
  await writer.record(issued());
  const last = log.lines().at(-1) as string;
  lose(log.files()[0]);
  expect(await writer.record(issued({ requestId: "unrecorded" }))).toBe(false);
  await recovery(writer);
  expect(await writer.record(issued())).toBe(true);
  await writer.close();
  const records = readRecords(log.folder);
  expect(records.find(({ reason }) => reason === "recovery")).toMatchObject({ seq: 4, prev: hash("sha256", last) });
  expect(records).toContainEqual(expect.objectContaining({ event: "log.lost", lastSeq: 3 }));
  expect(verifyLogs([log.folder], log.evidence).chains[0].problem?.cause).toContain("the start is missing");
});

test("a healthy log takes every record of a start with 60,000 revoked keys, and counts what a fault drops", async () => {
  const log = auditLog();
  const writer = await log.open({ maxFileSize: 2 ** 30 });
  const noteAll = () => {
    for (let n = 0; n < 60_000; n++) {
      writer.note({ event: "block.began", id: `${n}`, kind: "key" });
      writer.note({ event: "config.changed", kind: "revokedKey", name: `${n}`, change: "added" });
    }
  };
  const count = (event: string) => log.lines().filter((line) => line.includes(event)).length;
  noteAll();
  await writer.record("checkpoint");
  expect(count("config.changed")).toBe(60_000);

  rmSync(log.files()[0]);
  expect(await writer.record(issued())).toBe(false);
  noteAll();
  await recovery(writer);
  await writer.close();
  const { dropped } = JSON.parse(log.lines().find((line) => line.includes("log.recovered")));
  expect([dropped > 0, count("config.changed") + count("block.began") + count("log.lost") + dropped]).toEqual([
    true,
    120_001,
  ]);
});

test("text in a record stays on its line", async () => {
  const log = auditLog();
  const writer = await log.open();
  const client = 'a"}\n{"event":"x\u2028\ud800';
  await writer.record(issued({ client }));
  await writer.close();
  expect(log.lines()).toHaveLength(4);
  expect(verifyLogs([log.folder], log.evidence).ok).toBe(true);
});
