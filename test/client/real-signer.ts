/** The real `serve` process, as a bot meets it. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import type { SignerClientOptions } from "../../src/client/index.js";
import { activateKey, addChannel } from "../../src/operator/channel/channels.js";
import { storeSecret } from "../../src/operator/channel/secret.js";
import { cli, type RunOptions } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";
import { type Bot, type Site, serve, setUp } from "../support/site.js";
import { SECRET, sceneAround } from "./scene.js";

export const BANK_ID = "2000000002";

export const variablesOf = ({ certFile, keyFile, caFile }: Bot) => ({
  LINE_SIGNER_CERT: certFile,
  LINE_SIGNER_KEY: keyFile,
  LINE_SIGNER_CA: caFile,
});

/** Writes a file in a folder of its own, and gives its path. */
export function saved(name: string, content: string | Buffer): string {
  const file = join(tempFolder(), name);
  writeFileSync(file, content);
  return file;
}

/** `order-bot` is granted `shop`, whose secret the signer holds, and `bank`, whose secret it lacks. */
export async function realSigner<Prepared>(prepare?: (site: Site) => Prepared | Promise<Prepared>) {
  const site = await setUp();
  const bank = {
    id: BANK_ID,
    kid: "7d2e4a90-3b1c-4f5d-8e67-a1b2c3d4e5f6",
    jwk: (await addChannel(site, "bank", BANK_ID, {})).jwk,
  };
  await activateKey(site, "bank", bank.kid);
  await storeSecret(site, "shop", Buffer.from(SECRET), "the secret");
  site.edit(({ clients }) => clients["order-bot"].channels.push("bank"));
  const prepared = (await prepare?.(site)) as Prepared;
  const running = await serve(site);

  /** A fresh simulator, with a client and the bot's commands pointed at it. */
  async function scene(options: Partial<SignerClientOptions> = {}) {
    const shop = { id: site.channelId, kid: site.kid, jwk: site.jwk };
    const around = await sceneAround({ url: running.url, ...site.bot, ...options }, [shop, bank]);
    const env = {
      ...variablesOf(site.bot),
      LINE_SIGNER_URL: running.url,
      LINE_SIGNER_CHANNEL: "shop",
      LINE_SIGNER_LINE_URL: around.line.url,
    };
    const command = (args: string[], more: RunOptions = {}) => cli(args, { ...more, env: { ...env, ...more.env } });
    return { ...around, env, command };
  }
  return { site, running, prepared, scene };
}

/** Adds a client with settings of its own. */
export async function addBotWith(site: Site, name: string, settings: object, channels = ["shop"]): Promise<Bot> {
  const bot = await site.addBot(name, channels);
  site.edit(({ clients }) => Object.assign(clients[name], settings));
  return bot;
}
