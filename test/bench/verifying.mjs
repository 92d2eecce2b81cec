/** Times `audit verify` on a million records from the real writer, and a start on top of them. */
import { spawnSync } from "node:child_process";
import { randomBytes, randomUUID } from "node:crypto";
import { join } from "node:path";
import { AuditWriter } from "../../dist/audit/writer.js";
import { loadSnapshot } from "../../dist/config/load.js";
import { MAIN, makeSite, median, startSigner } from "./rig.mjs";

const site = await makeSite("audit");
const { auditDir: folder, checkpointKey, settings } = await loadSnapshot(site);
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
const runs = [1, 2, 3].map(() => {
  const began = performance.now();
  const args = [preload, MAIN, "audit", "verify", folder, "--public-key", join(site.dir, "checkpoint.pub"), "--json"];
  const { stdout, stderr } = spawnSync(process.execPath, args, { encoding: "utf8" });
  const { ok, chains } = JSON.parse(stdout);
  if (!ok) throw new Error(stderr);
  return { records: chains[0].records, seconds: (performance.now() - began) / 1000, peak: (stderr * 1024) / 1e6 };
});
const seconds = median(runs.map((run) => run.seconds)).toFixed(1);
const peak = Math.max(...runs.map((run) => run.peak)).toFixed(0);
console.log(`audit verify: ${runs[0].records} records in ${seconds} s (median of 3), peak ${peak} MB.`);
console.log(`A start on that log: ${(await startSigner(site)).startMs.toFixed(0)} ms.`);
process.exit();
