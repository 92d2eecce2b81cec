/** Measures what the message rules cost, and how long a large body holds other calls up, and prints Markdown. */
import { writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { after, drive } from "./drive.mjs";
import { addSecret, MAX_MEGABYTES, PEER, peakMegabytes, startGateway } from "./gateway-rig.mjs";
import * as rig from "./rig.mjs";

const SECONDS = Number(process.env.BENCH_SECONDS ?? 1);
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 31);
const BANK = "https://bank.example.com";

const text = (words, more) => ({ type: "text", text: words, size: "sm", color: "#555555", ...more });
const box = (layout, ...contents) => ({ type: "box", layout, spacing: "sm", contents });
const row = (name, value) => box("horizontal", text(name, { flex: 0 }), text(value, { align: "end" }));
const receipt = ({ amount, name, day, id }) => ({
  type: "flex",
  altText: `เงินเข้า ${amount} บาท`,
  contents: {
    type: "bubble",
    hero: { type: "image", url: `${BANK}/img/receipt.png`, size: "full", aspectRatio: "20:13", aspectMode: "cover" },
    body: box(
      "vertical",
      text("รายการเงินเข้า", { weight: "bold" }),
      row("จำนวนเงิน", `${amount} บาท`),
      row("จาก", name),
      row("วันที่", `${day} ธ.ค. 2569`),
      row("เลขอ้างอิง", id),
      text("ธนาคารไม่มีนโยบายส่งลิงก์เพื่อขอรหัสผ่าน ดูเพิ่มเติมที่ bank.example.com/safety", { wrap: true }),
    ),
    footer: box("vertical", { type: "button", action: { type: "uri", label: "ดูรายการ", uri: `${BANK}/r/${id}` } }),
  },
});
const blank = (kind) => `\${${kind}}`;
const approved = receipt({ amount: blank("amount"), name: blank("words:40"), day: blank("digits:2"), id: blank("id") });
const NAMES = ["สมชาย ใจดี", "山田 太郎", "Somsri K."];
/** Each call has another amount and reference. */
function flex(n) {
  const amount = (1000 + n * 1.37).toLocaleString("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
  const messages = [receipt({ amount, name: NAMES[n % 3], day: "24", id: `TX-20261224-${n}` })];
  return JSON.stringify({ to: `U${"1".repeat(32)}`, messages });
}
const FLEX = flex(0);

const line = await rig.startServer(PEER, "line");
async function gatewayWith(name, rules) {
  const site = await rig.makeSite(name);
  await addSecret(site);
  writeFileSync(join(dirname(site.config), "receipt.json"), JSON.stringify(approved));
  site.edit(({ clients }) => Object.assign(clients["bot-0"], { gateway: { allow: ["reply", "push"], ...rules } }));
  return startGateway(site, await rig.startSigner(site), line);
}
const plain = await gatewayWith("plain", {});
const ruled = await gatewayWith("ruled", { links: [BANK], approved: { push: ["receipt.json"] } });

const rows = [
  ["No rules", plain, "push"],
  ["Both rules; an approved push", ruled, "push"],
  ["Both rules; a reply whose links are judged", ruled, "reply"],
].map(([name, gateway, kind]) => {
  const requests = Array.from({ length: 20_000 }, (_, n) => gateway.post(kind, flex(n)));
  const load = {
    port: gateway.port,
    request: (n) => requests[n % requests.length],
    expected: "sentMessages",
    connections: 32,
  };
  return { name, gateway, load, runs: [] };
});
for (const { load } of rows) await drive(load, after(4));
for (let round = 0; round < ROUNDS; round++) {
  for (const { gateway, load, runs } of rows) {
    runs.push(await drive(load, after(SECONDS)));
    gateway.clearOutput();
  }
}
const failures = ({ runs }) => runs.reduce((sum, { failed }) => sum + failed, 0);
rig.printTable(
  [`A Flex message of ${Buffer.byteLength(FLEX)} bytes`, "Calls/s", "Of the rate with no rules", "Failed"],
  rows.map((each) => {
    const ratios = each.runs.map(({ rate }, round) => rate / rows[0].runs[round].rate);
    const [least, most] = [Math.min, Math.max].map((end) => end(...ratios).toFixed(2));
    const rate = rig.median(each.runs.map((run) => run.rate)).toFixed(0);
    return [each.name, rate, `${rig.median(ratios).toFixed(2)} (${least} to ${most})`, failures(each)];
  }),
);

console.log(`The peak in honest use: ${peakMegabytes(ruled)} MB. The target is under ${MAX_MEGABYTES.honest}.`);

/** Each gives a body of about that many bytes. */
const repeated = (piece) => (bytes) => {
  const words = piece.repeat(Math.floor(30_000 / piece.length));
  return JSON.stringify({ messages: Array(Math.floor(bytes / (Buffer.byteLength(words) + 3))).fill(words) });
};
const LARGE = {
  "Listed links": repeated(`${BANK}/a `),
  "Listed links with no space between": repeated("bank.example.com/,"),
  "Names and dots": repeated("ab.cd1."),
  "Thai with dots": repeated("ab.กขคงจฉชซ."),
  "Full-width letters": repeated("ａｂ．ｃｄ１．"),
  "Many fields": (bytes) =>
    JSON.stringify(
      Object.fromEntries(
        Array.from({ length: bytes / 51 }, (_, index) => [`f${1e6 + index}`, "a. b. c. d. e. f. g. h. i. j. k. l. m"]),
      ),
    ),
  Brackets: (bytes) => "[".repeat(bytes),
};

async function timed(body) {
  const began = performance.now();
  const url = `http://127.0.0.1:${ruled.port}/v2/bot/message/reply`;
  const reply = await fetch(url, { method: "POST", headers: { authorization: ruled.authorization }, body });
  await reply.arrayBuffer();
  return { status: reply.status, ms: performance.now() - began };
}

const results = [];
for (const [name, bodyOf] of Object.entries(LARGE)) {
  const bodies = [bodyOf(500_000), bodyOf(2_000_000)].map((body) => Buffer.from(body));
  let isOver = false;
  let slowest = 0;
  const others = (async () => {
    for (; !isOver; await sleep(2)) slowest = Math.max(slowest, (await timed(FLEX)).ms);
  })();
  const [small, large] = [await timed(bodies[0]), await timed(bodies[1])];
  isOver = true;
  await others;
  results.push([name, large.status, ...[small.ms, large.ms, slowest].map((ms) => ms.toFixed(0))]);
}
console.log();
rig.printTable(["A large body of", "Status", "0.5 MB, ms", "2 MB, ms", "Slowest other call, ms"], results);
console.log(`The peak with these bodies: ${peakMegabytes(ruled)} MB. The target is under ${MAX_MEGABYTES.abused}.`);
process.exit(rows.some(failures) ? 1 : 0);
