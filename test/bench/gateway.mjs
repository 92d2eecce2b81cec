/**
 * Measures the real gateway beside a bare proxy and nginx, in interleaved rounds, and then under abuse, and prints
 * Markdown. Fails if a call fails, or if the gateway's memory reaches its target.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { after, drive } from "./drive.mjs";
import {
  abuses,
  addSecret,
  downloadVideo,
  MAX_MEGABYTES,
  misbehave,
  PEER,
  peakMegabytes,
  startGateway,
} from "./gateway-rig.mjs";
import * as rig from "./rig.mjs";

const SECONDS = Number(process.env.BENCH_SECONDS ?? 1);
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 15);

const site = await rig.makeSite("gateway");
await addSecret(site);
const signer = await rig.startSigner(site);
const line = await rig.startServer(PEER, "line");
const proxy = await rig.startServer(PEER, "proxy", line.url);
const nginx = await rig.startNginx(line.port);
const gateway = await startGateway(site, signer, line);
const { reply } = gateway;
const loadOn = ({ port }, connections) => ({ port, request: () => reply, expected: "sentMessages", connections });

const rows = Object.entries({
  "The gateway": gateway,
  "A bare proxy": proxy,
  "No proxy": line,
  ...(nginx && { nginx }),
}).map(([name, server]) => ({ name, server, busy: [], alone: [] }));
for (const { server } of rows) await drive(loadOn(server, 32), after(5));
for (let round = 0; round < ROUNDS; round++) {
  for (const { server, busy, alone } of rows) {
    const cpuBefore = rig.cpuSeconds(server.child.pid);
    const run = await drive(loadOn(server, 32), after(SECONDS));
    busy.push({ ...run, cpuMicros: ((rig.cpuSeconds(server.child.pid) - cpuBefore) * 1e6) / run.count });
    alone.push(await drive(loadOn(server, 1), after(1)));
    server.clearOutput();
  }
}

const middle = (runs, field) => rig.median(runs.map((run) => run[field]));
const failures = ({ busy, alone }) => [...busy, ...alone].reduce((sum, { failed }) => sum + failed, 0);
const [ours, bare, direct] = rows;
rig.printTable(
  ["Replies through", "Replies/s", "CPU µs each", "Added p50 ms", "Added p99 ms", "Peak MB", "Failed"],
  rows.map((row) => {
    const added = ["p50", "p99"].map((field) => (middle(row.alone, field) - middle(direct.alone, field)).toFixed(2));
    const speed = ["rate", "cpuMicros"].map((field) => middle(row.busy, field).toFixed(0));
    return [row.name, ...speed, ...added, peakMegabytes(row.server), failures(row)];
  }),
);
const ratios = ours.busy.map(({ rate }, round) => rate / bare.busy[round].rate);
const [least, most] = [Math.min, Math.max].map((end) => end(...ratios).toFixed(2));
console.log(`The gateway / a bare proxy: ${rig.median(ratios).toFixed(2)} (${least} to ${most}). The target is 0.7.`);

const began = performance.now();
const received = await downloadVideo(gateway, 3);
const seconds = ((performance.now() - began) / 1000).toFixed(0);
const peaks = { honest: peakMegabytes(gateway), abused: 0 };
console.log(`A video of ${received / 1e6} MB went to a reader that took ${seconds} s.`);
console.log(`The peak in honest use: ${peaks.honest} MB. The target is under ${MAX_MEGABYTES.honest}.`);
gateway.child.kill();

const setDisabled = (disabled) => site.edit(({ clients }) => Object.assign(clients["bot-0"], { disabled }));
const results = [];
for (const name of Object.keys(abuses(gateway))) {
  const victim = await startGateway(site, signer, line);
  let isOver = false;
  const running = misbehave(victim.port, abuses(victim)[name], () => isOver);
  await sleep(3000);
  const webhooks = [];
  for (const isDone = after(7); !isDone(); await sleep(200)) {
    const began = performance.now();
    webhooks.push({ status: await victim.webhook(), ms: performance.now() - began });
  }
  const loaded = signer.logged("configuration loaded");
  setDisabled(true);
  await loaded;
  const revokedAt = Date.now();
  await sleep(8000);
  const lastCallAt = Number(await (await fetch(`${line.url}/last-call`)).text());
  const served = `${webhooks.filter(({ status }) => status === 200).length} of ${webhooks.length}`;
  const slowest = Math.max(...webhooks.map(({ ms }) => ms)).toFixed(0);
  const peak = peakMegabytes(victim);
  peaks.abused = Math.max(peaks.abused, peak);
  results.push([name, (Math.max(0, lastCallAt - revokedAt) / 1000).toFixed(1), peak, served, slowest]);
  isOver = true;
  await running;
  victim.child.kill("SIGKILL");
  const restored = signer.logged("configuration loaded");
  setDisabled(false);
  await restored;
}
console.log();
rig.printTable(["The bot", "Last call after a revocation, s", "Peak MB", "Webhooks served", "Slowest ms"], results);
console.log(`The peak under abuse: ${peaks.abused} MB. The target is under ${MAX_MEGABYTES.abused}.`);
const isSmall = peaks.honest < MAX_MEGABYTES.honest && peaks.abused < MAX_MEGABYTES.abused;
process.exit(isSmall && !rows.some(failures) ? 0 : 1);
