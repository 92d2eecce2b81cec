import { type Command, Option } from "commander";
import { formatDuration } from "../../shared/duration.js";
import type { CertificateOrder, ClientListing, Delivery } from "../../signer/admin/clients.js";
import { type Enabling, enableClient } from "../../signer/admin/enabling.js";
import { revokeClient } from "../../signer/admin/revocation.js";
import { readSettings } from "../../signer/config/settings.js";
import { currentUsage } from "../../signer/control/local-signer.js";
import { changing, locate, nextCommand } from "../location.js";
import {
  durationOption,
  lifetimeOption,
  print,
  printJson,
  printTable,
  printToStderr,
  readInput,
  repeated,
} from "../terminal.js";
import { registerChanges } from "./client-changes.js";
import { awaitLoad, proveDenied } from "./confirmation.js";
import { allowOption, hashOption } from "./option-values.js";

const CLIENT_LIFETIME = 90 * 86_400;

/** The built-in CA takes long to load, and `client revoke` must not wait for it. */
const clientAdmin = () => import("../../signer/admin/clients.js");

interface OrderOptions {
  out?: string;
  csr?: string;
  validFor: number;
  json?: boolean;
}

interface AddOptions extends OrderOptions, Partial<Record<"dns" | "uri" | "cn" | "rateLimit", string>> {
  channel: string[];
  maxTokenTtl?: number;
  from?: string[];
  webhooksOnly?: boolean;
  allow?: string[];
}

function withOrderOptions(command: Command): Command {
  return command
    .option("--csr <file>", "certify the key in this request, so that the private key stays on the bot's host")
    .addOption(lifetimeOption(CLIENT_LIFETIME))
    .option("--json", "print JSON");
}

async function orderOf(out: string, { csr, validFor }: OrderOptions): Promise<CertificateOrder> {
  return { out, csr: csr === undefined ? undefined : await readInput(csr), lifetime: validFor };
}

function describe({ files, expires }: Delivery): string[] {
  return [
    `Wrote ${files.join(", ")}. The certificate expires on ${expires}.`,
    `Move them to the bot's host${files.some((file) => file.endsWith(".key")) ? ", and keep no copy of the key here" : ""}.`,
  ];
}

interface RenewOptions extends OrderOptions {
  out: string;
  all?: boolean;
  expiring?: number;
}

async function renewMany({ out, validFor, expiring, json }: RenewOptions, command: Command): Promise<void> {
  const { renewFleet } = await import("../../signer/admin/fleet.js");
  const { renewed, leftOut } = await renewFleet(locate(command), { out, lifetime: validFor, within: expiring });
  if (json) return printJson({ renewed, leftOut });
  for (const { name, expires } of renewed) print(`Renewed "${name}" until ${expires}.`);
  for (const { name, why } of leftOut) print(`Left out "${name}": ${why}.`);
  if (renewed.length === 0) return print("No client was renewed.");
  print(`Move each folder in ${out} to its bot's host, and keep no copy. \`client list\` shows which bots use them.`);
}

async function renew(name: string | undefined, options: RenewOptions, command: Command): Promise<void> {
  const isMany = options.all || options.expiring !== undefined;
  if (!name === !isMany) command.error("error: give one of a client's name, --all and --expiring");
  if (!name) return renewMany(options, command);
  const { renewClient } = await clientAdmin();
  const { remarks, ...delivery } = await renewClient(locate(command), name, await orderOf(options.out, options));
  printToStderr(...remarks.map((remark) => `warning: ${remark}`));
  if (options.json) return printJson({ name, ...delivery });
  print(...describe(delivery), "This revokes no earlier certificate; `client revoke --cert` does.");
}

function warnOfLiveKeys(command: Command, name: string, enabling: Enabling): void {
  const { isOutside, issuedKeys, liveKeys, unread } = enabling;
  if (issuedKeys.length > 0) {
    printToStderr(`warning: "${name}" was disabled and not revoked, so its earlier certificates work again.`);
    printToStderr(
      "If one was stolen, run this now, and then enable it again:",
      nextCommand(command, `client revoke ${name}`),
    );
  }
  if (liveKeys.length > 0) {
    printToStderr(
      `warning: "${name}" used these keys, and they are not revoked. One that your own PKI certified works again:`,
    );
    for (const { keySha256, serial, lastUsed } of liveKeys)
      printToStderr(`  ${keySha256} (${lastUsed ? `serial ${serial}, last at ${lastUsed}` : "got no assertion"})`);
    printToStderr(
      "Unless a CRL lists it, revoke a stolen one now:",
      nextCommand(command, `client revoke ${name} --key-sha256 HASH`),
    );
  } else if (isOutside) {
    const found = unread ? `The audit log was not read: ${unread}.` : "This host's audit log shows no such key in use.";
    printToStderr(
      `warning: a certificate that your own PKI issued for "${name}" works again, unless it is revoked. ${found}`,
    );
  }
  if (isOutside) printToStderr(`For each replica's log, \`audit exposure --client ${name} DIR\` lists the keys.`);
}

/** A mistyped hash is revoked and confirmed like any other, and shuts nobody out. */
async function warnIfUnused(command: Command, name: string, keySha256: string): Promise<void> {
  const used = (await currentUsage(locate(command))).get(name) ?? [];
  if (used.some((each) => each.keySha256 === keySha256)) return;
  printToStderr(
    `warning: "${name}" has no such key in \`issued\`, and has not used it on this host lately. Check the hash with:`,
    nextCommand(command, `audit exposure --client ${name}`),
  );
}

export function register(program: Command): void {
  const client = program
    .command("client")
    .description("add, change, renew, revoke, remove and list the bots that may call");

  withOrderOptions(changing(client, "add", "add a client, and issue its certificate").argument("<name>"))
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
    .option("--webhooks-only", "let it verify webhooks, and get no assertions")
    .option("--allow <group,...>", "the calls that its gateway passes on (default: reply,profile,content)", allowOption)
    .action(async (name: string, options: AddOptions, command: Command) => {
      const { out, channel: channels, maxTokenTtl, rateLimit, from, webhooksOnly = false } = options;
      const kind = (["dns", "uri", "cn"] as const).find((each) => options[each] !== undefined);
      if (!out && (options.csr || !kind))
        command.error("error: give --out, or the identity that your own PKI issues: --dns, --uri or --cn");
      const { addClient } = await clientAdmin();
      const { identity, delivery, remarks } = await addClient(
        locate(command),
        name,
        {
          identity: kind && { kind, value: options[kind]?.trim() ?? "" },
          channels,
          maxTokenTtl,
          rateLimit,
          from,
          webhooksOnly,
          allow: options.allow,
        },
        out ? await orderOf(out, options) : undefined,
      );
      printToStderr(...remarks.map((remark) => `warning: ${remark}`));
      if (options.json) return printJson({ name, identity: { [identity.kind]: identity.value }, ...delivery });
      print(
        `Added "${name}" (${identity.kind}: ${identity.value}), granted ${channels.join(", ")}.`,
        ...(delivery ? describe(delivery) : []),
      );
      print("Next, unless the signer is running already:", nextCommand(command, "serve"));
    });

  withOrderOptions(changing(client, "renew", "issue another certificate to one client, or to many").argument("[name]"))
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

  registerChanges(client);

  // Left alone, commander would suggest `enable` for this word.
  client
    .command("disable", { hidden: true })
    .allowExcessArguments()
    .action((_: unknown, command: Command) => command.error("error: to shut a client out, run `client revoke NAME`"));

  changing(client, "revoke", "shut out a whole client, or one certificate's key")
    .argument("<name>")
    .option("--cert <file>", "only this certificate's key")
    .addOption(new Option("--key-sha256 <hex>", "only the key with this hash").argParser(hashOption).conflicts("cert"))
    .action(async (name: string, { cert, keySha256 }: { cert?: string; keySha256?: string }, command: Command) => {
      const location = locate(command);
      const only =
        cert === undefined ? (keySha256 ? { keySha256 } : undefined) : { certificate: await readInput(cert) };
      const { keys, issuedKeys, denial, warnings } = await revokeClient(location, name, only);
      printToStderr(...warnings.map((warning) => `warning: ${warning}`));
      print(...(only ? [] : [`Disabled "${name}".`]), ...keys.map((key) => `Revoked the key ${key}.`));
      await proveDenied(command, denial);
      if (keySha256 && !issuedKeys.includes(keySha256)) await warnIfUnused(command, name, keySha256);
      print(
        "Its gateway, if it has one, stops within 5 seconds. Tokens that it already has still work. To see until when:",
        nextCommand(command, `audit exposure --client ${name}`),
      );
    });

  changing(client, "enable", "let a disabled client back in; what was revoked stays revoked")
    .argument("<name>")
    .action(async (name: string, _: unknown, command: Command) => {
      warnOfLiveKeys(command, name, await enableClient(locate(command), name));
      await awaitLoad(command);
      print(`Enabled "${name}". Next, give it a new certificate, from your own PKI or with:`);
      print(nextCommand(command, `client renew ${name} --out DIR`));
    });

  client
    .command("list")
    .description("show each client's grants and expiry")
    .option("--json", "print JSON")
    .action(async ({ json }: { json?: boolean }, command: Command) => {
      const { listClients } = await clientAdmin();
      const clients = listClients(await readSettings(locate(command).config), await currentUsage(locate(command)));
      if (json) return printJson(clients);
      const expiry = (at: string | null): string =>
        at ? `${at.slice(0, 10)}${Date.parse(at) < Date.now() ? " (expired)" : ""}` : "-";
      const use = (inUse: ClientListing["inUse"]): string => {
        if (!inUse) return "none seen here";
        return `${inUse.isLatest ? "its latest" : "an OLDER one"}, until ${expiry(inUse.expires)}`;
      };
      printTable(
        ["CLIENT", "IDENTITY", "CHANNELS", "TOKEN CAP", "STATE", "EXPIRES", "THE BOT USES"],
        clients.map(({ name, identity, channels, maxTokenTtl, state, expires, inUse }) => [
          name,
          Object.entries(identity).flat().join(":"),
          channels.join(","),
          formatDuration(maxTokenTtl),
          state,
          expiry(expires),
          use(inUse),
        ]),
      );
    });
}
