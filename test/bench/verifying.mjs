/** Times the audit commands on a million records from the real writer, and a start on top of them. */
import { spawnSync } from "node:child_process";
import { hash, randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { openSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { loadSnapshot } from "../../dist/signer/config/load/snapshot.js";
import { AuditWriter } from "../../dist/signer/log/writer.js";
import { MAIN, makeSite, median, printTable, scratch, startSigner } from "./rig.mjs";

const hex = (bytes) => randomBytes(bytes).toString("hex");
const teller = { client: "bot-0", channel: "shop", channelId: "1234567890" };
const peer = { address: "10.1.0.7", serial: hex(16), keySha256: hex(32) };
const issued = { event: "assertion.issued", ...teller, peer, kid: randomUUID(), exp: 1_797_820_000, tokenExp: 3600 };
const call = (kind, fields) => ({
  ...{ event: "call.allowed", ...teller, address: peer.address, callId: randomUUID() },
  ...{ route: `POST /v2/bot/message/${kind}`, types: ["text"], hosts: ["bank.example.com"], ...fields },
});
const digestOf = (n) => hash("md5", String(n));
const webhook = (n) => ({
  ...{ event: "webhook.received", ...teller, address: peer.address },
  events: [{ type: "message", user: `U${hex(16)}`, reply: digestOf(n) }],
});

async function runOnce(site) {
  const { child, startMs } = await startSigner(site);
  // It opens the call log within a second.
  await sleep(1000);
  child.kill();
  await once(child, "exit");
  return startMs;
}

/** Between two runs of the real signer, which list the configuration and note the call log's head. */
async function siteWith(name, eventOf) {
  const site = await makeSite(name);
  const isCalls = name !== "audit";
  site.edit(({ clients }) => Object.assign(clients["bot-0"], { gateway: { record: isCalls } }));
  const { auditDir, callsDir, checkpointKey, settings } = await loadSnapshot(site);
  await runOnce(site);
  const place = isCalls ? { folder: callsDir, holds: "calls" } : { folder: auditDir };
  const writer = await AuditWriter.open({ ...settings.audit, ...place, checkpointKey, now: Date.now, mirror() {} });
  for (let n = 0; n < 1e6; n += 500)
    await Promise.all(Array.from({ length: 500 }, (_, k) => writer.record(eventOf(n + k))));
  await writer.close();
  return { ...site, auditDir, startMs: await runOnce(site) };
}

const reportPeak = `process.on("exit", () => console.error(/VmHWM:\\s+(\\d+)/.exec(fs.readFileSync("/proc/self/status"))[1]))`;
const preload = `--import=data:text/javascript,${encodeURIComponent(`import fs from "node:fs"; ${reportPeak}`)}`;

/** `countIn` must find a million in the output, which goes to a file. */
function timed(site, [words, countIn]) {
  const output = join(scratch, "output");
  const key = words.startsWith("access") ? [] : ["--public-key", join(site.dir, "checkpoint.pub")];
  const args = [preload, MAIN, "audit", ...words.split(" "), site.auditDir, ...key];
  const began = performance.now();
  const { status, stderr } = spawnSync(process.execPath, args, { stdio: ["ignore", openSync(output, "w"), "pipe"] });
  const seconds = (performance.now() - began) / 1000;
  if (status !== 0 || !(countIn(readFileSync(output)) >= 1e6)) throw new Error(`${words}: ${stderr}`);
  return { seconds, peak: (String(stderr) * 1024) / 1e6 };
}

const inJson = (pick) => (bytes) => pick(JSON.parse(bytes));
const lines = (bytes) => bytes.reduce((count, byte) => count + (byte === 10), 0);
const verify = ["verify --json", inJson(({ chains }) => chains.at(-1).records)];
const recipients = (flags) => [`recipients --client bot-0 ${flags}`.trim(), lines];
const rows = [];
for (const [name, log, eventOf, commands] of [
  [
    ...["audit", "assertions", () => ({ ...issued, requestId: randomUUID(), assertionSha256: hex(32) })],
    [
      verify,
      ["report --json", inJson(({ usage }) => usage[0].assertions)],
      ["access --channel shop --json", inJson(({ did }) => did[0].assertions)],
    ],
  ],
  [
    ...["pushes", "pushes, each to another user", () => call("push", { to: [`U${hex(16)}`] })],
    [verify, recipients(""), recipients("--json"), recipients("--csv --time-zone Asia/Bangkok")],
  ],
  [
    ...[
      "replies",
      "webhooks and replies",
      (n) => (n % 2 ? call("reply", { to: [], reply: digestOf(n - 1) }) : webhook(n)),
    ],
    [verify, recipients("--csv")],
  ],
]) {
  const site = await siteWith(name, eventOf);
  const rounds = [1, 2, 3].map(() => commands.map((command) => timed(site, command)));
  for (const [index, [words]] of commands.entries()) {
    const runs = rounds.map((round) => round[index]);
    rows.push([
      log,
      words,
      median(runs.map(({ seconds }) => seconds)).toFixed(1),
      Math.max(...runs.map(({ peak }) => peak)).toFixed(0),
    ]);
  }
  if (name === "audit") console.log(`A start on a million records: ${site.startMs.toFixed(0)} ms.\n`);
  rmSync(site.dir, { recursive: true });
}
printTable(["A million", "Command", "Seconds", "Peak MB"], rows);
process.exit();
