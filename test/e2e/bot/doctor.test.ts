import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { addChannel } from "../../../src/operator/channel/channels.js";
import { addBotWith, realSigner, saved, variablesOf } from "../../client/real-signer.js";
import { answering } from "../../client/scene.js";
import { faults } from "../../support/faults.js";
import { asBot, certificate, DAY } from "../../support/pki.js";
import { CHANNEL_ID, KID } from "../../support/site.js";

const { site, running, prepared, scene } = await realSigner(async (site) => {
  await addChannel(site, "new", "3000000003", {});
  return {
    disabled: await addBotWith(site, "disabled", { disabled: true }),
    receiver: await addBotWith(site, "receiver", { assertions: false }, ["shop", "bank"]),
    early: await addBotWith(site, "early", {}, ["new"]),
  };
});

type Scene = Awaited<ReturnType<typeof scene>>;

const stranger = await certificate("stranger CA", { ca: true });
const issued = async (until?: number) =>
  variablesOf(asBot([await certificate("bot", { issuer: stranger, until })], readFileSync(site.bot.caFile)));

test("with all in order it passes every link, for every granted channel, and uses up no v2.1 token", async () => {
  const { command, signer } = await scene();
  const { code, stdout, stderr } = await command(["doctor"], { env: { LINE_SIGNER_CHANNEL: "" } });
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  const links = stdout.split("\n").map((line) => /^ok +(\w+)/.exec(line)?.[1] ?? line);
  expect(links.join(" ")).toBe("files tls identity grant grant clock clock exchange clock exchange ");
  expect(stdout).toContain(`shop (${CHANNEL_ID}): tokens of up to 1d, and webhook verification`);
  expect(await signer.tokenKeyIds("shop")).toEqual([]);
});

test.each<[string, string, RegExp, (scene: Scene) => unknown]>([
  ["files", "invalid_credentials", /not the key of/, () => ({ LINE_SIGNER_KEY: saved("key", stranger.keyPem) })],
  ["files", "invalid_credentials", /expired on.*client renew/s, () => issued(Date.now() - DAY)],
  ["tls", "signer_untrusted", /Give the CA/, () => ({ LINE_SIGNER_CA: saved("ca", stranger.pem) })],
  ["tls", "certificate_refused", /CA that the signer does not trust/, () => issued()],
  [
    "tls",
    "signer_unreachable",
    /`listen` address/,
    () => ({ LINE_SIGNER_URL: `${running.url},${running.opsUrl.replace("http", "https")}` }),
  ],
  ["identity", "client_not_allowed", /audit log/, () => variablesOf(prepared.disabled)],
  ["grant", "channel_not_allowed", /It is granted: shop, bank/, () => ({ LINE_SIGNER_CHANNEL: "other" })],
  [
    "grant",
    "secret_not_configured",
    /no secret for bank/,
    () => ({ ...variablesOf(prepared.receiver), LINE_SIGNER_CHANNEL: "bank" }),
  ],
  ["clock", "clock_skew", /16 minutes behind LINE's/, ({ line }) => line.advanceClock(960)],
  ["exchange", "key_unavailable", /key activate/, () => ({ ...variablesOf(prepared.early), LINE_SIGNER_CHANNEL: "" })],
  ["exchange", "kid_not_registered", /LINE's console/, ({ line }) => line.deleteKey(CHANNEL_ID, KID)],
  ["exchange", "line_bad_reply", /proxy/, async () => ({ LINE_SIGNER_LINE_URL: await answering(403, "<html>") })],
])("it names the broken link %s for %s", async (link, code, mend, arrange) => {
  const now = await scene();
  const result = await now.command(["doctor", "--json"], { env: { ...(await arrange(now)) } });
  const { ok, findings } = JSON.parse(result.stdout);
  expect([result.code, ok]).toEqual([1, false]);
  expect(findings.at(-1)).toMatchObject({ link, result: "failed", code });
  expect(result.stderr).toContain(`the ${link} check failed`);
  expect(result.stderr).toMatch(mend);
});

test("it warns of clocks that drift and a certificate near its end, while tokens still come", async () => {
  const { command, line } = await scene();
  const clock = faults();
  clock.set({ clock: 85 * 86_400 * 1000 });
  line.advanceClock(300);
  const { code, stdout } = await command(["doctor"], { env: clock.env });
  expect(code).toBe(0);
  expect(stdout.match(/^warning.*/gm)).toEqual([
    expect.stringMatching(/files .*ends in [45]d/),
    expect.stringMatching(/clock .*behind this host's/),
    expect.stringMatching(/clock .*5 minutes behind LINE's/),
  ]);
});

test("a client that only verifies webhooks passes with no exchange", async () => {
  const { command } = await scene();
  const { code, stdout } = await command(["doctor"], { env: variablesOf(prepared.receiver) });
  expect(code).toBe(0);
  expect(stdout).toContain("no tokens, and webhook verification");
  expect(stdout).not.toContain("exchange");
});
