/**
 * Runs a gateway in honest use, and then through eight rounds of every abuse, or as many as the argument says. After each
 * abuse, honest calls must pass. The signer is restarted after every sixth. Meanwhile a second gateway is restarted again
 * and again, and its bot replies to each webhook a second later. Fails if a reply is lost, if memory reaches its target
 * or grows from the second quarter to the last, or if more descriptors stay open at rest than before. With
 * BENCH_TLS=1, the bot calls over TLS.
 */
import { once } from "node:events";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { EGRESS_LIMITS } from "../../dist/gateway/line/egress.js";
import { after, drive } from "./drive.mjs";
import {
  abuses,
  addSecret,
  callGateway,
  downloadVideo,
  MAX_MEGABYTES,
  misbehave,
  PEER,
  peakMegabytes,
  replyLoad,
  startGateway,
} from "./gateway-rig.mjs";
import * as rig from "./rig.mjs";

const ROUNDS = Number(process.argv[2] ?? 8);
const site = await rig.makeSite("soak");
if (process.env.BENCH_TLS) site.tls = await rig.makeCertificate("way-in");
await addSecret(site);
const rules = { allow: ["reply", "content"], links: ["https://bank.example.com"] };
site.edit(({ clients }) => Object.assign(clients["bot-0"], { gateway: rules }));
let signer = await rig.startSigner(site);
site.edit((settings) => Object.assign(settings, { listen: `127.0.0.1:${signer.port}` }));
const tlsFile = (name) => join(site.dir, "tls", name);
const line = await rig.startServer(PEER, "tls-line", tlsFile("server.crt"), tlsFile("server.key"));
process.env.NODE_EXTRA_CA_CERTS = tlsFile("ca.crt");
const lasting = await startGateway(site, signer, line);
const totals = { calls: 0, webhooks: 0, lost: 0, refused: 0, signerRestarts: 0, gatewayRestarts: 0 };
let isOver = false;

/** Says why a reply is lost. */
async function replyLater(gateway) {
  await sleep(1000);
  const problem = await callGateway(gateway, "POST", "/v2/bot/message/reply", "{}").then(
    async (response) => {
      const answer = await text(response);
      return response.statusCode !== 200 && answer;
    },
    (error) => String(error),
  );
  if (problem) console.log(`A reply was lost: ${problem}`);
  return !problem;
}

async function restartAgainAndAgain() {
  while (!isOver) {
    const gateway = await startGateway(site, signer, line);
    const stopping = sleep(5000).then(() => once(gateway.child.kill() && gateway.child, "exit"));
    const replies = [];
    for (const isDone = after(6); !isDone(); await sleep(100)) {
      if ((await gateway.webhook()) !== 200) continue;
      replies.push(replyLater(gateway));
    }
    totals.webhooks += replies.length;
    for (const isSent of await Promise.all(replies)) totals.lost += Number(!isSent);
    await stopping;
    totals.gatewayRestarts++;
  }
}

const descriptorsBefore = rig.sample(lasting.child.pid).descriptors;
const replying = replyLoad(lasting, lasting.port, 8);
const [busy] = await Promise.all([drive({ ...replying, connections: 32 }, after(15)), downloadVideo(lasting, 1)]);
totals.calls += busy.count;
totals.refused += busy.failed;
const peaks = { honest: peakMegabytes(lasting) };

const restarting = restartAgainAndAgain();
const samples = [];
const kinds = Object.values(abuses(lasting));
for (let step = 0; step < ROUNDS * kinds.length; step++) {
  await misbehave(lasting, kinds[step % kinds.length], after(2.5));
  // One call goes first and does not count: it waits in the kernel's queue, behind what is left of the flood.
  await drive({ ...replying, connections: 1 }, after(0.01));
  await sleep(1000);
  const honest = drive(replying, after(1.5));
  if (step % 6 === 5) {
    await once(signer.child.kill() && signer.child, "exit");
    signer = await rig.startSigner(site);
    totals.signerRestarts++;
  }
  const { count, failed } = await honest;
  totals.calls += count;
  totals.refused += failed;
  samples.push(rig.sample(lasting.child.pid));
  lasting.clearOutput();
}
isOver = true;
await restarting;
peaks.abused = peakMegabytes(lasting);
// Until then, the number of connections to LINE depends on the last abuse.
await sleep(EGRESS_LIMITS.idleMs + 2000);
const descriptorsAtRest = [descriptorsBefore, rig.sample(lasting.child.pid).descriptors];
const growth = rig.printGrowth({ ...totals, peakMegabytes: peaks, descriptorsAtRest }, samples);
const isSteady = growth.isMemorySteady && descriptorsAtRest[1] <= descriptorsBefore + 2;
const isSmall = peaks.honest < MAX_MEGABYTES.honest && peaks.abused < MAX_MEGABYTES.abused;
process.exit(totals.lost + totals.refused === 0 && isSteady && isSmall ? 0 : 1);
