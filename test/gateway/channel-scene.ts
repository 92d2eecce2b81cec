/** A signer with the channels shop and loans, and one gateway for both. */
import { createHmac } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { activateKey, addChannel } from "../../src/operator/channel/channels.js";
import { storeSecret } from "../../src/operator/channel/secret.js";
import { HELLO, postWebhook, SECRET } from "../client/scene.js";
import { MAIN } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";
import { CHANNEL_ID, type Loose } from "../support/site.js";
import { signerScene, siteWithSecret, startGateway } from "./scene.js";

export const LOANS = { id: "2234567890", kid: "636e453c-aa93-4449-8e90-add2608783c6", secret: "ab".repeat(16) };

export async function siteWithLoans() {
  const site = await siteWithSecret();
  const { jwk } = await addChannel(site, "loans", LOANS.id, {});
  await activateKey(site, "loans", LOANS.kid);
  await storeSecret(site, "loans", Buffer.from(LOANS.secret), "the secret");
  site.edit(({ clients }) => Object.assign(clients["order-bot"], { channels: ["shop", "loans"] }));
  return { ...site, loansJwk: jwk };
}

export const sign = (secret: string, body: string) => createHmac("sha256", secret).update(body).digest("base64");

/** The webhooks go to `bot`, at /shop and /loans. */
export async function channelScene(
  template: Awaited<ReturnType<typeof siteWithLoans>>,
  rules: object | undefined,
  bot: string,
  main = MAIN,
) {
  const scene = await signerScene(template, rules, main);
  const { line, env } = scene;
  line.registerKey(line.addChannel({ id: LOANS.id, secret: LOANS.secret }).id, template.loansJwk, LOANS.kid);
  const files = { shop: join(tempFolder(), "shop.env"), loans: join(tempFolder(), "a=b.env") };
  const forwards = ["--webhook-listen=0", `--forward=shop=${bot}/shop?a=b`, `--forward=loans=${bot}/loans`];
  const args = ["shop", "loans", `--bot-env=loans=${files.loans}`, ...forwards];
  const gateway = await startGateway(env, args, `shop=${files.shop}`);

  function channel(name: "shop" | "loans", id: string, realSecret: string) {
    const standIns: Loose = parseEnv(readFileSync(files[name], "utf8"));
    const { LINE_CHANNEL_ACCESS_TOKEN: token, LINE_CHANNEL_SECRET: secret } = standIns;
    const call = (words: string, body?: object) => gateway.call(words, body, { authorization: `Bearer ${token}` });
    return {
      ...{ id, token, secret, call },
      push: async () => (await call("POST /v2/bot/message/push", HELLO)).status,
      webhook: async (path = `/line/${name}`, body = '{"events":[]}') =>
        (await postWebhook(gateway.webhooks + path, body, sign(realSecret, body))).status,
    };
  }
  for (const name of Object.keys(files)) await gateway.printed("stderr", new RegExp(`"${name}".*got a token`));
  return {
    ...scene,
    gateway,
    shop: channel("shop", CHANNEL_ID, SECRET),
    loans: channel("loans", LOANS.id, LOANS.secret),
  };
}

export type ChannelScene = Awaited<ReturnType<typeof channelScene>>;
