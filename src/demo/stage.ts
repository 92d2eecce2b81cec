/** What the demo's scenes share, and the set-up that makes it. */
import { join } from "node:path";
import type { SignerClientOptions } from "../client/index.js";
import type { Simulator } from "../simulator/index.js";
import type { Narrator } from "./narrator.js";
import type { Launched, Operator } from "./operator.js";

export const CHANNEL_ID = "1234567890";

export interface Surroundings {
  /** Holds `signer/`, and a folder for each of the bot's certificates. */
  folder: string;
  narrator: Narrator;
  operator: Operator;
  line: Simulator;
}

export interface Stage extends Surroundings {
  serving: Launched;
  signerUrl: string;
  channelSecret: string;
}

export async function setUp(surroundings: Surroundings): Promise<Stage> {
  const { narrator, operator, line } = surroundings;
  narrator.heading("Set-up");
  const { secret: channelSecret } = line.addChannel({ id: CHANNEL_ID });
  await operator.run("init . --listen 127.0.0.1:0");
  const { jwk } = JSON.parse(await operator.run(`channel add shop --id ${CHANNEL_ID} --json`));
  await operator.run(`key activate shop --kid ${line.registerKey(CHANNEL_ID, jwk)}`);
  await operator.run("channel secret shop", channelSecret);
  await operator.run("client add order-bot --channel shop --out ../bot");
  const serving = operator.launch("serve");
  const [, signerUrl = ""] = await serving.logged(/"url":"([^"]+)".*"msg":"listening"/);
  return { ...surroundings, serving, signerUrl, channelSecret };
}

export function botCredentialFiles(folder: string): { certFile: string; keyFile: string; caFile: string } {
  return { certFile: join(folder, "client.crt"), keyFile: join(folder, "client.key"), caFile: join(folder, "ca.crt") };
}

/** All that the bot is given. The timeouts allow for a busy machine. */
export function botOptions({ folder, signerUrl, line }: Stage): SignerClientOptions {
  const patience = { timeoutMs: 30_000, webhookTimeoutMs: 9000 };
  return { url: signerUrl, lineUrl: line.url, ...botCredentialFiles(join(folder, "bot")), ...patience };
}
