/** Measures, under load, changes to large configurations and the loading of large CRLs. Prints Markdown. */
import { execFile, execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { parse, stringify } from "yaml";
import { Seal } from "../../dist/operator/seal/seal.js";
import { after, drive } from "./drive.mjs";
import * as rig from "./rig.mjs";
import { largeSite } from "./sites.mjs";

const RUNS = [0, 1, 2];
const request = rig.assertionRequest({});
const loadOn = ({ port }, bots) => ({ port, bots, request: () => request, expected: '"client_assertion":"eyJ' });
const rows = [];
let lost = 0;

function replace(file, content) {
  fs.writeFileSync(`${file}.new`, content);
  fs.renameSync(`${file}.new`, file);
}

/** A target may bound the slowest change, in seconds, and the longest wait of a request, in milliseconds. */
function judge({ seconds, waitMs }, slowest, longest) {
  const bounds = [seconds && `${seconds} s`, waitMs && `waits of ${waitMs} ms`].filter(Boolean);
  if (bounds.length === 0) return "none";
  const isMissed = slowest > (seconds ?? Infinity) || longest > (waitMs ?? Infinity);
  return `${bounds.join(", ")}: ${isMissed ? "MISSED" : "met"}`;
}

/** Runs `change` three times under load. Each run lasts until the change is in force. */
async function measure(name, target, server, bots, change) {
  await drive(loadOn(server, bots), after(3));
  let isOver = false;
  const load = drive(loadOn(server, bots), () => isOver);
  const times = [];
  for (const run of RUNS) {
    await sleep(1000);
    const began = performance.now();
    const rest = await change(run);
    times.push((performance.now() - began) / 1000);
    await rest?.settled;
  }
  isOver = true;
  const { count, failed, longest } = await load;
  const seconds = [rig.median(times), Math.max(...times)].map((time) => time.toFixed(2));
  const peak = rig.megabytes(server.child.pid, "VmHWM").toFixed(0);
  rows.push([
    name,
    ...seconds,
    longest.toFixed(0),
    peak,
    `${failed} of ${count}`,
    judge(target, Math.max(...times), longest),
  ]);
  lost += failed;
}

async function untilRefused(server, bot) {
  for (;;) {
    let sent = 0;
    const { failed } = await drive({ ...loadOn(server, [bot]), connections: 1 }, () => sent++ > 0);
    if (failed > 0) return;
    await sleep(50);
  }
}

/** `target` is for a block, and `everyClient` for a change to all the clients. */
async function changes(site, size, target, everyClient) {
  const server = await rig.startSigner(site);
  const good = site.bots.slice(3 * RUNS.length);
  const revoke = (index) =>
    promisify(execFile)(process.execPath, [rig.MAIN, "client", "revoke", `bot-${index}`, "--config", site.config]);
  await measure(`${size}: \`client revoke\`, until the bot is refused`, target, server, good, async (run) => {
    const revoking = revoke(run);
    await untilRefused(server, site.bots[run]);
    return { settled: revoking };
  });
  await measure(`${size}: the same, until it is confirmed`, { waitMs: target.waitMs }, server, good, async (run) => {
    const index = RUNS.length + run;
    await revoke(index);
    await untilRefused(server, site.bots[index]);
  });
  await measure(`${size}: \`disabled: true\` by hand`, target, server, good, async (run) => {
    const index = 2 * RUNS.length + run;
    replace(site.config, fs.readFileSync(site.config, "utf8").replace(`\n  bot-${index}:\n`, "$&    disabled: true\n"));
    await untilRefused(server, site.bots[index]);
  });
  const texts = RUNS.map((run) => fs.readFileSync(site.config, "utf8").replace(/100000000\/1m/g, `9000000${run}/1m`));
  await measure(`${size}: a change to every client`, everyClient, server, good, async (run) => {
    const loaded = server.logged("configuration loaded");
    replace(site.config, texts[run]);
    await loaded;
  });
  server.child.kill();
}

/** A copy of the large site, with its first 1,000 clients. */
function withFewerClients(site) {
  const dir = `${site.dir}-fewer`;
  const config = join(dir, "signer.yaml");
  fs.cpSync(site.dir, dir, { recursive: true });
  const settings = parse(fs.readFileSync(config, "utf8"), { uniqueKeys: false });
  settings.clients = Object.fromEntries(Object.entries(settings.clients).slice(0, 1000));
  fs.writeFileSync(config, stringify(settings));
  return { dir, config, bots: site.bots };
}

async function revocations() {
  const site = await largeSite();
  await changes(withFewerClients(site), "1,000 clients", { seconds: 2 }, { seconds: 2 });
  await changes(site, "10,000 clients", { seconds: 5, waitMs: 1000 }, { waitMs: 1000 });
}

/** By OpenSSL, as DER, with 16-byte serial numbers and a reason in each entry. */
async function crlsOf(site, sizes) {
  const at = (name) => join(site.dir, name);
  const seal = Seal.parse(fs.readFileSync(at("seal.key")), "seal.key");
  fs.writeFileSync(at("ca.key"), await seal.open(fs.readFileSync(at("tls/ca-key.jwe")), "key", "ca-key"));
  fs.writeFileSync(at("number"), "01\n");
  const settings = "default_md=sha256\nunique_subject=no\ndatabase=index\ncrlnumber=number\ndefault_crl_days=30";
  fs.writeFileSync(at("ca.cnf"), `[ca]\ndefault_ca=own\n[own]\n${settings}\n`);
  const entry = () => `R\t400101000000Z\t260101000000Z,superseded\t7A${randomBytes(15).toString("hex")}\tunknown\t/\n`;
  return sizes.map((length) => {
    fs.writeFileSync(at("index"), Array.from({ length }, entry).join(""));
    const args = ["ca", "-gencrl", "-config", "ca.cnf", "-cert", "tls/ca.crt", "-keyfile", "ca.key"];
    const pem = execFileSync("openssl", args, { cwd: site.dir, stdio: "pipe", maxBuffer: 2 ** 28, encoding: "latin1" });
    return { pem, der: Buffer.from(pem.replace(/-----.*/g, ""), "base64") };
  });
}

async function crls(entries, target) {
  const site = await rig.makeSite(`crl-${entries}`);
  const [empty, ...full] = await crlsOf(site, [0, ...RUNS.map(() => entries)]);
  const file = join(site.dir, "ca.crl");
  site.edit(({ tls }) => Object.assign(tls, { crl: "ca.crl" }));
  for (const form of ["der", "pem"]) {
    replace(file, empty.der);
    // Written beforehand, since a write would hold up the load generator.
    for (const run of RUNS) fs.writeFileSync(`${file}.${run}`, full[run][form]);
    const server = await rig.startSigner(site);
    const size = (full[0][form].length / 1e6).toFixed(0);
    const name = `A CRL of ${entries.toLocaleString("en")} entries, ${size} MB as ${form.toUpperCase()}`;
    await measure(name, target, server, site.bots, async (run) => {
      const loaded = server.logged("configuration loaded");
      fs.renameSync(`${file}.${run}`, file);
      await loaded;
    });
    server.child.kill("SIGKILL");
  }
}

const isWanted = (name) => new RegExp(process.argv[2] ?? "").test(name);
if (isWanted("revocations")) await revocations();
if (isWanted("small CRL")) await crls(100_000, { waitMs: 250 });
if (isWanted("large CRL")) await crls(1_000_000, {});
rig.printTable(["Change", "Median s", "Slowest s", "Longest wait ms", "Peak MB", "Failed", "Target"], rows);
process.exit(lost > 0 ? 1 : 0);
