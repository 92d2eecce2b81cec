/**
 * Measures the real gateway beside a bare proxy and nginx, in interleaved rounds, and then under abuse, and prints
 * Markdown. It does so over plain HTTP, over TLS, and over TLS with ten channels, or only for the ways that the arguments
 * name: `plain`, `tls`, `channels`. Fails if a call fails, or if the gateway's memory reaches its target.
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
  replyLoad,
  startGateway,
  withChannels,
} from "./gateway-rig.mjs";
import * as rig from "./rig.mjs";

const SECONDS = Number(process.env.BENCH_SECONDS ?? 1);
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 15);
/** Only the abuses whose names have this text. */
const ABUSE = process.env.BENCH_ABUSE ?? "";

const plainSite = await rig.makeSite("gateway");
await addSecret(plainSite);
const tlsSite = { ...plainSite, tls: await rig.makeCertificate("way-in") };
const WAYS = {
  plain: { title: "Plain HTTP", site: plainSite },
  tls: { title: "TLS", site: tlsSite },
  channels: { title: "TLS, ten channels", site: await withChannels(tlsSite, 10) },
};
const signer = await rig.startSigner(plainSite);
const line = await rig.startServer(PEER, "line");

const middle = (runs, field) => rig.median(runs.map((run) => run[field]));
const failures = ({ busy, alone }) => [...busy, ...alone].reduce((sum, { failed }) => sum + failed, 0);

/** Gives whether every call passed. All rows take the same way in. */
async function compareSpeed(gateway, tls) {
  const startPeer = (kind, ...args) =>
    tls ? rig.startServer(PEER, `tls-${kind}`, tls.cert, tls.key, ...args) : rig.startServer(PEER, kind, ...args);
  const nginx = await rig.startNginx(line.port, tls);
  const peers = {
    "A bare proxy": await startPeer("proxy", line.url),
    "No proxy": await startPeer("line"),
    ...(nginx && { nginx }),
  };
  const servers = Object.entries({ "The gateway": gateway, ...peers });
  const rows = servers.map(([name, server]) => ({ name, server, busy: [], alone: [] }));
  for (const { server } of rows) await drive(replyLoad(gateway, server.port, 32), after(Math.min(5, ROUNDS)));
  for (let round = 0; round < ROUNDS; round++) {
    for (const { server, busy, alone } of rows) {
      const cpuBefore = rig.cpuSeconds(server.child.pid);
      const run = await drive(replyLoad(gateway, server.port, 32), after(SECONDS));
      busy.push({ ...run, cpuMicros: ((rig.cpuSeconds(server.child.pid) - cpuBefore) * 1e6) / run.count });
      alone.push(await drive(replyLoad(gateway, server.port, 1), after(1)));
      server.clearOutput();
    }
  }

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
  for (const { child } of Object.values(peers)) child.kill();
  return !rows.some(failures);
}

/** Gives whether every call passed, within the target for memory. */
async function useHonestly(site) {
  const gateway = await startGateway(site, signer, line);
  const hasPassed = await compareSpeed(gateway, site.tls);
  const crowd = await drive(replyLoad(gateway, gateway.port, 1000), after(5));
  console.log(`1,000 connections at once: ${crowd.count} replies, and ${crowd.failed} failed.`);
  const began = performance.now();
  const received = await downloadVideo(gateway, site.tls ? 1 : 3);
  const seconds = ((performance.now() - began) / 1000).toFixed(0);
  const peak = peakMegabytes(gateway);
  console.log(`A video of ${received / 1e6} MB went to a reader that took ${seconds} s.`);
  console.log(`The peak in honest use: ${peak} MB. The target is under ${MAX_MEGABYTES.honest}.\n`);
  gateway.child.kill();
  return hasPassed && crowd.failed === 0 && peak < MAX_MEGABYTES.honest;
}

async function setDisabled(disabled) {
  const loaded = signer.logged("configuration loaded");
  plainSite.edit(({ clients }) => Object.assign(clients["bot-0"], { disabled }));
  await loaded;
}

async function abuse(site, name) {
  const victim = await startGateway(site, signer, line);
  let isOver = false;
  const running = misbehave(victim, abuses(victim)[name], () => isOver);
  await sleep(3000);
  const webhooks = [];
  for (const isDone = after(7); !isDone(); await sleep(200)) {
    const began = performance.now();
    webhooks.push({ status: await victim.webhook(), ms: performance.now() - began });
  }
  await setDisabled(true);
  const revokedAt = Date.now();
  await sleep(8000);
  const lastCallAt = Number(await (await fetch(`${line.url}/last-call`)).text());
  const peak = peakMegabytes(victim);
  isOver = true;
  await running;
  victim.child.kill("SIGKILL");
  await setDisabled(false);
  const served = `${webhooks.filter(({ status }) => status === 200).length} of ${webhooks.length}`;
  const slowest = Math.max(...webhooks.map(({ ms }) => ms)).toFixed(0);
  return { peak, row: [name, (Math.max(0, lastCallAt - revokedAt) / 1000).toFixed(1), peak, served, slowest] };
}

/** Gives whether the memory stayed within its target. */
async function abuseInEachWay(site) {
  const results = [];
  for (const name of Object.keys(abuses({})).filter((each) => each.includes(ABUSE)))
    results.push(await abuse(site, name));
  const rows = results.map(({ row }) => row);
  rig.printTable(["The bot", "Last call after a revocation, s", "Peak MB", "Webhooks served", "Slowest ms"], rows);
  const peak = Math.max(0, ...results.map((result) => result.peak));
  console.log(`The peak under abuse: ${peak} MB. The target is under ${MAX_MEGABYTES.abused}.\n`);
  return peak < MAX_MEGABYTES.abused;
}

const outcomes = [];
for (const way of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(WAYS)) {
  const { title, site } = WAYS[way];
  console.log(`### ${title}\n`);
  outcomes.push(await useHonestly(site), await abuseInEachWay(site));
}
process.exit(outcomes.every(Boolean) ? 0 : 1);
