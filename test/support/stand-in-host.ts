/** Where programs that name LINE's hosts may run: a network namespace with loopback alone, and its own hosts file. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { saved, variablesOf } from "../client/real-signer.js";
import { host } from "../e2e/deploy/network.js";
import { must } from "./must.js";
import { MAIN, start } from "./process.js";
import { tempFolder } from "./scratch.js";
import { type Loose, serve, setUp } from "./site.js";

export const HOSTS = "127.0.0.1 api.line.me api-data.line.me";

export type Settings = Record<string, string>;

export function isolatedHost() {
  const { enter } = host();
  /** Goes before a command. It gets these settings, and none of the tests' own environment. */
  const inside = (settings: Settings = {}, hosts = HOSTS) => [
    ...[...enter, "unshare", "--mount", "sh", "-ec", 'mount --bind "$0" /etc/hosts; exec "$@"'],
    saved("hosts", `127.0.0.1 localhost\n${hosts}\n`),
    ...["env", "-i", `PATH=${process.env.PATH}`, `HOME=${tempFolder()}`, "LANG=C.UTF-8"],
    ...Object.entries(settings).map(([name, value]) => `${name}=${value}`),
  ];
  function launch(words: string[], settings?: Settings, { hosts = HOSTS, input = "" } = {}) {
    const [program, ...args] = [...inside(settings, hosts), ...words];
    return start(program, args, { input });
  }
  return { inside, launch };
}

export async function standInFiles() {
  const folder = tempFolder();
  await must([process.execPath, MAIN, "stand-in-cert", "--out", folder]);
  return {
    cert: join(folder, "stand-in.crt"),
    key: join(folder, "stand-in.key"),
    ca: join(folder, "stand-in-ca.crt"),
    bundle: join(folder, "ca-bundle.crt"),
  };
}

/** Such a host with a signer, the simulator, and a gateway on port 443. None of those three sees the hosts entry. */
export async function standInScene(rules?: object) {
  const { inside, launch } = isolatedHost();
  const command = (args: string[], settings?: Settings) =>
    launch([process.execPath, MAIN, ...args], settings, { hosts: "" });
  const [site, files] = await Promise.all([
    setUp(({ clients }) => Object.assign(clients["order-bot"], { gateway: rules })),
    standInFiles(),
  ]);
  const jwk = saved("shop.jwk", JSON.stringify(site.jwk));
  const simulator = command(["simulate", "--channel-id", site.channelId, "--public-key", jwk, "--kid", site.kid]);
  const signer = await serve(site, { through: inside({}, "") });
  const [lineUrl] = await simulator.printed("stdout", /http:\S+/);

  const botEnv = join(tempFolder(), "bot.env");
  const tls = ["--listen", "127.0.0.1:443", "--tls-cert", files.cert, "--tls-key", files.key];
  const gateway = command(
    ["gateway", "shop", "--url", signer.url, "--line-url", lineUrl, "--bot-env", botEnv, ...tls],
    variablesOf(site.bot),
  );
  await gateway.printed("stderr", /"listening"/);
  await gateway.printed("stderr", /got a token/);
  const standIns: Loose = parseEnv(readFileSync(botEnv, "utf8"));

  /** Calls one of the simulator's own routes. */
  async function control(route: string, body?: object): Promise<Loose> {
    const post = body ? ["--json", JSON.stringify(body)] : [];
    return JSON.parse(await must([...inside(), "curl", "-fsS", ...post, `${lineUrl}/simulator/${route}`]));
  }
  return { inside, launch, files, gateway, control, token: standIns.LINE_CHANNEL_ACCESS_TOKEN as string };
}
