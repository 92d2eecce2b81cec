/** What the commands on the bot's side share: their flags, and how the client's errors are shown. */
import { Argument, type Command, Option } from "commander";
import { SignerClient, type SignerClientOptions, SignerError } from "../client/index.js";
import {
  type CredentialOptions,
  credentialOption,
  type Line,
  parseLineOptions,
  splitUrls,
} from "../client/internal.js";
import { durationOption, printToStderr } from "../shared/command/terminal.js";
import { decodeSecret } from "../shared/encoding/text.js";
import { Failure } from "../shared/failure.js";
import { readBytes } from "../shared/files/read.js";
import { lineOptions, readProxyFlags } from "./proxy.js";

export interface BotFlags {
  url?: string[];
  cert?: string;
  key?: string;
  pfx?: string;
  passphraseFile?: string;
  ca?: string;
  channel?: string;
  lineUrl?: string;
  json?: boolean;
}

function urlsOption(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...splitUrls(text)];
}

/** An option that the variable LINE_SIGNER_<NAME> can set too. */
function envOption(name: string, value: string, description: string): Option {
  const variable = `LINE_SIGNER_${name.toUpperCase().replaceAll("-", "_")}`;
  return new Option(`--${name} <${value}>`, description).env(variable);
}

export function botCommand(
  program: Command,
  name: string,
  channel: Argument = new Argument("[channel]", "the channel's name or ID"),
): Command {
  return program
    .command(name)
    .addArgument(channel)
    .addOption(envOption("url", "url", "the signer; repeat it, or use commas, for replicas").argParser(urlsOption))
    .addOption(envOption("cert", "file", "the bot's certificate"))
    .addOption(envOption("key", "file", "the certificate's private key"))
    .addOption(envOption("pfx", "file", "a PKCS#12 bundle, in place of --cert and --key"))
    .addOption(envOption("passphrase-file", "file", "the passphrase of the bundle or the key"))
    .addOption(envOption("ca", "file", "the CA of the signer's certificate"))
    .addOption(envOption("channel", "channel", "the channel, in place of the argument"))
    .addOption(envOption("line-url", "url", "in place of https://api.line.me, for a simulator"))
    .addOption(envOption("proxy", "url", "reach LINE through this proxy: http://[USER@]HOST:PORT"))
    .addOption(envOption("proxy-password-file", "file", "that user's password; or set LINE_SIGNER_PROXY_PASSWORD"))
    .option("--json", "print JSON");
}

export function withTokenOptions(command: Command, defaultKind: "v2.1" | "stateless"): Command {
  return command
    .addOption(
      new Option("--kind <kind>", "the kind of token; LINE allows 30 valid v2.1 tokens for each channel")
        .choices(["stateless", "v2.1"])
        .default(defaultKind),
    )
    .option("--token-exp <duration>", "a v2.1 token's lifetime (default: the cap)", durationOption)
    .hook("preAction", () => {
      const { kind, tokenExp } = command.opts();
      if (tokenExp !== undefined && kind === "stateless") command.error("error: --token-exp needs --kind v2.1");
    });
}

export function optionalChannel(command: Command): string | undefined {
  const [argument] = command.args;
  const { channel } = command.optsWithGlobals<BotFlags>();
  if (argument && argument !== channel && command.getOptionValueSourceWithGlobals("channel") === "cli") {
    command.error("error: the argument and --channel name different channels");
  }
  return argument || channel || undefined;
}

export function requiredChannel(command: Command): string {
  return optionalChannel(command) ?? command.error("error: name a channel, or set LINE_SIGNER_CHANNEL");
}

/** Only a variable may hold the content in place of a path, since every user can see a flag. */
function readCredentialFlag(command: Command, part: "cert" | "key" | "pfx" | "ca", value?: string): CredentialOptions {
  if (command.getOptionValueSourceWithGlobals(part) === "env") return credentialOption(part, value);
  return { [`${part}File`]: value || undefined };
}

/** An empty variable counts as unset, as Compose and systemd leave them. */
export function readConnectionFlags(command: Command): { url: string[] } & CredentialOptions {
  const { url, cert, key, pfx, ca, passphraseFile } = command.optsWithGlobals<BotFlags>();
  if (!url?.length) command.error("error: give the signer's address with --url or LINE_SIGNER_URL");
  if (!ca) command.error("error: give the signer's CA with --ca or LINE_SIGNER_CA");
  const hasOneIdentity = pfx ? !cert && !key : cert && key;
  if (!hasOneIdentity) {
    command.error("error: give --cert and --key (LINE_SIGNER_CERT, LINE_SIGNER_KEY), or else --pfx (LINE_SIGNER_PFX)");
  }
  const passphrase = passphraseFile ? decodeSecret(readBytes(passphraseFile), passphraseFile) : undefined;
  return {
    url,
    passphrase,
    ...readCredentialFlag(command, "cert", cert),
    ...readCredentialFlag(command, "key", key),
    ...readCredentialFlag(command, "pfx", pfx),
    ...readCredentialFlag(command, "ca", ca),
  };
}

/** Gives the library's errors the form that commands print, and leaves any other as it is. */
export function toCommandError(error: unknown): unknown {
  return error instanceof SignerError ? new Failure(`${error.problem} [${error.code}]`, error.hint) : error;
}

export function rethrow(error: unknown): never {
  throw toCommandError(error);
}

export function printWarning(error: SignerError): void {
  printToStderr(`warning: ${error.problem} [${error.code}]`, `  ${error.hint}`);
}

/** Runs `use` with a client made from the flags, and closes it. */
export async function withClient(
  command: Command,
  use: (signer: SignerClient, line: Line) => Promise<void>,
  onEvent?: SignerClientOptions["onEvent"],
): Promise<void> {
  let signer: SignerClient | undefined;
  try {
    const line = lineOptions(command, readProxyFlags(command));
    signer = new SignerClient({ ...readConnectionFlags(command), ...line, onEvent });
    await use(signer, parseLineOptions(line));
  } catch (error) {
    rethrow(error);
  } finally {
    await signer?.close();
  }
}
