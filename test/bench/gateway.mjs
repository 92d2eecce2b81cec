/** Measures the real gateway beside a bare proxy, in interleaved rounds, and prints Markdown. */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { parseEnv } from "node:util";
import { after, drive, httpPost } from "./drive.mjs";
import * as rig from "./rig.mjs";

const SECONDS = Number(process.env.BENCH_SECONDS ?? 3);
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 7);
const PEER = fileURLToPath(new URL("./gateway-peer.mjs", import.meta.url));

const site = await rig.makeSite("gateway");
const signer = await rig.startSigner(site);
const line = await rig.startServer(PEER, "line");
const lineUrl = `http://127.0.0.1:${line.port}`;
const proxy = await rig.startServer(PEER, "proxy", lineUrl);
const file = (name) => join(site.dir, "bot-0", name);
const gateway = await rig.startServer(
  ...[rig.MAIN, "gateway", "shop", "--listen=0", "--ops=0", "--bot-env", file("bot.env"), "--line-url", lineUrl],
  ...["--url", `https://127.0.0.1:${signer.port}`, "--ca", file("ca.crt")],
  ...["--cert", file("client.crt"), "--key", file("client.key")],
);
const authorization = `Bearer ${parseEnv(readFileSync(file("bot.env"), "utf8")).LINE_CHANNEL_ACCESS_TOKEN}`;
const body = JSON.stringify({ replyToken: "r".repeat(32), messages: [{ type: "text", text: "x".repeat(200) }] });
const reply = httpPost("/v2/bot/message/reply", "application/json", body, `authorization: ${authorization}\r\n`);
const loadOn = ({ port }, connections) => ({ port, request: () => reply, expected: "sentMessages", connections });

const rows = Object.entries({ "The gateway": gateway, "A bare proxy": proxy, "No proxy": line }).map(
  ([name, server]) => ({ name, server, busy: [], alone: [] }),
);
for (const { server } of rows) await drive(loadOn(server, 32), after(5));
for (let round = 0; round < ROUNDS; round++) {
  for (const { server, busy, alone } of rows) {
    busy.push(await drive(loadOn(server, 32), after(SECONDS)));
    alone.push(await drive(loadOn(server, 1), after(1)));
    server.clearOutput();
  }
}

const middle = (runs, field) => rig.median(runs.map((run) => run[field]));
const failures = ({ busy, alone }) => [...busy, ...alone].reduce((sum, { failed }) => sum + failed, 0);
const peak = ({ child }) => rig.megabytes(child.pid, "VmHWM").toFixed(0);
const [ours, bare, direct] = rows;
rig.printTable(
  ["Replies through", "Replies/s", "Added p50 ms", "Added p99 ms", "Peak MB", "Failed"],
  rows.map((row) => {
    const added = ["p50", "p99"].map((field) => (middle(row.alone, field) - middle(direct.alone, field)).toFixed(2));
    return [row.name, middle(row.busy, "rate").toFixed(0), ...added, peak(row.server), failures(row)];
  }),
);
const ratios = ours.busy.map(({ rate }, round) => rate / bare.busy[round].rate);
const [least, most] = [Math.min, Math.max].map((end) => end(...ratios).toFixed(2));
console.log(`The gateway / a bare proxy: ${rig.median(ratios).toFixed(2)} (${least} to ${most})`);

const request = get(`http://127.0.0.1:${gateway.port}/v2/bot/message/1/content`, { headers: { authorization } });
const [video] = await once(request, "response");
const began = performance.now();
let received = 0;
for await (const chunk of video) {
  received += chunk.length;
  await sleep(3);
}
const seconds = ((performance.now() - began) / 1000).toFixed(0);
console.log(`A video of ${received / 1e6} MB to a reader that takes ${seconds} s: peak ${peak(gateway)} MB.`);

const isRefused = async () => {
  const { status } = await fetch(`http://127.0.0.1:${gateway.port}/v2/bot/info`, { headers: { authorization } });
  return status === 403;
};
const times = [];
for (let run = 0; run < 5; run++) {
  for (const disabled of [true, false]) {
    site.edit(({ clients }) => Object.assign(clients["bot-0"], { disabled }));
    const saved = performance.now();
    while ((await isRefused()) !== disabled) await sleep(20);
    if (disabled) times.push((performance.now() - saved) / 1000);
  }
}
console.log(
  `From saving a revocation to the first refused call: at most ${Math.max(...times).toFixed(1)} s in 5 runs.`,
);
process.exit(rows.some(failures) ? 1 : 0);
