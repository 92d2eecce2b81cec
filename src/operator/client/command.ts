import { type Command, Option } from "commander";
import { durationOption, lifetimeOption, readInput, repeated } from "../../shared/command/terminal.js";
import type { Location } from "../../signer/config/location.js";
import { registerBlocks } from "../blocks/client-commands.js";
import { addChangingCommand, nextCommand } from "../command.js";
import { type Change, carryOut } from "../confirm/carry-out.js";
import type { CertificateOrder, Delivery } from "./certificates.js";
import { type GatewayChanges, listApprovedFiles } from "./gateway-fields.js";
import { withGatewayOptions } from "./option-values.js";
import { registerSet } from "./set-command.js";
import { registerViews } from "./views.js";

const CLIENT_LIFETIME = 90 * 86_400;

/** The built-in CA takes long to load, and `client revoke` must not wait for it. */
const loadIssuingCode = () => import("./clients.js");

interface OrderOptions {
  out?: string;
  csr?: string;
  validFor: number;
}

interface AddOptions extends OrderOptions, GatewayChanges, Partial<Record<"dns" | "uri" | "cn" | "rateLimit", string>> {
  channel: string[];
  maxTokenTtl?: number;
  from?: string[];
  webhooksOnly?: boolean;
}

function withOrderOptions(command: Command): Command {
  return command
    .option("--csr <file>", "certify the key in this request, so that the private key stays on the bot's host")
    .addOption(lifetimeOption(CLIENT_LIFETIME));
}

async function readOrder(out: string, { csr, validFor }: OrderOptions): Promise<CertificateOrder> {
  return { out, csr: csr === undefined ? undefined : await readInput(csr), lifetime: validFor };
}

function describeDelivery({ files, expires }: Delivery): string {
  const keepNoCopy = files.some((file) => file.endsWith(".key")) ? ", and keep no copy of the key" : "";
  return `Wrote ${files.join(", ")}, valid until ${expires}. Move them to the gateway or the bot${keepNoCopy}.`;
}

interface RenewOptions extends OrderOptions {
  out: string;
  all?: boolean;
  expiring?: number;
}

async function renewMany(location: Location, { out, validFor, expiring }: RenewOptions): Promise<Change> {
  const { renewFleet } = await import("./fleet.js");
  const { renewed, leftOut } = await renewFleet(location, { out, lifetime: validFor, within: expiring });
  const saved = [
    ...renewed.map(({ name, expires }) => `Renewed "${name}" until ${expires}.`),
    ...leftOut.map(({ name, why }) => `Left out "${name}": ${why}.`),
    renewed.length === 0
      ? "No client was renewed."
      : `Move each folder in ${out} to its bot's host, and keep no copy. \`client list\` shows which bots use them.`,
  ];
  return { data: { renewed, leftOut }, saved };
}

async function renewOne(location: Location, name: string, options: RenewOptions): Promise<Change> {
  const { renewClient } = await loadIssuingCode();
  const { remarks, ...delivery } = await renewClient(location, name, await readOrder(options.out, options));
  const saved = [
    describeDelivery(delivery),
    "Earlier certificates stay as they were. `client revoke --cert` ends one.",
  ];
  return { data: { name, ...delivery }, saved, warnings: remarks };
}

async function renew(name: string | undefined, options: RenewOptions, command: Command): Promise<void> {
  const isMany = options.all || options.expiring !== undefined;
  if (Boolean(name) === isMany) command.error("error: give one of a client's name, --all and --expiring");
  await carryOut(command, (location) => (name ? renewOne(location, name, options) : renewMany(location, options)));
}

async function add(name: string, options: AddOptions, command: Command): Promise<void> {
  const { out, channel: channels, maxTokenTtl, rateLimit, from, webhooksOnly = false } = options;
  const kind = (["dns", "uri", "cn"] as const).find((each) => options[each] !== undefined);
  if (!out && (options.csr || !kind)) {
    command.error("error: give --out, or the identity that your own PKI issues: --dns, --uri or --cn");
  }
  const given = kind && { kind, value: options[kind]?.trim() ?? "" };
  const client = { ...options, identity: given, channels, maxTokenTtl, rateLimit, from, webhooksOnly };
  const { addClient } = await loadIssuingCode();
  await carryOut(command, async (location) => {
    const order = out ? await readOrder(out, options) : undefined;
    const { identity, delivery, remarks } = await addClient(location, name, client, order);
    const added = `Added "${name}" (${identity.kind}: ${identity.value}), granted ${channels.join(", ")}.`;
    return {
      data: { name, identity: { [identity.kind]: identity.value }, ...delivery },
      saved: delivery ? [added, describeDelivery(delivery)] : [added],
      warnings: remarks,
      approvedFiles: listApprovedFiles(options),
      nextIfStopped: [
        `Next, unless it runs already, start the signer's service or run: ${nextCommand(command, "serve")}`,
      ],
    };
  });
}

export function register(program: Command): void {
  const client = program
    .command("client")
    .description("add, change, renew, revoke, remove, list and show the bots that may call");

  const adding = withOrderOptions(
    addChangingCommand(client, "add", "add a client, and issue its certificate").argument("<name>"),
  )
    .requiredOption("--channel <name...>", "the channels to grant")
    .option("--out <dir>", "where client.crt, client.key and ca.crt go; leave it out if your own PKI issues them")
    .addOption(
      new Option("--dns <name>", "identify it by this DNS name (default: <name>.internal)").conflicts(["uri", "cn"]),
    )
    .addOption(new Option("--uri <uri>", "identify it by this URI, such as a SPIFFE ID").conflicts("cn"))
    .option("--cn <name>", "identify it by this common name")
    .option("--max-token-ttl <duration>", "the longest token that it may ask for (default: 1d)", durationOption)
    .option("--rate-limit <count/window>", "how many assertions it may ask for (default: 600/1m)")
    .option("--from <network>", "a network that it may call from; repeatable", repeated)
    .option("--webhooks-only", "let it verify webhooks, and get no assertions");
  withGatewayOptions(adding).action(add);

  withOrderOptions(
    addChangingCommand(client, "renew", "issue another certificate to one client, or to many").argument("[name]"),
  )
    .requiredOption("--out <dir>", "where the files go; for many, into a folder for each client")
    .addOption(
      new Option("--all", "every enabled client, except those with a CSR or your own PKI").conflicts([
        "csr",
        "expiring",
      ]),
    )
    .addOption(
      new Option("--expiring <duration>", "like --all, but only certificates that expire within this time")
        .argParser(durationOption)
        .conflicts("csr"),
    )
    .action(renew);

  registerSet(client);
  registerBlocks(client);
  registerViews(client);
}
