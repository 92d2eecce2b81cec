/** Walks the path from a bot to LINE, and stops at the first broken link. */
import type { X509Certificate } from "node:crypto";
import type { TLSSocket } from "node:tls";
import type { Command } from "commander";
import {
  type CredentialOptions,
  describeSkew,
  fetchIdentity,
  findCertificateFlaw,
  issueToken,
  type Line,
  loadCredentials,
  NOTABLE_SKEW,
  parseLineOptions,
  Replicas,
  SignerError,
  unreachableHint,
} from "../client/internal.js";
import { connectTo, type EgressProxy, type NotConnected } from "../gateway/line/egress.js";
import { formatDuration } from "../shared/duration.js";
import { describeSubject, firstToExpire, notAfter, notBefore, peerChain } from "../shared/encoding/chain.js";
import type { IdentityReply } from "../shared/protocol.js";
import { type Checkup, runCheckup } from "./checkup.js";
import { checkStandIn } from "./doctor-stand-in.js";
import { type BotFlags, botCommand, optionalChannel, readConnectionFlags, rethrow } from "./flags.js";
import { lineOptions, readProxyFlags } from "./proxy.js";

const CA_WARNING_MS = 30 * 86_400_000;

/** A chain ends with the first of its certificates to expire. */
function describeExpiry(chain: X509Certificate[]): { words: string; isSoon: boolean } {
  const first = firstToExpire(chain);
  if (!first) return { words: "is valid", isSoon: false };
  const left = notAfter(first) - Date.now();
  const when = left > 0 ? `ends in ${formatDuration(left / 1000, 2)}` : "has ended";
  // Relative, since a SPIFFE certificate lives an hour and the built-in CA's far longer.
  const isSoon = left < (notAfter(first) - notBefore(first)) / 10;
  if (first === chain[0]) return { words: when, isSoon };
  return { words: `${when} with the CA "${describeSubject(first)}" above it`, isSoon: isSoon || left < CA_WARNING_MS };
}

function checkFiles(checkup: Checkup, options: CredentialOptions): void {
  const { certificate, chain } = loadCredentials(options);
  const flaw = findCertificateFlaw(certificate);
  if (flaw) throw flaw;
  const { words, isSoon } = describeExpiry(chain);
  const hint = isSoon ? "Have it renewed: `line-signer client renew`." : undefined;
  checkup.note("files", `The certificate matches its key, and ${words}`, hint);
}

async function checkProxy(checkup: Checkup, { origin }: Line, proxy: EgressProxy): Promise<void> {
  const socket = await connectTo(new URL(origin), proxy).catch(({ code }: NotConnected) => {
    throw new SignerError(
      "line_unreachable",
      `The proxy at ${proxy.origin} gave no way to ${origin} (${code})`,
      unreachableHint(code),
    );
  });
  socket.destroy();
  checkup.note("proxy", `${proxy.origin} opened a tunnel to ${origin}`);
}

/** The channels to try: the named one, or else all that the client is granted. */
function chooseChannels({ client, channels, assertions }: IdentityReply, wanted?: string): IdentityReply["channels"] {
  const chosen = channels.filter(({ name, channel_id }) => !wanted || wanted === name || wanted === channel_id);
  if (chosen.length === 0) {
    const granted = channels.map(({ name }) => name).join(", ") || "none";
    const hint = `It is granted: ${granted}. Correct the name, or add the channel to this client in signer.yaml.`;
    throw new SignerError("channel_not_allowed", `${client} is not granted ${wanted ?? "any channel"}`, hint);
  }
  const useless = chosen.find(({ webhooks }) => !assertions && !webhooks);
  if (!useless) return chosen;
  const problem = `${client} may only verify webhooks, and the signer has no secret for ${useless.name}`;
  throw new SignerError("secret_not_configured", problem, "Store the channel's secret in the signer.");
}

function noteClock(checkup: Checkup, skew: number, other: string, hint: string): void {
  if (Number.isNaN(skew)) checkup.note("clock", `No Date header to compare the signer's clock with ${other}`, hint);
  else if (Math.abs(skew) < NOTABLE_SKEW) checkup.note("clock", `The signer's clock is within a minute of ${other}`);
  else checkup.note("clock", `The signer's clock is ${describeSkew(skew)} ${other}`, hint);
}

async function checkReplica(
  checkup: Checkup,
  url: string,
  signer: Replicas,
  line: Line,
  wanted?: string,
): Promise<void> {
  let chain: X509Certificate[] = [];
  const readChain = (socket: TLSSocket): void => {
    chain = peerChain(socket);
  };
  const { body: identity, clockOffset } = await checkup.step("identity", () => fetchIdentity(signer, readChain));
  const { words, isSoon } = describeExpiry(chain);
  const hint = isSoon ? "Have the operator renew the signer's certificate." : undefined;
  checkup.note("tls", `${url} and this bot trust each other, and the signer's certificate ${words}`, hint);
  checkup.note("identity", `The signer knows this bot as ${identity.client}`);
  const channels = await checkup.step("grant", () => chooseChannels(identity, wanted));
  for (const { name, channel_id, webhooks } of channels) {
    const tokens = identity.assertions ? `tokens of up to ${formatDuration(identity.max_token_exp)}` : "no tokens";
    checkup.note("grant", `${name} (${channel_id}): ${tokens}, ${webhooks ? "and" : "no"} webhook verification`);
  }
  noteClock(checkup, clockOffset, "this host's", "Check the time source of both hosts.");
  if (!identity.assertions) return;
  for (const { name: channel } of channels) {
    const token = await checkup.step("exchange", () => issueToken(signer, line, { channel, kind: "stateless" }));
    noteClock(checkup, token.signerSkew, "LINE's", "Set the signer's clock before it drifts so far that LINE refuses.");
    checkup.note("exchange", `${line.origin} gave a stateless token for ${channel}`);
  }
}

async function doctor({ json, standIn }: BotFlags & { standIn?: boolean }, command: Command): Promise<void> {
  if (standIn && command.args.length > 0)
    command.error("error: --stand-in takes no channel, since the token says which");
  if (standIn) return runCheckup(json, (checkup) => checkStandIn(checkup, process.env));
  const options = readConnectionFlags(command);
  const channel = optionalChannel(command);
  const proxy = readProxyFlags(command);
  const line = parseLineOptions(lineOptions(command, proxy));
  await runCheckup(json, async (checkup) => {
    await checkup.step("files", () => checkFiles(checkup, options));
    if (proxy) await checkup.step("proxy", () => checkProxy(checkup, line, proxy));
    // One at a time, since failover would hide a broken replica.
    for (const url of options.url) {
      const signer = await checkup.step("tls", () => new Replicas(url, options, line.timeoutMs, () => {}));
      await checkReplica(checkup, url, signer, line, channel).finally(() => signer.close());
    }
  });
}

export function register(program: Command): void {
  botCommand(program, "doctor")
    .description("on a bot: test the way to each replica and on to LINE, and name the first check that fails")
    .option(
      "--stand-in",
      "instead, test this host's way to a gateway that answers as api.line.me; needs no certificate",
    )
    .action((_: unknown, flags: BotFlags, command: Command) => doctor(flags, command).catch(rethrow));
}
