/** Measures, under load, a revocation in a large configuration and the loading of large CRLs. Prints Markdown. */
import { execFile, execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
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

/** Runs `change` three times under load. Each run lasts until the change is in force. */
async function measure(name, server, bots, change) {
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
  rows.push([name, ...seconds, longest.toFixed(0), peak, `${failed} of ${count}`]);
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

async function revocations() {
  const site = await largeSite();
  const server = await rig.startSigner(site);
  const good = site.bots.slice(3 * RUNS.length);
  await measure("`client revoke`, from its start to its confirmation", server, good, async (run) => {
    await promisify(execFile)(process.execPath, [rig.MAIN, "client", "revoke", `bot-${run}`, "--config", site.config]);
    await untilRefused(server, site.bots[run]);
  });
  await measure("`client revoke`, from its start until the bot is refused", server, good, async (run) => {
    const index = 2 * RUNS.length + run;
    const revoking = promisify(execFile)(process.execPath, [
      rig.MAIN,
      "client",
      "revoke",
      `bot-${index}`,
      "--config",
      site.config,
    ]);
    await untilRefused(server, site.bots[index]);
    return { settled: revoking };
  });
  await measure("`disabled: true` by hand, until the bot is refused", server, good, async (run) => {
    const index = RUNS.length + run;
    replace(site.config, fs.readFileSync(site.config, "utf8").replace(`\n  bot-${index}:\n`, "$&    disabled: true\n"));
    await untilRefused(server, site.bots[index]);
  });
  const texts = RUNS.map((run) => fs.readFileSync(site.config, "utf8").replace(/100000000\/1m/g, `9000000${run}/1m`));
  await measure("A change to every client", server, good, async (run) => {
    const loaded = server.logged("configuration loaded");
    replace(site.config, texts[run]);
    await loaded;
  });
  server.child.kill();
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

async function crls(entries) {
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
    await measure(name, server, site.bots, async (run) => {
      const loaded = server.logged("configuration loaded");
      fs.renameSync(`${file}.${run}`, file);
      await loaded;
    });
    server.child.kill("SIGKILL");
  }
}

const isWanted = (name) => new RegExp(process.argv[2] ?? "").test(name);
if (isWanted("revocations")) await revocations();
if (isWanted("small CRL")) await crls(100_000);
if (isWanted("large CRL")) await crls(1_000_000);
rig.printTable(["Change", "Median s", "Slowest s", "Longest wait ms", "Peak MB", "Failed"], rows);
process.exit(lost > 0 ? 1 : 0);
