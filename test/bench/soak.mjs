/**
 * Runs mixed load for ten minutes, or as many as the argument says, with a reload every five seconds and a new log
 * file every 4 MiB. Fails if a good request fails, if memory reaches its target, or if memory or descriptors grow from
 * the second quarter to the last.
 */
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { renewServer } from "../../dist/operator/ca/rotation.js";
import { logFilesIn } from "../../dist/signer/log/format.js";
import { after, drive } from "./drive.mjs";
import * as rig from "./rig.mjs";

const MAX_MEGABYTES = 150;
const STEPS = Number(process.argv[2] ?? 10) * 12;
const [site, foreign] = [await rig.makeSite("soak"), await rig.makeSite("foreign")];
site.edit(({ audit }) => Object.assign(audit, { maxFileSize: "4MiB" }));
const server = await rig.startSigner(site);
const { pid } = server.child;
const auditDir = join(site.dir, "audit");

const good = { port: server.port, bots: site.bots, expected: '"client_assertion":"eyJ', connections: 8 };
const fleet = () => rig.assertionRequest({});
const loads = [
  { ...good, request: fleet },
  { ...good, request: (n) => rig.assertionRequest({ token_exp: 60 + (n % 50_000) }) },
  { ...good, request: fleet, fresh: true, connections: 2 },
];
const junk = [
  { ...good, request: () => rig.assertionRequest({ channel: "nope" }), connections: 1 },
  { ...good, request: fleet, bots: [{ ...foreign.bots[0], ca: site.bots[0].ca }], connections: 1 },
];

const samples = [];
const totals = { served: 0, failed: 0, refused: 0, files: 0 };
for (let step = 0; step < STEPS; step++) {
  const running = Promise.all([...loads, ...junk].map((load) => drive(load, after(5))));
  if (step % 2) await renewServer(site, { lifetime: 86_400 });
  else site.edit(({ clients }) => Object.assign(clients["bot-0"], { maxTokenTtl: 86_400 + step }));
  for (const [index, { count, failed }] of (await running).entries()) {
    totals.served += count;
    totals[index < loads.length ? "failed" : "refused"] += failed;
  }
  await (await fetch(`${server.ops}/metrics`)).text();
  samples.push(rig.sample(pid));
  for (const name of logFilesIn(auditDir).slice(0, -1)) {
    totals.reloads =
      (totals.reloads ?? 0) + readFileSync(join(auditDir, name), "latin1").split('"trigger":"change"').length - 1;
    totals.files++;
    rmSync(join(auditDir, name));
  }
  server.clearOutput();
}

const peakMegabytes = Math.round(rig.megabytes(pid, "VmHWM"));
const { isMemorySteady, areDescriptorsSteady } = rig.printGrowth({ ...totals, peakMegabytes }, samples);
const isSteady = isMemorySteady && areDescriptorsSteady;
process.exit(totals.failed === 0 && isSteady && peakMegabytes < MAX_MEGABYTES ? 0 : 1);
