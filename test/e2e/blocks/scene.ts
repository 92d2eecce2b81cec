import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { caller, outcomeOf } from "../../support/https.js";
import { asBot, certificate, dns } from "../../support/pki.js";
import { type Bot, serve, setUp, writeAtomically } from "../../support/site.js";
import { withCommandsHere } from "./commands.js";

export const REFUSED = "403 client_not_allowed";
export const OFF = "403 channel_not_allowed";
export const REVOKE = ["client", "revoke", "order-bot"];
/** Too small to hold a description of each entry in a long list. */
export const SMALL_HEAP = { NODE_OPTIONS: "--max-old-space-size=200" };

export const ask = (signer: { url: string }, bot: Bot, channel = "shop") =>
  outcomeOf(caller(signer.url, bot).assertion({ channel }));

export const textOf = ({ config }: { config: string }) => readFileSync(config, "utf8");

export const rewrite = (site: { config: string }, before: string | RegExp, after: string) =>
  writeAtomically(site.config, textOf(site).replace(before, after));

/** `outside` has a certificate of another CA, so only a block of its identity keeps it out. */
export async function blockTemplate() {
  const site = withCommandsHere(await setUp());
  await site.ok("channel", "add", "loans", "--id", "2", "--kid", site.kid);
  const other = await site.addBot("other", ["shop", "loans"]);
  const ca = await certificate("Outside", { ca: true });
  appendFileSync(join(site.dir, "tls/ca.crt"), ca.pem);
  await site.ok("client", "add", "outside", "--channel", "shop", "--dns", "outside");
  const issueOutside = async () =>
    asBot([await certificate("bot", { issuer: ca, names: [dns("outside")] })], site.caPem());
  return { ...site, other, outside: await issueOutside(), issueOutside, copy: () => withCommandsHere(site.copy()) };
}

export type Template = Awaited<ReturnType<typeof blockTemplate>>;
export type Copy = ReturnType<Template["copy"]>;

/** A copy of the template with a running signer. */
export async function deployment(template: Template) {
  const site = template.copy();
  const first = textOf(site);
  const signer = await serve(site);
  /** Replaces signer.yaml, and resolves with the signer's status. */
  function deploy(text = first) {
    writeAtomically(site.config, text);
    return site.caughtUp();
  }
  /** Ends every block and restores signer.yaml, so that tests which change nothing else can share a signer. */
  async function reset() {
    const { blocks } = await deploy();
    await deploy(`${first}unblocked: ${JSON.stringify(blocks.map(({ id }) => id))}\n`);
    expect(await deploy()).toMatchObject({ blocks: [], faults: [] });
    return { site, signer, deploy };
  }
  return { site, signer, deploy, reset };
}

export type Deployment = Awaited<ReturnType<typeof deployment>>;
