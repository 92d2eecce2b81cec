/** Measures what `record` costs a call and a webhook, and prints Markdown. */
import { createHmac } from "node:crypto";
import { after, drive, httpPost } from "./drive.mjs";
import { addSecret, PEER, SECRET, startGateway } from "./gateway-rig.mjs";
import * as rig from "./rig.mjs";

const SECONDS = Number(process.env.BENCH_SECONDS ?? 1);
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 15);

const user = (n) => `U${n.toString(16).padStart(32, "0")}`;
const messages = [{ type: "text", text: `${"x".repeat(170)} https://bank.example.com/r/1` }];
const PUSH = JSON.stringify({ to: user(1), messages });
const MULTICAST = JSON.stringify({ to: Array.from({ length: 500 }, (_, n) => user(n)), messages });

function webhookOf(count) {
  const event = (n) => ({ type: "message", replyToken: user(n), source: { userId: user(n) }, message: messages[0] });
  const body = JSON.stringify({ events: Array.from({ length: count }, (_, n) => event(n)) });
  const signature = createHmac("sha256", SECRET).update(body).digest("base64");
  return httpPost("/", "application/json", body, `x-line-signature: ${signature}\r\n`);
}

const line = await rig.startServer(PEER, "line");
async function gatewayWith(name, record) {
  const site = await rig.makeSite(name);
  await addSecret(site);
  const gateway = { allow: ["push", "multicast"], limits: { push: "100000000/1m" }, record };
  site.edit(({ clients }) => Object.assign(clients["bot-0"], { gateway }));
  return startGateway(site, await rig.startSigner(site), line);
}
const gateways = [await gatewayWith("plain", false), await gatewayWith("recorded", true)];

const calling = (kind, body) => (gateway) => {
  const request = gateway.post(kind, body);
  return { port: gateway.port, request: () => request, expected: "sentMessages" };
};
const hearing = (count) => (gateway) => {
  const request = webhookOf(count);
  return { port: Number(new URL(gateway.webhooks).port), request: () => request, expected: "" };
};

let failed = 0;
/** A run without `record`, and one with it. */
async function pair(loadOf, connections, seconds) {
  const runs = [];
  for (const gateway of gateways) {
    runs.push(await drive({ ...loadOf(gateway), connections }, after(seconds)));
    gateway.clearOutput();
    failed += runs.at(-1).failed;
  }
  return runs;
}

// A call waits for a sync, so it takes more connections to keep a gateway that records busy.
const CONNECTIONS = [32, 64, 128];
const pushing = calling("push", PUSH);
await pair(pushing, 64, 8);
const rounds = [];
for (let round = 0; round < ROUNDS; round++) {
  const rates = [];
  for (const connections of CONNECTIONS)
    rates.push((await pair(pushing, connections, SECONDS)).map(({ rate }) => rate));
  rounds.push([...rates, [0, 1].map((side) => Math.max(...rates.map((each) => each[side])))]);
}
rig.printTable(
  ["Connections", "Pushes/s", "With record", "Ratio"],
  [...CONNECTIONS, "The best of each round"].map((name, row) => {
    const ratios = rounds.map((round) => round[row][1] / round[row][0]);
    const both = [0, 1].map((side) => rig.median(rounds.map((round) => round[row][side])).toFixed(0));
    const [least, most] = [Math.min, Math.max].map((end) => end(...ratios).toFixed(2));
    return [name, ...both, `${rig.median(ratios).toFixed(2)} (${least} to ${most})`];
  }),
);

const rows = [];
for (const [name, loadOf] of Object.entries({
  "A push": calling("push", PUSH),
  "A multicast to 500 users": calling("multicast", MULTICAST),
  "A webhook with one event": hearing(1),
  "A webhook with 100 events": hearing(100),
})) {
  const runs = [];
  for (let round = 0; round < 3; round++) runs.push(await pair(loadOf, 1, 1));
  const added = (field) => rig.median(runs.map(([plain, recorded]) => recorded[field] - plain[field]));
  rows.push([
    name,
    ...[added("p50"), added("p99"), rig.median(runs.map(([, { p99 }]) => p99))].map((ms) => ms.toFixed(1)),
  ]);
}
rig.printTable(["With record", "Added p50 ms", "Added p99 ms", "In all, p99 ms"], rows);
console.log(`Peak: ${rig.megabytes(gateways[1].child.pid, "VmHWM").toFixed(0)} MB. Failed: ${failed}.`);
process.exit(failed > 0 ? 1 : 0);
