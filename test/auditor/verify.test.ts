import { hash } from "node:crypto";
import { renameSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { reportAsHtml } from "../../src/auditor/output/html/page.js";
import { reportAsCsv } from "../../src/auditor/output/report.js";
import { describeRecord, describeVerdict } from "../../src/auditor/output/text.js";
import { findExposure } from "../../src/auditor/queries/exposure.js";
import { findRecipients } from "../../src/auditor/queries/recipients.js";
import { makeReport } from "../../src/auditor/queries/report.js";
import { search } from "../../src/auditor/queries/search.js";
import type { Evidence } from "../../src/auditor/read/verify.js";
import { LogWalk, verifyLogs } from "../../src/auditor/read/walk.js";
import { auditLog, issued } from "../support/log.js";
import { cli } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";
import { seeded } from "../support/seeded.js";

const NO_EVIDENCE = { keys: [], heads: [], from: [] };
const log = auditLog();
const copy = tempFolder();
const COPY = join(copy, "1.jsonl");
let lines: string[];

async function fill(target: typeof log, options = {}) {
  const writer = await target.open(options);
  for (let count = 0; count < 20; count++) {
    await writer.record(issued({ requestId: `r${count}` }));
    target.clock.now += 45_000;
  }
  await writer.record({ event: "server.stopped", signal: "SIGTERM" });
  await writer.close();
}

beforeAll(async () => {
  await fill(log);
  lines = log.lines();
});

const text = (all: string[]) => all.map((line) => `${line}\n`).join("");

function verifyCopy(content: string | Buffer, evidence: Evidence = NO_EVIDENCE) {
  writeFileSync(COPY, content);
  return verifyLogs([copy], evidence);
}

/** What a forger without the checkpoint key can do. */
function rechained(all: string[]) {
  let prev = "0".repeat(64);
  return all.map((line, index) => {
    const forged = JSON.stringify({ ...JSON.parse(line), seq: index + 1, prev });
    prev = hash("sha256", forged);
    return forged;
  });
}

test("an intact log passes, with what is left unproven", async () => {
  const bare = await cli(["audit", "verify", log.folder]);
  expect(bare.code).toBe(0);
  expect(bare.stdout).toMatch(/chain intact.*Not proven: that the signer wrote.*Not proven: that nothing was cut/s);
  const head = hash("sha256", lines.at(-1) as string);
  const full = await cli(["audit", "verify", log.folder, "--public-key", log.publicKeyFile, "--head", head, "--json"]);
  expect(JSON.parse(full.stdout)).toMatchObject({ ok: true, chains: [{ signedThrough: lines.length, unproven: [] }] });
});

test.each([
  ["an edit", (all: string[]) => all.with(3, all[3].replace("order-bot", "other-bot")), 4, "edited"],
  ["an insertion", (all: string[]) => all.toSpliced(4, 0, all[1]), 5, "inserted"],
  ["a repeated line", (all: string[]) => all.toSpliced(4, 0, all[3]), 5, "inserted"],
  ["a removal", (all: string[]) => all.toSpliced(4, 1), 5, "record 5 is missing"],
  ["a reordering", (all: string[]) => all.toSpliced(4, 2, all[5], all[4]), 5, "reordered"],
  ["a blank line", (all: string[]) => all.toSpliced(4, 0, ""), 5, "not a whole audit record"],
  ["a removed start", (all: string[]) => all.slice(2), 1, "the start is missing"],
  ["a text-mode copy", (all: string[]) => all.map((line) => `${line}\r`), 1, "line ends"],
])("%s is named by file and line", async (_, change, line, cause) => {
  writeFileSync(COPY, text(change(lines)));
  const { code, stderr } = await cli(["audit", "verify", copy]);
  expect(code).toBe(1);
  expect(stderr).toMatch(new RegExp(`^error: ${COPY}:${line}: .*${cause}`));
});

test("a cut tail is exposed by a head kept elsewhere", () => {
  const heads = [hash("sha256", lines.at(-1) as string)];
  expect(verifyCopy(text(lines.slice(0, 10))).ok).toBe(true);
  expect(verifyCopy(text(lines.slice(0, 10)), { ...NO_EVIDENCE, heads })).toMatchObject({
    ok: false,
    missingHeads: heads,
  });
});

test("a cut that a restart signed over is said to be unproven, and an earlier head exposes it", async () => {
  const cut = auditLog();
  await fill(cut);
  const earlier = hash("sha256", cut.lines().at(-1) as string);
  writeFileSync(cut.files()[0], text(cut.lines().slice(0, 2)));
  await fill(cut);
  const verify = (...heads: string[]) => verifyLogs([cut.folder], { ...cut.evidence, heads });
  const latest = hash("sha256", cut.lines().at(-1) as string);
  expect(verify(latest).chains[0].unproven).toEqual([expect.stringContaining("after a crash: 1")]);
  expect(verify(latest, earlier).ok).toBe(false);
});

test("a recomputed chain fails against the public key, with its checkpoints or without", () => {
  const forged = lines.toSpliced(3, 1);
  const isUnsigned = (line: string) => !line.includes('"checkpoint"');
  const attempts = [
    forged,
    forged.filter(isUnsigned),
    [...forged.slice(0, 3), ...forged.slice(3).filter(isUnsigned)],
    [...forged.slice(0, 3), ...forged.slice(3, -2).filter(isUnsigned)],
  ];
  for (const attempt of attempts) {
    expect(verifyCopy(text(rechained(attempt))).ok).toBe(true);
    expect(verifyCopy(text(rechained(attempt)), log.evidence).chains[0].problem?.cause).toContain("checkpoint");
  }
});

test("another signer's key does not vouch for it", () => {
  expect(verifyLogs([log.folder], auditLog().evidence).chains[0].problem?.cause).toContain("a key other than");
});

test("archived files are named, or stood in for by their head", async () => {
  const rotated = auditLog();
  await fill(rotated, { maxFileSize: 4096 });
  const archive = tempFolder();
  const [first, second] = rotated.files();
  renameSync(first, join(archive, basename(first)));
  const verify = (...args: string[]) => cli(["audit", "verify", "--public-key", rotated.publicKeyFile, ...args]);

  expect((await verify(rotated.folder)).stderr).toContain("the start is missing");
  expect((await verify(rotated.folder, archive)).code).toBe(0);
  const [, head] = /head (\w{64})/.exec((await verify(archive)).stdout) ?? [];
  expect(await verify(rotated.folder, "--from", head)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("the log continues from the head in --from"),
  });
  rmSync(second);
  expect((await verify(rotated.folder, "--from", head)).code).toBe(1);
});

test("a folder with no log does not pass", async () => {
  for (const folder of [tempFolder(), join(copy, "nope"), log.files()[0]])
    expect(await cli(["audit", "verify", folder])).toMatchObject({ code: 1, stderr: expect.stringContaining(folder) });
  expect(verifyCopy("").ok).toBe(false);
});

test("any single change short of the tail is detected, with no key", () => {
  const whole = Buffer.from(text(lines));
  const beforeTail = whole.length - (lines.at(-1) as string).length - 1;
  const line = fc.nat(lines.length - 2);
  const change = fc.oneof(
    fc.tuple(fc.nat(beforeTail - 1), fc.nat(1), fc.uint8Array({ maxLength: 2 })).map(([at, cut, bytes]) => {
      return Buffer.concat([whole.subarray(0, at), bytes, whole.subarray(at + cut)]);
    }),
    line.map((at) => Buffer.from(text(lines.toSpliced(at, 1)))),
    fc.tuple(line, line).map(([at, from]) => Buffer.from(text(lines.toSpliced(at, 0, lines[from])))),
    fc.tuple(line, line).map(([a, b]) => Buffer.from(text(lines.with(a, lines[b]).with(b, lines[a])))),
  );
  const property = fc.property(change, (changed) => {
    expect(verifyCopy(changed).ok).toBe(changed.equals(whole));
  });
  fc.assert(property, seeded(200));
});

test("the readers answer for any content", () => {
  const fields = Object.keys({ ...issued(), time: 0, seq: 0, prev: 0, signature: 0, keySha256: 0, format: 0 });
  const odd = fc.oneof(fc.jsonValue(), fc.constant({ toString: 1 }), fc.constant({ address: { toString: 1 } }));
  const bent = fc
    .tuple(fc.nat(5), fc.constantFrom(...fields), odd)
    .map(([at, field, value]) => lines.with(at, JSON.stringify({ ...JSON.parse(lines[at]), [field]: value })));
  const content = fc.oneof(fc.uint8Array().map(Buffer.from), fc.array(fc.json()).map(text), bent.map(text));
  const property = fc.property(content, (bytes) => {
    expect(describeVerdict(verifyCopy(bytes, log.evidence)).length).toBeGreaterThan(0);
    for (const record of search(new LogWalk([copy]), {})) describeRecord(record);
    const source = { audit: [copy], calls: [copy], evidence: log.evidence };
    findExposure(source, "order-bot", {});
    for (const form of [reportAsCsv, reportAsHtml]) form(makeReport(source, {}));
    Array.from(findRecipients(source, { client: "order-bot" }, Date.now()).contacts);
  });
  fc.assert(property, seeded(200));
});
