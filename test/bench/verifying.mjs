/** Times the audit commands on a million records from the real writer, and a start on top of them. */
import { spawnSync } from "node:child_process";
import { randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { join } from "node:path";
import { AuditWriter } from "../../dist/signer/audit/writer.js";
import { loadSnapshot } from "../../dist/signer/config/load/snapshot.js";
import { MAIN, makeSite, median, startSigner } from "./rig.mjs";

const site = await makeSite("audit");
const { auditDir: folder, checkpointKey, settings } = await loadSnapshot(site);
// A first run lists the configuration, from which the reports learn the grants.
const first = await startSigner(site);
first.child.kill();
await once(first.child, "exit");
const writer = await AuditWriter.open({ ...settings.audit, folder, checkpointKey, now: Date.now, mirror() {} });
const hex = (bytes) => randomBytes(bytes).toString("hex");
const record = {
  event: "assertion.issued",
  client: "order-bot",
  peer: { address: "10.1.0.7", serial: hex(16), keySha256: hex(32) },
  ...{ channel: "shop", channelId: "1234567890", kid: randomUUID(), exp: 1_797_820_000, tokenExp: 3600 },
};
for (let batch = 0; batch < 1000; batch++) {
  const write = () => writer.record({ ...record, requestId: randomUUID(), assertionSha256: hex(32) });
  await Promise.all(Array.from({ length: 1000 }, write));
}
await writer.close();

const reportPeak = `process.on("exit", () => console.error(/VmHWM:\\s+(\\d+)/.exec(fs.readFileSync("/proc/self/status"))[1]))`;
const preload = `--import=data:text/javascript,${encodeURIComponent(`import fs from "node:fs"; ${reportPeak}`)}`;
const key = ["--public-key", join(site.dir, "checkpoint.pub")];
const commands = { verify: key, report: key, access: ["--channel", "shop"] };

function timed(name) {
  const began = performance.now();
  const args = [preload, MAIN, "audit", name, folder, ...commands[name], "--json"];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: "utf8" });
  const { chains, usage, did } = JSON.parse(stdout);
  const counted = chains?.[0].records ?? (usage ?? did)[0].assertions;
  if (status !== 0 || counted < 1e6) throw new Error(stderr);
  return { name, seconds: (performance.now() - began) / 1000, peak: (stderr * 1024) / 1e6 };
}

const runs = [1, 2, 3].flatMap(() => Object.keys(commands).map(timed));
for (const name of Object.keys(commands)) {
  const own = runs.filter((run) => run.name === name);
  const seconds = median(own.map((run) => run.seconds)).toFixed(1);
  const peak = Math.max(...own.map((run) => run.peak)).toFixed(0);
  console.log(`audit ${name}: a million records in ${seconds} s (median of 3), peak ${peak} MB.`);
}
console.log(`A start on that log: ${(await startSigner(site)).startMs.toFixed(0)} ms.`);
process.exit();
