import { cpSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, inject } from "vitest";
import { parse, stringify } from "yaml";
import { activateKey, addChannel } from "../../src/operator/channel/channels.js";
import { addClient } from "../../src/operator/client/clients.js";
import { connectToWriter } from "../../src/operator/confirm/holder.js";
import { init } from "../../src/operator/init/init.js";
import { readLine } from "../../src/signer/ops/questions.js";
import { runHere } from "./commands.js";
import { cli, MAIN, type RunOptions, start } from "./process.js";
import { tempFolder } from "./scratch.js";

export const CHANNEL_ID = "1234567890";
export const KID = "536e453c-aa93-4449-8e90-add2608783c6";

export const botFiles = (folder: string) => ({
  certFile: join(folder, "client.crt"),
  keyFile: join(folder, "client.key"),
  caFile: join(folder, "ca.crt"),
});

export type Bot = ReturnType<typeof botFiles>;
// biome-ignore lint/suspicious/noExplicitAny: tests reach freely into YAML and JSON
export type Loose = any;

export function writeAtomically(file: string, content: string | Buffer) {
  writeFileSync(`${file}.new`, content, { mode: 0o600 });
  renameSync(`${file}.new`, file);
}

export function readRecords(folder: string): Loose[] {
  const files = readdirSync(folder).filter((name) => name.endsWith(".jsonl"));
  const lines = files.sort().flatMap((name) => readFileSync(join(folder, name), "utf8").split("\n").slice(0, -1));
  return lines.map((line) => JSON.parse(line));
}

/** The folder of one signer. */
export function siteAt(dir: string) {
  const config = join(dir, "signer.yaml");
  const run = (args: string[], options?: RunOptions) => cli([...args, "--config", config], options);
  return {
    dir,
    config,
    auditDir: join(dir, "audit"),
    run,
    /** Runs a command that must succeed, in this process if it can. `run` starts the built command. */
    async ok(...args: string[]) {
      const result = await runHere([...args, "--config", config]);
      if (result.code !== 0) throw new Error(`${args.join(" ")} failed:\n${result.stderr}`);
      return result;
    },
    settings: (): Loose => parse(readFileSync(config, "utf8")),
    caPem: () => readFileSync(join(dir, "tls/ca.crt"), "utf8"),
    /** Resolves with the running signer's status, once it has loaded its files as they are now. */
    async caughtUp(): Promise<Loose> {
      const socket = await connectToWriter(join(dir, "audit"));
      socket.write("{}\n");
      return JSON.parse(await readLine(socket, Infinity)).status;
    },
    edit(change: (settings: Loose) => unknown) {
      const settings = parse(readFileSync(config, "utf8"));
      change(settings);
      writeAtomically(config, stringify(settings));
    },
    records: (event?: string) => readRecords(join(dir, "audit")).filter((record) => !event || record.event === event),
    async addBot(name: string, channels = ["shop"], lifetime = 90 * 86_400) {
      const out = join(tempFolder(), name);
      await addClient({ config }, name, { channels, webhooksOnly: false }, { out, lifetime });
      return botFiles(out);
    },
  };
}

/**
 * A signer with the channel `shop` and the client `order-bot`, on free ports, made by the commands' own code.
 * Each has a CA, a seal key and a checkpoint key of its own. All have the same signing key.
 */
export async function setUp(change?: (settings: Loose) => unknown, dir = join(tempFolder(), "signer")) {
  const site = siteAt(dir);
  await init(dir, { hosts: ["localhost", "127.0.0.1"], listen: "127.0.0.1:0", ops: "127.0.0.1:0", auditDir: "audit" });
  const file = { bytes: Buffer.from(inject("signingKeyPem")), name: "the signing key", passphrase: undefined };
  const { jwk } = await addChannel(site, "shop", CHANNEL_ID, { file });
  await activateKey(site, "shop", KID);
  const bot = await site.addBot("order-bot");
  if (change) site.edit(change);
  const facts = { jwk, kid: KID, channelId: CHANNEL_ID, bot };
  /** The same signer in another folder, which is quicker than making one. */
  function copy() {
    const other = join(tempFolder(), "signer");
    cpSync(dir, other, { recursive: true, filter: (path) => path !== site.auditDir });
    return { ...siteAt(other), ...facts };
  }
  return { ...site, ...facts, copy };
}

export type Site = Awaited<ReturnType<typeof setUp>>;

/** Starts the real `serve` process. `through` is a command that runs it, such as strace. */
export async function serve(
  { config }: { config: string },
  options: RunOptions & { through?: string[]; main?: string } = {},
) {
  const { through = [], main = MAIN } = options;
  const [program = "", ...args] = [...through, process.execPath, main, "serve", "--config", config];
  const started = start(program, args, options);
  const [line] = await started.printed("stderr", /^.*"msg":"listening".*$/m);
  const { url, ops: opsUrl } = JSON.parse(line) as { url: string; ops: string };
  const loads = () => started.output.stdout.match(/"event":"config\.(loaded|rejected)"/g)?.length ?? 0;
  const ops = async (path: string) => {
    const response = await fetch(opsUrl + path);
    return { status: response.status, text: await response.text() };
  };
  return {
    ...started,
    url,
    opsUrl,
    ops,
    /** The value of one series, named without the `line_signer_` prefix. */
    async metric(series: string) {
      const lines = (await ops("/metrics")).text.split("\n");
      return Number(
        lines
          .find((each) => each.startsWith(`line_signer_${series} `))
          ?.split(" ")
          .at(-1),
      );
    },
    /** Makes a change, and waits until the signer has loaded or rejected it by itself. */
    async reloading<T>(change: () => T | Promise<T>) {
      await expect.poll(loads).toBeGreaterThan(0);
      const before = loads();
      const result = await change();
      await expect.poll(loads).toBeGreaterThan(before);
      return result;
    },
    stop(signal: NodeJS.Signals = "SIGTERM") {
      started.child.kill(signal);
      return started.ended;
    },
  };
}

export type Running = Awaited<ReturnType<typeof serve>>;
