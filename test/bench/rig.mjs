/** Sets up and starts the servers under test, and reads their use of the machine from /proc. */
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { parse, stringify } from "yaml";
import { addClient } from "../../dist/signer/admin/clients.js";
import { init } from "../../dist/signer/admin/init.js";
import { httpPost } from "./drive.mjs";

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

/** Standard output goes to a file, as it would to a container's log. */
export async function startServer(...args) {
  const began = performance.now();
  const stdout = fs.openSync(join(scratch, `stdout-${children.length}`), "a");
  const child = spawn(process.execPath, args, { stdio: ["ignore", stdout, "pipe"] });
  children.push(child);
  const log = createInterface({ input: child.stderr });
  const logged = (text) =>
    new Promise((resolve) => {
      const look = (line) => line.includes(text) && log.off("line", look) && resolve(line);
      log.on("line", look);
    });
  const died = once(child, "exit").then(() => Promise.reject(new Error(`${args.join(" ")} ended`)));
  died.catch(() => {});
  const { url, ops } = JSON.parse(await Promise.race([logged('"listening"'), died]));
  return {
    ...{ child, ops, logged, port: Number(new URL(url).port), startMs: performance.now() - began },
    clearOutput: () => fs.ftruncateSync(stdout),
  };
}

export const startSigner = ({ config }) => startServer(MAIN, "serve", "--config", config);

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
