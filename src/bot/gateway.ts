import { Argument, type Command, InvalidArgumentError, Option } from "commander";
import { isLoopback } from "../client/internal.js";
import { ADDRESS_RULE, type Address, parseAddress } from "../shared/address.js";
import { stopSignal } from "../shared/command/stop-signal.js";
import { inheritedSockets } from "../shared/service/listen.js";
import { type BotFlags, botCommand, readConnectionFlags, rethrow, withTokenOptions } from "./flags.js";
import { type ChannelFlags, readChannels } from "./gateway-channels.js";
import { readProxyFlags } from "./proxy.js";

interface Flags extends BotFlags, ChannelFlags {
  kind: "v2.1" | "stateless";
  tokenExp?: number;
  listen: Address;
  webhookListen?: Address;
  tlsCert?: string;
  tlsKey?: string;
  plainHttp?: boolean;
  samples?: string;
  ops?: Address;
}

function addressOption(text: string): Address {
  const address = parseAddress(text.trim());
  if (!address) throw new InvalidArgumentError(`Give ${ADDRESS_RULE}.`);
  return address;
}

function listOption(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

async function gateway(_: unknown, flags: Flags, command: Command): Promise<void> {
  const { kind, tokenExp, lineUrl, webhookListen, forward, tlsCert, tlsKey, plainHttp, samples, ops } = flags;
  if (!webhookListen !== !forward) command.error("error: give --webhook-listen and --forward together");
  if (!tlsCert !== !tlsKey) command.error("error: give --tls-cert and --tls-key together");
  const listen = inheritedSockets(process.env).listen ?? flags.listen;
  // A socket from systemd may be on any address.
  const isLocal = "host" in listen && isLoopback(listen.host);
  if (!tlsCert && !plainHttp && !isLocal) {
    command.error("error: off loopback, --listen needs --tls-cert and --tls-key, or else --plain-http");
  }
  const channels = readChannels(command, flags);
  const signer = readConnectionFlags(command);
  const proxy = readProxyFlags(command);
  const tls = tlsCert && tlsKey ? { cert: tlsCert, key: tlsKey } : undefined;

  const stop = stopSignal();
  const { runGateway } = await import("../gateway/gateway.js");
  const options = {
    signer,
    channels,
    kind,
    tokenExp,
    lineUrl: lineUrl || undefined,
    proxy,
    listen,
    tls,
    webhookListen,
    samples,
    ops,
  };
  await runGateway(options, stop).catch(rethrow);
}

export function register(program: Command): void {
  const channels = new Argument("[channel...]", "the name or ID of each channel");
  withTokenOptions(botCommand(program, "gateway", channels), "v2.1")
    .description("beside a bot: hold its token, and pass only its allowed calls to LINE")
    .requiredOption(
      "--bot-env <file>",
      "the bot's stand-in token and secret; made if it is missing; CHANNEL=FILE for each of several channels",
      listOption,
    )
    .addOption(
      new Option("--listen <host:port>", "listen here for the bot's calls")
        .argParser(addressOption)
        .default(addressOption("8090"), "127.0.0.1:8090"),
    )
    .option(
      "--webhook-listen <host:port>",
      "take LINE's webhooks here; with several channels, a path ends in one's name or ID",
      addressOption,
    )
    .option("--forward <url>", "the bot's own webhook URL; CHANNEL=URL with several channels", listOption)
    .option("--tls-cert <file>", "serve --listen over TLS, with this certificate")
    .option("--tls-key <file>", "that certificate's key")
    .addOption(new Option("--plain-http", "allow plain HTTP on an address other than loopback").conflicts("tlsCert"))
    .option("--samples <file>", "in a trial, append each message that would be refused; it holds customers' data")
    .option("--ops <host:port>", "serve /healthz, /readyz and /metrics here", addressOption)
    .action(gateway);
}
