/**
 * Measures the real server beside its peers, in interleaved rounds, and prints Markdown. Linux only.
 * `npm run bench -- PATTERN` keeps the rows whose names match. BENCH_SECONDS and BENCH_ROUNDS set the length.
 */
import { createHmac, generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { storeSecret } from "../../dist/operator/channel/secret.js";
import { after, drive, httpPost } from "./drive.mjs";
import * as rig from "./rig.mjs";
import { blockedSite, hsmSite, largeSite, tpmSite } from "./sites.mjs";

const WARM_UP_SECONDS = 10;
const SECONDS = Number(process.env.BENCH_SECONDS ?? 3);
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 7);
const isWanted = (name) => new RegExp(process.argv[2] ?? "").test(name);
const PEER = fileURLToPath(new URL("./peer.mjs", import.meta.url));
const LARGE = "Fleet, 1,000 channels and 10,000 clients";

const BLOCKED = "Fleet, 10,000 open blocks";

const small = await rig.makeSite("small");
const secret = randomBytes(16).toString("hex");
await storeSecret(small, "shop", Buffer.from(secret), "secret");
const blocked = isWanted(BLOCKED) ? await blockedSite() : undefined;
const large = isWanted(LARGE) ? await largeSite() : undefined;
const hsm = isWanted("SoftHSM") ? await hsmSite() : undefined;
const tpm = isWanted("swtpm") ? await tpmSite() : undefined;
if (!hsm || !tpm) console.log("The rows of a token that is not installed, or not asked for, are left out.\n");

const signerOn = (site) => site && { site, start: rig.startSigner, expected: '"client_assertion":"eyJ' };
const [signer, largeSigner, hsmSigner, tpmSigner] = [small, large, hsm, tpm].map(signerOn);
const oidc = {
  site: small,
  start: () => rig.startServer(PEER, "oidc", small.dir, rig.FLEET),
  expected: '"access_token":"eyJ',
};
const bare = { ...signer, start: () => rig.startServer(PEER, "bare", small.dir) };

const always = (request) => () => request;
const fleet = always(rig.assertionRequest({}));
const lifetimes = Array.from({ length: 50_000 }, (_, n) => rig.assertionRequest({ token_exp: 60 + n }));
const varied = (n) => lifetimes[n % lifetimes.length];
const forms = small.bots.map((_, n) =>
  httpPost("/token", "application/x-www-form-urlencoded", `grant_type=client_credentials&client_id=bot-${n}`),
);
const token = (_, bot) => forms[bot];
const event = "x".repeat(1024);
const signature = `x-line-signature: ${createHmac("sha256", secret).update(event).digest("base64")}\r\n`;
const webhook = always(httpPost("/v1/channels/shop/webhook-verifications", "application/json", event, signature));

const rows = [
  [LARGE, largeSigner, { request: fleet }],
  ["Fleet, sharing signatures", signer, { request: fleet }],
  [BLOCKED, signerOn(blocked), { request: fleet }],
  ["A signature for each request", signer, { request: varied }],
  ["oidc-provider", oidc, { request: token }],
  ["Bare HTTPS", bare, { request: fleet }],
  ["New connections", signer, { request: fleet, fresh: true }],
  ["New connections, oidc-provider", oidc, { request: token, fresh: true }],
  ["New connections, bare HTTPS", bare, { request: fleet, fresh: true }],
  ["SoftHSM, fleet", hsmSigner, { request: fleet }],
  ["SoftHSM, a signature for each request", hsmSigner, { request: varied }],
  ["swtpm, a signature for each request", tpmSigner, { request: varied }],
  ["Webhook verification, 1 KiB", signer, { request: webhook, expected: '"valid":true' }],
]
  .filter(([name, target]) => target && isWanted(name))
  .map(([name, target, load]) => ({ name, target, load, runs: [] }));

/** Rates are compared within each round, since a machine's speed drifts. */
const COMPARISONS = [
  ["Fleet, sharing signatures", "oidc-provider"],
  ["A signature for each request", "oidc-provider"],
  ["New connections", "New connections, oidc-provider"],
  ["New connections", "New connections, bare HTTPS"],
  [LARGE, "Fleet, sharing signatures"],
  [BLOCKED, "Fleet, sharing signatures"],
];

const loadOn = ({ site, expected }, { port }, load) => ({ port, bots: site.bots, expected, ...load });

/** Each row has a process of its own for all its rounds, warmed up until the compiler has settled. */
async function warmUp(row, index) {
  const { site } = row.target;
  const config = join(site.dir, `row-${index}.yaml`);
  writeFileSync(config, readFileSync(site.config, "utf8").replace("dir: audit", `dir: audit-${index}`));
  row.server = await row.target.start({ config });
  const { count } = await drive(loadOn(row.target, row.server, row.load), after(WARM_UP_SECONDS));
  if (count === 0) throw new Error(`${row.name}: no request succeeded`);
}

async function measure({ target, server, load }) {
  const { pid } = server.child;
  const cpu = rig.cpuSeconds(pid);
  const run = await drive(loadOn(target, server, load), after(SECONDS));
  server.clearOutput();
  return { ...run, cpu: ((rig.cpuSeconds(pid) - cpu) * 1e6) / run.count, peak: rig.megabytes(pid, "VmHWM") };
}

async function rawSignatures() {
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const [isDone, data] = [after(2), randomBytes(256)];
  let count = 0;
  const loop = async () => {
    for (; !isDone(); count++) await promisify(sign)("sha256", data, privateKey);
  };
  await Promise.all(Array.from({ length: 32 }, loop));
  return count / 2;
}

for (const [index, row] of rows.entries()) await warmUp(row, index);
const raw = [];
for (let round = 1; round <= ROUNDS; round++) {
  console.error(`Round ${round} of ${ROUNDS}`);
  for (const row of rows) row.runs.push(await measure(row));
  raw.push(await rawSignatures());
}

console.log(`Node ${process.version}, ${cpus().length} x ${cpus()[0].model}, median of ${ROUNDS} x ${SECONDS} s\n`);
const all = (row, field) => row.runs.map((run) => run[field]);
const failures = (row) => all(row, "failed").reduce((a, b) => a + b);
rig.printTable(
  ["Work", "Replies/s", "Range", "p50 ms", "p99 ms", "CPU µs", "Peak MB", "Start ms", "Failed"],
  rows.map((row) => {
    const middle = (field, digits = 0) => rig.median(all(row, field)).toFixed(digits);
    const range = [Math.min, Math.max].map((end) => end(...all(row, "rate")).toFixed(0)).join("-");
    const peak = Math.max(...all(row, "peak")).toFixed(0);
    const times = [middle("p50", 1), middle("p99", 1), middle("cpu")];
    return [row.name, middle("rate"), range, ...times, peak, row.server.startMs.toFixed(0), failures(row)];
  }),
);
console.log(`Raw RSA-2048 signing on every core: ${rig.median(raw).toFixed(0)} a second.`);

const named = (wanted) => rows.find(({ name }) => name === wanted);
for (const names of COMPARISONS) {
  const [ours, theirs] = names.map(named);
  if (!ours || !theirs) continue;
  const ratios = all(ours, "rate").map((rate, round) => rate / theirs.runs[round].rate);
  const [least, most] = [Math.min, Math.max].map((end) => end(...ratios).toFixed(2));
  console.log(`${names.join(" / ")}: ${rig.median(ratios).toFixed(2)} (${least} to ${most})`);
}
process.exit(rows.some(failures) ? 1 : 0);
