import { type Command, InvalidArgumentError, Option } from "commander";
import { isLoopback } from "../client/internal.js";
import { ADDRESS_RULE, type Address, parseAddress } from "../shared/address.js";
import { stopSignal } from "../shared/command/stop-signal.js";
import { type BotFlags, botCommand, readConnectionFlags, requiredChannel, rethrow, withTokenOptions } from "./flags.js";
import { readProxyFlags } from "./proxy.js";

interface Flags extends BotFlags {
  kind: "v2.1" | "stateless";
  tokenExp?: number;
  listen: Address;
  botEnv: string;
  webhookListen?: Address;
  forward?: URL;
  tlsCert?: string;
  tlsKey?: string;
  plainHttp?: boolean;
  ops?: Address;
}

function addressOption(text: string): Address {
  const address = parseAddress(text.trim());
  if (!address) throw new InvalidArgumentError(`Give ${ADDRESS_RULE}.`);
  return address;
}

function urlOption(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol)) return url;
  throw new InvalidArgumentError("Give the bot's own webhook URL, such as http://127.0.0.1:3000/callback.");
}

async function gateway(_: unknown, flags: Flags, command: Command): Promise<void> {
  const { kind, tokenExp, lineUrl, botEnv, listen, webhookListen, forward, tlsCert, tlsKey, plainHttp, ops } = flags;
  if (!webhookListen !== !forward) command.error("error: give --webhook-listen and --forward together");
  if (!tlsCert !== !tlsKey) command.error("error: give --tls-cert and --tls-key together");
  if (!tlsCert && !plainHttp && !isLoopback(listen.host)) {
    command.error("error: off loopback, --listen needs --tls-cert and --tls-key, or else --plain-http");
  }
  const channel = requiredChannel(command);
  const signer = readConnectionFlags(command);
  const proxy = readProxyFlags(command);
  const tls = tlsCert && tlsKey ? { cert: tlsCert, key: tlsKey } : undefined;
  const webhooks = webhookListen && forward && { listen: webhookListen, forward };

  const stop = stopSignal();
  const { runGateway } = await import("../gateway/gateway.js");
  const options = {
    signer,
    channel,
    kind,
    tokenExp,
    lineUrl: lineUrl || undefined,
    proxy,
    botEnv,
    listen,
    tls,
    webhooks,
    ops,
  };
  await runGateway(options, stop).catch(rethrow);
}

export function register(program: Command): void {
  withTokenOptions(botCommand(program, "gateway"), "v2.1")
    .description("beside a bot: hold its token, and pass only its allowed calls to LINE")
    .requiredOption("--bot-env <file>", "the bot's stand-in token and secret; made if it is missing")
    .addOption(
      new Option("--listen <host:port>", "listen here for the bot's calls")
        .argParser(addressOption)
        .default(addressOption("8090"), "127.0.0.1:8090"),
    )
    .option("--webhook-listen <host:port>", "take LINE's webhooks here, on any path", addressOption)
    .option("--forward <url>", "the bot's own webhook URL", urlOption)
    .option("--tls-cert <file>", "serve --listen over TLS, with this certificate")
    .option("--tls-key <file>", "that certificate's key")
    .addOption(new Option("--plain-http", "allow plain HTTP on an address other than loopback").conflicts("tlsCert"))
    .option("--ops <host:port>", "serve /healthz, /readyz and /metrics here", addressOption)
    .action(gateway);
}
