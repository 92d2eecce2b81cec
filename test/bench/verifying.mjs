/**
 * Times the audit commands on logs from the real writers: a million records of each kind, and then one hour of a call
 * log of one day and of ten. BENCH_RECORDS sets that million. A day has a fifth as many pushes.
 */
import { spawnSync } from "node:child_process";
import { hash, randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { openSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { changesBetween } from "../../dist/signer/config/load/changes.js";
import { loadSnapshot } from "../../dist/signer/config/load/snapshot.js";
import { AuditWriter } from "../../dist/signer/log/writer.js";
import { MAIN, makeSite, printTable, scratch, startSigner } from "./rig.mjs";

const RECORDS = Number(process.env.BENCH_RECORDS ?? 1e6);
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const BATCH = 500;

const hex = (bytes) => randomBytes(bytes).toString("hex");
const subject = { client: "bot-0", channel: "shop", channelId: "1234567890" };
const peer = { address: "10.1.0.7", serial: hex(16), keySha256: hex(32) };
const caller = { ...subject, address: peer.address };
const issued = (now) => ({
  ...{ event: "assertion.issued", ...subject, peer, requestId: randomUUID(), kid: "kid", assertionSha256: hex(32) },
  ...{ exp: Math.floor(now / 1000) + 900, tokenExp: 86_400, recorder: true },
});
const call = (kind, fields) => ({
  ...{ event: "call.allowed", ...caller, callId: randomUUID() },
  ...{ route: `POST /v2/bot/message/${kind}`, types: ["text"], hosts: ["bank.example.com"], ...fields },
});
const push = () => call("push", { to: [`U${hex(16)}`] });
function webhookOrReply(n) {
  const reply = hash("md5", String(Math.floor(n / 2)));
  if (n % 2) return call("reply", { to: [], reply });
  return { event: "webhook.received", ...caller, events: [{ type: "message", user: `U${hex(16)}`, reply }] };
}

/** A signer's run that ends now, with `count` records spread over `lengthMs`. Without `makeCall` they are assertions. */
async function writeLogs(name, count, lengthMs, makeCall) {
  const site = await makeSite(name);
  site.edit(({ clients }) => Object.assign(clients["bot-0"], { gateway: { record: true } }));
  const snapshot = await loadSnapshot(site);
  const { auditDir, callsDir, checkpointKey, settings } = snapshot;
  const start = Date.now() - lengthMs;
  let now = start;
  // A day's calls fill about 30 files, as those of a bank do.
  const maxFileSize = Math.min(settings.audit.maxFileSize, (400 * count * DAY) / lengthMs / 30);
  const options = { ...settings.audit, maxFileSize, checkpointKey, now: () => now, mirror() {} };
  const audit = await AuditWriter.open({ ...options, folder: auditDir });
  const calls = await AuditWriter.open({ ...options, folder: callsDir, holds: "calls" });
  const changes = changesBetween(undefined, snapshot);
  const opening = [{ event: "server.started" }, { event: "config.loaded", trigger: "start", changes: changes.length }];
  await Promise.all([...opening, ...changes, issued(now)].map((event) => audit.record(event)));
  await calls.record({ event: "gateway.recording", ...caller });
  let anchoredAt = -Infinity;
  for (let n = 0; n < count; n += BATCH) {
    now = start + Math.floor((lengthMs * n) / count);
    const write = (_, k) => (makeCall ? calls.record(makeCall(n + k)) : audit.record(issued(now)));
    await Promise.all(Array.from({ length: BATCH }, write));
    if (now - anchoredAt < MINUTE) continue;
    anchoredAt = now;
    await audit.record({ event: "log.calls", lastSeq: calls.head.seq, head: calls.head.hash });
  }
  audit.note({ event: "server.stopped", signal: "SIGTERM" });
  await Promise.all([audit.close(), calls.close()]);
  return { ...site, auditDir };
}

const reportPeak = `process.on("exit", () => console.error(/VmHWM:\\s+(\\d+)/.exec(fs.readFileSync("/proc/self/status"))[1]))`;
const preload = `--import=data:text/javascript,${encodeURIComponent(`import fs from "node:fs"; ${reportPeak}`)}`;

const rows = [];
/** The output goes to a file, in which `countOutput` must find at least `expected`. */
function measure(log, site, words, countOutput, expected) {
  const output = join(scratch, "output");
  const key = words.startsWith("access") ? [] : ["--public-key", join(site.dir, "checkpoint.pub")];
  const args = [preload, MAIN, "audit", ...words.split(" "), site.auditDir, ...key];
  const began = performance.now();
  const { status, stderr } = spawnSync(process.execPath, args, { stdio: ["ignore", openSync(output, "w"), "pipe"] });
  const seconds = (performance.now() - began) / 1000;
  if (status !== 0 || !(countOutput(readFileSync(output)) >= expected)) throw new Error(`${words}: ${stderr}`);
  const peakKib = String(stderr).trim().split("\n").at(-1);
  const peakMb = (peakKib * 1024) / 1e6;
  rows.push([log, words, seconds.toFixed(1), peakMb.toFixed(0)]);
  return { seconds, peakMb };
}

const inJson = (pick) => (bytes) => pick(JSON.parse(bytes));
const lines = (bytes) => bytes.reduce((count, byte) => count + (byte === 10), 0);
const verify = ["verify --json", inJson(({ chains }) => Math.max(...chains.map(({ records }) => records)))];
const recipients = (flags) => [`recipients --client bot-0 ${flags}`.trim(), lines];
const report = ["report --json", inJson(({ usage }) => usage[0].assertions)];
const access = ["access --channel shop --json", inJson(({ did }) => did[0].assertions)];

for (const [name, makeCall, commands] of [
  ["assertions", undefined, [verify, report, access]],
  ["pushes", push, [verify, recipients(""), recipients("--json"), recipients("--csv --time-zone Asia/Bangkok")]],
  ["replies", webhookOrReply, [recipients("--csv")]],
]) {
  // At a bank's five million a day, a million take about five hours.
  const site = await writeLogs(name, RECORDS, 5 * HOUR, makeCall);
  for (const command of commands) measure(`${RECORDS} ${name}`, site, ...command, RECORDS);
  if (!makeCall) {
    const { child, startMs } = await startSigner(site);
    child.kill();
    await once(child, "exit");
    console.log(`A start on ${RECORDS} records: ${startMs.toFixed(0)} ms.\n`);
  }
  rmSync(site.dir, { recursive: true });
}

const PER_DAY = RECORDS / 5;
const hour = {};
let whole;
for (const days of [1, 10]) {
  const site = await writeLogs(`days-${days}`, days * PER_DAY, days * DAY, push);
  const log = `${days} × ${PER_DAY} pushes a day`;
  if (days === 10) whole = measure(log, site, ...verify, days * PER_DAY);
  hour[days] = measure(log, site, ...recipients("--since 13h --until 12h"), PER_DAY / 24 - BATCH);
  rmSync(site.dir, { recursive: true });
}
printTable(["Log", "Command", "Seconds", "Peak MB"], rows);
console.log("\nOne hour of ten days takes:");
for (const [ratio, what, target] of [
  [hour[10].seconds / whole.seconds, "the time of verify", 0.25],
  [hour[10].seconds / hour[1].seconds, "the time of one hour of one day", 1.5],
  [hour[10].peakMb / hour[1].peakMb, "the memory of one hour of one day", 1.5],
]) {
  console.log(`- ${ratio.toFixed(2)} times ${what}; at most ${target}: ${ratio <= target ? "met" : "MISSED"}`);
}
process.exit();
