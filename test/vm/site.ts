/** A signer's files, made outside the guest, where a command starts a hundred times sooner. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { must } from "../support/must.js";
import { MAIN } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";
import { CHANNEL_ID, KID } from "../support/site.js";

/** An address of the guest itself, which its containers and pods reach too. */
export const GUEST = "198.51.100.1";
export const SERVICE = "line-signer.line-signer.svc";
export const SECRET = "0123456789abcdef0123456789abcdef";
export const CHANNELS = [
  { name: "shop", id: CHANNEL_ID, kid: KID },
  { name: "loans", id: "2345678901", kid: KID.replace("5", "6") },
];

/** Gives a folder with `signer/`, `issued/order-bot/`, and `channels.json` for the simulator. */
export async function makeSite() {
  const cwd = tempFolder();
  const env = { LINE_SIGNER_CONFIG: "signer/signer.yaml" };
  const command = (words: string, input?: string) =>
    must([process.execPath, MAIN, ...words.split(" ")], { cwd, env, input });

  const hosts = ["signer.internal", "signer", SERVICE, GUEST].map((host) => `--host ${host}`).join(" ");
  await command(`init signer ${hosts} --listen 0.0.0.0:8443 --ops 0.0.0.0:9464`);
  const registered = [];
  for (const { name, id, kid } of CHANNELS) {
    await command(`channel add ${name} --id ${id}`);
    registered.push({ id, kid, jwk: JSON.parse(await command(`key public ${name} --json`)) });
    await command(`key activate ${name} --kid ${kid}`);
    await command(`channel secret ${name}`, SECRET);
  }
  writeFileSync(join(cwd, "channels.json"), JSON.stringify(registered));
  await command("client add order-bot --channel shop --channel loans --out issued/order-bot");
  await command("client set order-bot --allow profile,content,push --links https://shop.example --trial");
  return cwd;
}
