import type { Command } from "commander";
import { revokeToken, type SignerClient, type SignerEvent, type TokenStatus, verifyToken } from "../client/index.js";
import { stopSignal } from "../shared/command/stop-signal.js";
import { print, printJson, printToStderr, readInput } from "../shared/command/terminal.js";
import { formatDuration } from "../shared/duration.js";
import { decodeSecret } from "../shared/encoding/text.js";
import { Failure } from "../shared/failure.js";
import { CHANNEL_SECRET_SHAPE } from "../shared/protocol.js";
import {
  type BotFlags,
  botCommand,
  printWarning,
  requiredChannel,
  rethrow,
  withClient,
  withTokenOptions,
} from "./flags.js";
import { lineOptions, readProxyFlags } from "./proxy.js";
import { checkTokenFile, watchTokenFile, writeToken } from "./token-file.js";

interface IssueFlags extends BotFlags {
  kind: "v2.1" | "stateless";
  tokenExp?: number;
  out?: string;
  watch?: boolean;
}

type Renewal = Extract<SignerEvent, { type: "renewed" }>;

function printEvent(event: SignerEvent, { watch, hasHadToken }: { watch?: boolean; hasHadToken: boolean }): void {
  if (event.type === "renewed") {
    if (!watch) return;
    printToStderr(`Got a ${event.kind} token for ${event.channel}, valid for ${formatDuration(event.expiresIn)}.`);
  } else if (event.type === "fallback") {
    printWarning(event.error);
    printToStderr("  Taking a stateless token instead.");
  } else if (hasHadToken || event.type === "certificate_expiring") {
    // A failure before the first token ends the command, and is shown then.
    printWarning(event.error);
  }
}

async function issue(_: unknown, { kind, tokenExp, out, watch, json }: IssueFlags, command: Command): Promise<void> {
  if (watch && !out) command.error("error: --watch needs --out");
  const channel = requiredChannel(command);
  if (out) checkTokenFile(out, command.opts().passphraseFile);
  const stop = watch ? stopSignal() : undefined;
  let renewal: Renewal | undefined;

  function onEvent(event: SignerEvent): void {
    if (event.type === "renewed") renewal = event;
    printEvent(event, { watch, hasHadToken: renewal !== undefined });
  }

  async function deliverToken(signer: SignerClient): Promise<void> {
    const tokens = signer.tokens(channel, { kind, tokenExp });
    const token = await tokens.get();
    if (out) writeToken(out, token);
    const where = out ? { file: out } : { access_token: token };
    if (json) printJson({ ...where, kind: renewal?.kind, expires_in: renewal?.expiresIn, key_id: renewal?.keyId });
    else if (!out) print(token);
    if (out && stop) await watchTokenFile(out, tokens, stop);
  }

  await withClient(command, deliverToken, onEvent);
}

async function readSecret(path: string | undefined): Promise<string> {
  const { bytes, name } = await readInput(path);
  return decodeSecret(bytes, name);
}

/** A stray argument is most likely the token itself, so the message does not repeat it. */
async function readToken(command: Command): Promise<string> {
  const { tokenFile } = command.opts();
  if (command.args.length > 0 || (tokenFile === undefined && process.stdin.isTTY)) {
    command.error("error: pipe the token to standard input, or give --token-file");
  }
  const token = await readSecret(tokenFile);
  if (CHANNEL_SECRET_SHAPE.test(token)) {
    throw new Failure("that looks like a channel secret, not a token", "Check which file holds which.");
  }
  return token;
}

function describeValidToken(status: Extract<TokenStatus, { valid: true }>): string {
  if (status.kind === "stateless") return "Valid: a stateless token, which ends within 15 minutes.";
  return `Valid: a ${status.kind} token of channel ${status.channelId}, for ${formatDuration(status.expiresIn, 2)}.`;
}

async function verify(_: unknown, command: Command): Promise<void> {
  const line = lineOptions(command, readProxyFlags(command));
  const { json } = command.optsWithGlobals<BotFlags>();
  const status = await verifyToken(await readToken(command), line).catch(rethrow);
  if (json) printJson(status);
  if (!status.valid) {
    throw new Failure("LINE does not accept this token", "It has expired, was revoked or is mistyped.");
  }
  if (!json) print(describeValidToken(status));
}

async function revoke(flags: { tokenFile?: string; secretFile?: string }, command: Command): Promise<void> {
  const line = lineOptions(command, readProxyFlags(command));
  const { json } = command.optsWithGlobals<BotFlags>();
  if (flags.secretFile === "-" && (flags.tokenFile ?? "-") === "-") {
    command.error("error: standard input can give the token or the secret, not both");
  }
  const token = await readToken(command);
  const channelSecret = flags.secretFile === undefined ? undefined : await readSecret(flags.secretFile);
  const revoked = await revokeToken(token, { ...line, channelSecret }).catch(rethrow);
  if (json) printJson({ revoked });
  else print(revoked ? "Revoked." : "Nothing to revoke: LINE does not accept this token. Check that it is whole.");
}

function list(_: unknown, __: unknown, command: Command): Promise<void> {
  const channel = requiredChannel(command);
  return withClient(command, async (signer) => {
    const kids = await signer.tokenKeyIds(channel);
    if (command.optsWithGlobals<BotFlags>().json) return printJson({ kids });
    print(...kids);
    printToStderr(`${kids.length} of 30 v2.1 tokens are in use.`);
  });
}

export function register(program: Command): void {
  const token = withTokenOptions(botCommand(program, "token"), "stateless")
    .description("on a bot: print a channel access token, or keep one in a file")
    .option("--out <file>", "write the token to this file, with mode 0600")
    .option("--watch", "keep running, and keep that file fresh")
    .hook("preSubcommand", (parent, child) => {
      if (["kind", "tokenExp", "out", "watch"].some((name) => parent.getOptionValueSource(name) === "cli")) {
        child.error(`error: --kind, --token-exp, --out and --watch do not apply to \`token ${child.name()}\``);
      }
    })
    .action(issue);
  const takingToken = (name: string): Command =>
    token.command(name).option("--token-file <file>", "the token (default: standard input)").allowExcessArguments();

  takingToken("verify").description("ask LINE whether a token of any kind is valid; exits 1 if not").action(verify);
  token.command("list [channel]").description("list the key IDs of the channel's valid v2.1 tokens").action(list);
  takingToken("revoke")
    .description("revoke a v2.1, long-lived or short-lived token")
    .option("--secret-file <file>", "the channel secret, for a v2.1 token; - for standard input")
    .action(revoke);
}
