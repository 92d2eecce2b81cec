import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { caller, outcomeOf } from "../../support/https.js";
import { asBot, certificate, dns } from "../../support/pki.js";
import { type Bot, setUp, writeAtomically } from "../../support/site.js";

export const REFUSED = "403 client_not_allowed";
export const OFF = "403 channel_not_allowed";
export const REVOKE = ["client", "revoke", "order-bot"];

export const ask = (signer: { url: string }, bot: Bot, channel = "shop") =>
  outcomeOf(caller(signer.url, bot).assertion({ channel }));

export const textOf = ({ config }: { config: string }) => readFileSync(config, "utf8");

export const rewrite = (site: { config: string }, before: string | RegExp, after: string) =>
  writeAtomically(site.config, textOf(site).replace(before, after));

/** `outside` has a certificate of another CA, so only a block of its identity keeps it out. */
export async function blockTemplate() {
  const site = await setUp();
  await site.ok("channel", "add", "loans", "--id", "2", "--kid", site.kid);
  const other = await site.addBot("other", ["shop", "loans"]);
  const ca = await certificate("Outside", { ca: true });
  appendFileSync(join(site.dir, "tls/ca.crt"), ca.pem);
  await site.ok("client", "add", "outside", "--channel", "shop", "--dns", "outside");
  const outside = asBot([await certificate("bot", { issuer: ca, names: [dns("outside")] })], site.caPem());
  return { ...site, other, outside };
}

export type Template = Awaited<ReturnType<typeof blockTemplate>>;
