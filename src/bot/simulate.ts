import { once } from "node:events";
import { type Command, InvalidArgumentError, Option } from "commander";
import { stopSignal } from "../shared/command/stop-signal.js";
import { print, printJson } from "../shared/command/terminal.js";
import { decodeSecret, decodeText } from "../shared/encoding/text.js";
import { errorCode, Failure } from "../shared/failure.js";
import { readBytes } from "../shared/files/read.js";
import { SetupError } from "../simulator/errors.js";
import { parseObject } from "../simulator/http.js";
import { type Simulator, startSimulator } from "../simulator/index.js";

interface Flags {
  listen: { host: string; port: number };
  tlsCert?: string;
  tlsKey?: string;
  channelId?: string;
  publicKey?: string;
  kid?: string;
  secretFile?: string;
  json?: boolean;
}

const DEPENDENT_FLAGS: { flag: keyof Flags; needs: keyof Flags; message: string }[] = [
  { flag: "tlsCert", needs: "tlsKey", message: "--tls-cert needs --tls-key" },
  { flag: "tlsKey", needs: "tlsCert", message: "--tls-key needs --tls-cert" },
  { flag: "publicKey", needs: "channelId", message: "--public-key needs --channel-id" },
  { flag: "secretFile", needs: "channelId", message: "--secret-file needs --channel-id" },
  { flag: "kid", needs: "publicKey", message: "--kid needs --public-key" },
];

function addressOption(text: string): Flags["listen"] {
  const [, bracketed, plain, port] = /^(?:\[(.+)\]|([^:]+)):(\d{1,5})$/.exec(text) ?? [];
  const host = bracketed ?? plain;
  if (!host || Number(port) > 65_535) throw new InvalidArgumentError("Give HOST:PORT, such as 127.0.0.1:8080.");
  return { host, port: Number(port) };
}

function readText(path: string): string {
  return decodeText(readBytes(path));
}

/** Adds the channel that the flags describe, and gives its key's kid. */
function addChannel(line: Simulator, { channelId, secretFile, publicKey, kid }: Flags): string | undefined {
  if (channelId === undefined) return undefined;
  line.addChannel({ id: channelId, secret: secretFile && decodeSecret(readBytes(secretFile), secretFile) });
  if (publicKey === undefined) return undefined;
  const jwk = parseObject(readText(publicKey));
  if (!jwk) throw new Failure(`${publicKey} is not a JWK`, "Save the output of `line-signer key public` there.");
  return line.registerKey(channelId, jwk, kid);
}

async function runUntilStopped(flags: Flags): Promise<void> {
  const stopped = once(stopSignal(), "abort");
  const tls =
    flags.tlsCert && flags.tlsKey ? { cert: readText(flags.tlsCert), key: readText(flags.tlsKey) } : undefined;
  const line = await startSimulator({ ...flags.listen, tls });
  try {
    const kid = addChannel(line, flags);
    const lines = [`Simulating LINE at ${line.url}`];
    if (kid) lines.push(`Channel ${flags.channelId} has the kid ${kid}`);
    if (flags.json) printJson({ url: line.url, channelId: flags.channelId, kid });
    else print(...lines);
    await stopped;
  } finally {
    await line.close();
  }
}

async function simulate(flags: Flags, command: Command): Promise<void> {
  for (const { flag, needs, message } of DEPENDENT_FLAGS) {
    if (flags[flag] !== undefined && flags[needs] === undefined) command.error(`error: ${message}`);
  }
  try {
    await runUntilStopped(flags);
  } catch (error) {
    if (error instanceof SetupError) throw new Failure(error.message, "See `line-signer simulate --help`.");
    const { syscall } = error as NodeJS.ErrnoException;
    if (syscall !== "listen" && syscall !== "getaddrinfo") throw error;
    const { host, port } = flags.listen;
    throw new Failure(`cannot listen on ${host}:${port} (${errorCode(error)})`, "Choose another with --listen.");
  }
}

export function register(program: Command): void {
  program
    .command("simulate")
    .description("simulate LINE's token and messaging endpoints")
    .addOption(
      new Option("--listen <host:port>", "off loopback, TLS is required; port 0 takes a free one")
        .argParser(addressOption)
        .default(addressOption("127.0.0.1:8080"), "127.0.0.1:8080"),
    )
    .option("--tls-cert <file>", "serve HTTPS with this PEM certificate")
    .option("--tls-key <file>", "the certificate's PEM key")
    .option("--channel-id <id>", "start with this channel")
    .option("--public-key <file>", "a public JWK to register for the channel")
    .option("--kid <kid>", "the kid to give that key (default: a random one)")
    .option("--secret-file <file>", "the channel's secret (default: a random one)")
    .option("--json", "print the URL and the kid as JSON")
    .action(simulate);
}
