/** Measures what the message rules cost, and how long a large body holds other calls up, and prints Markdown. */
import { writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { after, drive } from "./drive.mjs";
import { addSecret, MAX_MEGABYTES, PEER, peakMegabytes, startGateway } from "./gateway-rig.mjs";
import * as rig from "./rig.mjs";

const SECONDS = Number(process.env.BENCH_SECONDS ?? 1);
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 21);
const BANK = "https://bank.example.com";

const text = (words, more) => ({ type: "text", text: words, size: "sm", color: "#555555", ...more });
const box = (layout, ...contents) => ({ type: "box", layout, spacing: "sm", contents });
const row = (name, value) => box("horizontal", text(name, { flex: 0 }), text(value, { align: "end" }));
const alert = ({ total, rows, day, id }) => ({
  type: "flex",
  altText: `ยอดรวม ${total} บาท`,
  contents: {
    type: "bubble",
    hero: { type: "image", url: `${BANK}/img/alert.png`, size: "full", aspectRatio: "20:13", aspectMode: "cover" },
    body: box(
      "vertical",
      text("รายการล่าสุด", { weight: "bold" }),
      ...rows,
      row("วันที่", `${day} ธ.ค. 2569`),
      row("เลขอ้างอิง", id),
      text("ธนาคารไม่มีนโยบายขอรหัสผ่าน ดูเพิ่มเติมที่ bank.example.com/safety หรือโทร 02-123-4567", { wrap: true }),
    ),
    footer: box("vertical", { type: "button", action: { type: "uri", label: "ดูรายการ", uri: `${BANK}/r/${id}` } }),
  },
});
const blank = (kind) => `\${${kind}}`;
const repeat = (most, item) => ({ $repeat: [1, most], $of: [item] });
const APPROVED = [
  alert({
    total: blank("amount"),
    rows: [repeat(10, row(blank("name:40"), `${blank("amount")} บาท`))],
    day: blank("digits:2"),
    id: blank("id"),
  }),
  // For the large bodies.
  { type: "names", items: [repeat(500, blank("name:1000"))] },
  { type: "splits", items: [repeat(500, `${blank("text:5000").repeat(6)}${blank("amount")}!`)] },
];

const NAMES = ["สมชาย ใจดี", "山田 太郎", "Somsri K.", "7-ELEVEN 0123", "ร้านป้าแดง", "セブン-イレブン", "GRAB FOOD"];
const sum = new Intl.NumberFormat("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
/** An alert of ten rows. Each call has other amounts and another reference. */
function flex(n, lastName = "TOPS") {
  const names = [...NAMES, "BTS Siam", "LAWSON", lastName];
  const rows = names.map((name, index) => row(name, `${sum.format(100 + (n + index) * 1.37)} บาท`));
  const messages = [alert({ total: sum.format(1000 + n * 13.7), rows, day: "24", id: `TX-20261224-${n}` })];
  return JSON.stringify({ to: `U${"1".repeat(32)}`, messages });
}
const FLEX = flex(0);

const line = await rig.startServer(PEER, "line");
async function gatewayWith(name, rules) {
  const site = await rig.makeSite(name);
  await addSecret(site);
  writeFileSync(join(dirname(site.config), "alert.json"), JSON.stringify(APPROVED));
  site.edit(({ clients }) => Object.assign(clients["bot-0"], { gateway: { allow: ["reply", "push"], ...rules } }));
  return startGateway(site, await rig.startSigner(site), line);
}
const plain = await gatewayWith("plain", {});
// Counting recipients makes it parse each body and write it anew, as every rule does.
const parsing = await gatewayWith("parsing", { limits: { recipients: "100000000/1m" } });
const ruled = await gatewayWith("ruled", {
  links: [BANK],
  contacts: ["tel:021234567", "@ourbank"],
  approved: { push: ["alert.json"] },
});

const rows = [
  ["No rules", plain, "push", "AMAZON.COM"],
  ["No rules; the body is parsed and written anew", parsing, "push", "AMAZON.COM"],
  ["Every rule; an approved push, with one name to make harmless", ruled, "push", "AMAZON.COM"],
  ["Every rule; a reply whose links and contacts are judged", ruled, "reply", "TOPS"],
].map(([name, gateway, kind, lastName]) => {
  const requests = Array.from({ length: 20_000 }, (_, n) => gateway.post(kind, flex(n, lastName)));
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
    const cpuBefore = rig.cpuSeconds(gateway.child.pid);
    const run = await drive(load, after(SECONDS));
    runs.push({ ...run, cpuMicros: ((rig.cpuSeconds(gateway.child.pid) - cpuBefore) * 1e6) / run.count });
    gateway.clearOutput();
  }
}
const failures = ({ runs }) => runs.reduce((sum, { failed }) => sum + failed, 0);
rig.printTable(
  [
    `A Flex alert of ten rows, ${Buffer.byteLength(FLEX)} bytes`,
    "Calls/s",
    "CPU µs each",
    "Of the rate with no rules",
    "Failed",
  ],
  rows.map((each) => {
    const ratios = each.runs.map(({ rate }, round) => rate / rows[0].runs[round].rate);
    const [least, most] = [Math.min, Math.max].map((end) => end(...ratios).toFixed(2));
    const speed = ["rate", "cpuMicros"].map((field) => rig.median(each.runs.map((run) => run[field])).toFixed(0));
    return [each.name, ...speed, `${rig.median(ratios).toFixed(2)} (${least} to ${most})`, failures(each)];
  }),
);

console.log(`The peak in honest use: ${peakMegabytes(ruled)} MB. The target is under ${MAX_MEGABYTES.honest}.`);

/** Each gives a body of about that many bytes. */
const repeated = (piece) => (bytes) => {
  const words = piece.repeat(Math.floor(30_000 / piece.length));
  return JSON.stringify({ messages: Array(Math.floor(bytes / (Buffer.byteLength(words) + 3))).fill(words) });
};
/** A push of five messages of that type, with texts of about `length` characters. */
const approvedAs = (type, piece, length, end) => (bytes) => {
  const words = piece.repeat(Math.floor(length / piece.length)) + end;
  const items = Array(Math.floor(bytes / 5 / (words.length + 3))).fill(words);
  return JSON.stringify({ messages: Array(5).fill({ type, items }) });
};
const REPLIES = {
  "Listed links": repeated(`${BANK}/a `),
  "Listed links with no space between": repeated("bank.example.com/,"),
  "Names and dots": repeated("ab.cd1."),
  "Thai with dots": repeated("ab.กขคงจฉชซ."),
  "Full-width letters": repeated("ａｂ．ｃｄ１．"),
  "Listed phone numbers": repeated("๐๒-๑๒๓-๔๕๖๗ "),
  "Digits that are no phone number": repeated("0100000000 "),
  "Many fields": (bytes) =>
    JSON.stringify(
      Object.fromEntries(
        Array.from({ length: bytes / 51 }, (_, index) => [`f${1e6 + index}`, "a. b. c. d. e. f. g. h. i. j. k. l. m"]),
      ),
    ),
  Brackets: (bytes) => "[".repeat(bytes),
};
const PUSHES = {
  "Approved names, full of links and contacts": approvedAs("names", "a.com 0812345678 @evil ", 999, "."),
  "Approved blanks that split in many ways": approvedAs("splits", "1", 29_000, "!"),
};

async function timed(body, kind = "reply") {
  const began = performance.now();
  const url = `http://127.0.0.1:${ruled.port}/v2/bot/message/${kind}`;
  const reply = await fetch(url, { method: "POST", headers: { authorization: ruled.authorization }, body });
  await reply.arrayBuffer();
  return { status: reply.status, ms: performance.now() - began };
}

const results = [];
for (const [name, bodyOf] of Object.entries({ ...REPLIES, ...PUSHES })) {
  const kind = name in PUSHES ? "push" : "reply";
  const bodies = [bodyOf(500_000), bodyOf(2_000_000)].map((body) => Buffer.from(body));
  let isOver = false;
  let slowest = 0;
  const others = (async () => {
    for (; !isOver; await sleep(2)) slowest = Math.max(slowest, (await timed(FLEX)).ms);
  })();
  const [small, large] = [await timed(bodies[0], kind), await timed(bodies[1], kind)];
  isOver = true;
  await others;
  results.push([name, large.status, ...[small.ms, large.ms, slowest].map((ms) => ms.toFixed(0))]);
}
console.log();
rig.printTable(["A large body of", "Status", "0.5 MB, ms", "2 MB, ms", "Slowest other call, ms"], results);
console.log(`The peak with these bodies: ${peakMegabytes(ruled)} MB. The target is under ${MAX_MEGABYTES.abused}.`);
process.exit(rows.some(failures) ? 1 : 0);
