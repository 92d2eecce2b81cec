/**
 * Runs a gateway for five minutes, or as many as the argument says. An honest bot replies to each webhook a second
 * later, and another misbehaves in turn. The signer is restarted every half minute, and a second gateway every ten
 * seconds. Fails if a reply is lost, if memory ever reaches 150 MB, or if memory or descriptors grow from the second
 * quarter to the last.
 */
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { after, drive } from "./drive.mjs";
import { abuses, addSecret, misbehave, PEER, startGateway } from "./gateway-rig.mjs";
import * as rig from "./rig.mjs";

const MAX_MEGABYTES = 150;
const STEPS = Number(process.argv[2] ?? 5) * 12;
const site = await rig.makeSite("soak");
await addSecret(site);
let signer = await rig.startSigner(site);
site.edit((settings) => Object.assign(settings, { listen: `127.0.0.1:${signer.port}` }));
const line = await rig.startServer(PEER, "line");
const lasting = await startGateway(site, signer, line);
const totals = { calls: 0, webhooks: 0, lost: 0, signerRestarts: 0, gatewayRestarts: 0 };
let isOver = false;

async function restartAgainAndAgain() {
  while (!isOver) {
    const gateway = await startGateway(site, signer, line);
    const stopping = sleep(5000).then(() => once(gateway.child.kill() && gateway.child, "exit"));
    const replies = [];
    for (const isDone = after(6); !isDone(); await sleep(100)) {
      if ((await gateway.webhook()) !== 200) continue;
      const headers = { authorization: gateway.authorization };
      const reply = () =>
        fetch(`http://127.0.0.1:${gateway.port}/v2/bot/message/reply`, { method: "POST", headers, body: "{}" });
      replies.push(
        sleep(1000)
          .then(reply)
          .then(
            ({ ok }) => ok,
            () => false,
          ),
      );
    }
    totals.webhooks += replies.length;
    for (const isSent of await Promise.all(replies)) totals.lost += Number(!isSent);
    await stopping;
    totals.gatewayRestarts++;
  }
}

const restarting = restartAgainAndAgain();
const samples = [];
const kinds = Object.values(abuses(lasting));
for (let step = 0; step < STEPS; step++) {
  await misbehave(lasting.port, kinds[step % kinds.length], after(2.5));
  await sleep(1000);
  const honest = drive(
    { port: lasting.port, request: () => lasting.reply, expected: "sentMessages", connections: 8 },
    after(1.5),
  );
  if (step % 6 === 5) {
    await once(signer.child.kill() && signer.child, "exit");
    signer = await rig.startSigner(site);
    totals.signerRestarts++;
  }
  const { count, failed } = await honest;
  totals.calls += count;
  totals.lost += failed;
  samples.push(rig.sample(lasting.child.pid));
  lasting.clearOutput();
}
isOver = true;
await restarting;
const peakMegabytes = Math.round(rig.megabytes(lasting.child.pid, "VmHWM"));
const isSteady = rig.printGrowth({ ...totals, peakMegabytes }, samples);
process.exit(totals.lost === 0 && isSteady && peakMegabytes < MAX_MEGABYTES ? 0 : 1);
