/** Sets up and starts the servers under test, and reads their use of the machine from /proc. */
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { parse, stringify } from "yaml";
import { addClient } from "../../dist/operator/client/clients.js";
import { init } from "../../dist/operator/init/init.js";
import { httpPost } from "./drive.mjs";

/** The options that this systemd unit gives Node. */
function readNodeOptions(unit) {
  const text = fs.readFileSync(new URL(`../../deploy/systemd/${unit}.service`, import.meta.url), "utf8");
  return /NODE_OPTIONS=([^"\n]+)/.exec(text)[1];
}

export const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
/** BENCH_DIR puts the audit logs on the disk of your choice. */
export const scratch = fs.mkdtempSync(join(process.env.BENCH_DIR ?? tmpdir(), "line-signer-bench-"));
const children = [];
process.on("SIGINT", () => process.exit(130));
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  fs.rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
});

/** The clients that call, named bot-0 and up. */
export const FLEET = 32;
/** High enough never to refuse, but still counted. */
export const RULES = { rateLimit: "100000000/1m", webhookRateLimit: "100000000/1m" };

export const assertionRequest = (fields) =>
  httpPost("/v1/assertions", "application/json", JSON.stringify({ channel: "shop", ...fields }));

/** `keyFlags` go to `channel add`. It has its own process, which leaves a token free for the signer when it ends. */
export async function makeSite(name, keyFlags = []) {
  const dir = join(scratch, name);
  const config = join(dir, "signer.yaml");
  await init(dir, { hosts: ["127.0.0.1"], listen: "127.0.0.1:0", ops: "127.0.0.1:0", auditDir: "audit" });
  const addChannel = ["channel", "add", "shop", "--id=1234567890", `--config=${config}`, ...keyFlags];
  execFileSync(process.execPath, [MAIN, ...addChannel], { stdio: "pipe" });
  const site = {
    dir,
    config,
    edit(change) {
      const settings = parse(fs.readFileSync(config, "utf8"), { uniqueKeys: false });
      change(settings);
      fs.writeFileSync(`${config}.new`, stringify(settings, { aliasDuplicateObjects: false }));
      fs.renameSync(`${config}.new`, config);
    },
    async addBot(bot) {
      const out = join(dir, bot);
      await addClient({ config }, bot, { channels: ["shop"] }, { out, lifetime: 86_400 });
      site.edit(({ clients }) => Object.assign(clients[bot], RULES));
      const [cert, key, ca] = ["client.crt", "client.key", "ca.crt"].map((file) => fs.readFileSync(join(out, file)));
      return { cert, key, ca };
    },
  };
  site.edit(({ channels }) => Object.assign(channels.shop.keys[0], { kid: "536e453c-aa93-4449-8e90-add2608783c6" }));
  const bots = [];
  for (let n = 0; n < FLEET; n++) bots.push(await site.addBot(`bot-${n}`));
  return { ...site, bots };
}

/** A server's files for 127.0.0.1, under a CA of their own. */
export async function makeCertificate(name) {
  const dir = join(scratch, name);
  await init(dir, { hosts: ["127.0.0.1"], listen: "127.0.0.1:0", ops: "127.0.0.1:0", auditDir: "audit" });
  const [cert, key, ca] = ["server.crt", "server.key", "ca.crt"].map((file) => join(dir, "tls", file));
  return { cert, key, ca };
}

/** A peer, with Node's defaults. */
export const startServer = (...args) => startNode(args, "");

/** One of our commands, with the options of its unit. */
export const startAsUnit = (unit, ...args) => startNode([MAIN, ...args], readNodeOptions(unit));

/** Standard output goes to a file, as it would to a container's log. */
async function startNode(args, NODE_OPTIONS) {
  const began = performance.now();
  const stdout = fs.openSync(join(scratch, `stdout-${children.length}`), "a");
  const child = spawn(process.execPath, args, {
    stdio: ["ignore", stdout, "pipe"],
    env: { ...process.env, NODE_OPTIONS },
  });
  children.push(child);
  const log = createInterface({ input: child.stderr });
  const logged = (text) =>
    new Promise((resolve) => {
      const look = (line) => line.includes(text) && log.off("line", look) && resolve(line);
      log.on("line", look);
    });
  const died = once(child, "exit").then(() => Promise.reject(new Error(`${args.join(" ")} ended`)));
  died.catch(() => {});
  const { url, ops, webhooks } = JSON.parse(await Promise.race([logged('"listening"'), died]));
  return {
    ...{ child, url, ops, webhooks, logged, port: Number(new URL(url).port), startMs: performance.now() - began },
    clearOutput: () => fs.ftruncateSync(stdout),
  };
}

/** A bare proxy with one worker, as the others have one thread. With `tls` it ends TLS. Undefined without nginx. */
export async function startNginx(upstreamPort, tls) {
  if (spawnSync("nginx", ["-v"]).status !== 0) return undefined;
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${name};`)
    .join(" ");
  const listen = tls
    ? `listen 127.0.0.1:${port} ssl; ssl_protocols TLSv1.3; ssl_certificate ${tls.cert}; ssl_certificate_key ${tls.key};`
    : `listen 127.0.0.1:${port};`;
  fs.writeFileSync(
    join(scratch, `nginx-${port}.conf`),
    `daemon off; master_process off; pid nginx-${port}.pid; events {}
    http {
      access_log off; keepalive_requests 10000000; ${paths}
      upstream line { server 127.0.0.1:${upstreamPort}; keepalive 64; }
      server { ${listen} location / { proxy_pass http://line; proxy_http_version 1.1; proxy_set_header Connection ""; } }
    }`,
  );
  const child = spawn("nginx", ["-p", scratch, "-c", `nginx-${port}.conf`, "-e", "stderr"], { stdio: "inherit" });
  children.push(child);
  while (!(await fetch(`http://127.0.0.1:${port}`).catch(() => undefined))) await sleep(50);
  return { child, port, clearOutput() {} };
}

export const startSigner = ({ config }) => startAsUnit("line-signer", "serve", "--config", config);

const proc = (pid, name) => fs.readFileSync(`/proc/${pid}/${name}`, "utf8");
const family = (pid) => [pid, ...proc(pid, `task/${pid}/children`).split(" ").filter(Boolean)];
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const TICKS = Number(execFileSync("getconf", ["CLK_TCK"]));

/** User and system time of every thread, and of an HSM's process. */
export const cpuSeconds = (pid) =>
  sum(family(pid).flatMap((each) => proc(each, "stat").split(") ")[1].split(" ").slice(11, 13).map(Number))) / TICKS;

/** `field` is VmHWM for the peak, or VmRSS. */
export const megabytes = (pid, field) =>
  (sum(family(pid).map((each) => Number(new RegExp(`${field}:\\s+(\\d+)`).exec(proc(each, "status"))[1]))) * 1024) /
  1e6;

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

export function printTable(heading, rows) {
  for (const row of [heading, heading.map(() => "---"), ...rows]) console.log(`| ${row.join(" | ")} |`);
  console.log();
}

export const sample = (pid) => ({
  memory: megabytes(pid, "VmRSS"),
  descriptors: fs.readdirSync(`/proc/${pid}/fd`).length,
});

/** Gives whether memory and descriptors stayed level from the second quarter of the samples to the last. */
export function printGrowth(totals, samples) {
  const quarters = [0, 1, 2, 3].map((n) => samples.slice((n * samples.length) / 4, ((n + 1) * samples.length) / 4));
  const [memory, descriptors] = ["memory", "descriptors"].map((field) =>
    quarters.map((quarter) => Math.round(median(quarter.map((each) => each[field])))),
  );
  console.log({ ...totals, medianMegabytesByQuarter: memory, medianDescriptorsByQuarter: descriptors });
  return { isMemorySteady: memory[3] <= memory[1] * 1.05, areDescriptorsSteady: descriptors[3] <= descriptors[1] + 2 };
}
