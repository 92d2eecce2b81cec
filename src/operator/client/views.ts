/** `client list` and `client show`. Both give what is in force on this host: signer.yaml, less the open blocks. */
import type { Command } from "commander";
import { describeClient } from "../../auditor/output/permissions.js";
import { print, printJson, printTable } from "../../shared/command/terminal.js";
import { formatDuration } from "../../shared/duration.js";
import type { ClientSettings, Settings } from "../../signer/config/schema.js";
import { readSettings } from "../../signer/config/settings.js";
import {
  certificateExpiry,
  currentCertificates,
  isSameCertificate,
  type UsedCertificate,
} from "../../signer/ops/in-use.js";
import { locate } from "../command.js";
import { readHostMemory, settingsInForce } from "../confirm/host.js";
import { existing } from "../edit/names.js";

interface ClientListing {
  name: string;
  identity: Record<string, string>;
  channels: string[];
  state: "enabled" | "webhooks only" | "disabled";
  maxTokenTtl: number;
  /** Its calls at LINE. Null if it has no gateway rules, so that its own token can make any. */
  allow: string[] | null;
  /** Of the latest certificate from the built-in CA that is not revoked. */
  expires: string | null;
  /** The one that the bot last used on this host's signer, and that is not revoked. */
  inUse: { keySha256: string; expires: string; isLatest: boolean } | null;
  certificates: { keySha256: string; expires: string; revoked: boolean }[];
}

/** The settings in force, and a listing for each of their clients. */
async function readClients(command: Command): Promise<{ inForce: Settings; listings: ClientListing[] }> {
  const location = locate(command);
  const written = await readSettings(location.config);
  const host = await readHostMemory(location);
  const inForce = settingsInForce(host, written);
  const revoked = new Set(inForce.revokedKeys);
  const listings = [...inForce.clients].map(([name, client]) => toListing(name, client, host.usage.get(name), revoked));
  return { inForce, listings };
}

function toListing(
  name: string,
  client: ClientSettings,
  seen: UsedCertificate[] | undefined,
  revoked: Set<string>,
): ClientListing {
  const { identity, channels, disabled, assertions, maxTokenTtl, issued } = client;
  const { latest, used } = currentCertificates(client, seen, revoked);
  const describe = (certificate: UsedCertificate) => ({
    keySha256: certificate.keySha256,
    expires: new Date(certificateExpiry(certificate)).toISOString(),
  });
  const stateIfEnabled = assertions ? "enabled" : "webhooks only";
  return {
    name,
    identity: { [identity.kind]: identity.value },
    channels,
    state: disabled ? "disabled" : stateIfEnabled,
    maxTokenTtl,
    allow: assertions ? (client.gateway?.allow ?? null) : [],
    expires: latest ? describe(latest).expires : null,
    inUse: used ? { ...describe(used), isLatest: !latest || isSameCertificate(used, latest) } : null,
    certificates: issued.map((each) => ({ ...describe(each), revoked: revoked.has(each.keySha256) })),
  };
}

function expiryInWords(at: string | null): string {
  if (!at) return "-";
  const day = at.slice(0, 10);
  return Date.parse(at) < Date.now() ? `${day} (expired)` : day;
}

function useInWords({ inUse }: ClientListing): string {
  if (!inUse) return "none seen here";
  return `${inUse.isLatest ? "its latest" : "an OLDER one"}, until ${expiryInWords(inUse.expires)}`;
}

async function list({ json }: { json?: boolean }, command: Command): Promise<void> {
  const { listings } = await readClients(command);
  if (json) return printJson(listings);
  printTable(
    ["CLIENT", "IDENTITY", "CHANNELS", "TOKEN CAP", "STATE", "EXPIRES", "THE BOT USES", "ALLOW"],
    listings.map((client) => [
      client.name,
      Object.entries(client.identity).flat().join(":"),
      client.channels.join(","),
      formatDuration(client.maxTokenTtl),
      client.state,
      expiryInWords(client.expires),
      useInWords(client),
      client.allow ? client.allow.join(",") || "none" : "ANY call, broadcast too (no gateway rules)",
    ]),
  );
}

async function show(name: string, { json }: { json?: boolean }, command: Command): Promise<void> {
  const { listings, inForce } = await readClients(command);
  const { issued: _, ...settings } = existing("client", inForce.clients, name);
  const listing = listings.find((each) => each.name === name) as ClientListing;
  const disabledChannels = settings.channels.filter((channel) => inForce.channels.get(channel)?.disabled);
  if (json) return printJson({ ...settings, ...listing, disabledChannels });
  const latest = listing.expires
    ? `the latest expires ${expiryInWords(listing.expires)}`
    : "no unrevoked one from the built-in CA";
  const rows = [
    ["State", listing.state === "disabled" ? "DISABLED, so none of this applies now" : listing.state],
    ...describeClient(settings),
    ...(disabledChannels.length > 0 ? [["Disabled", `the channel ${disabledChannels.join(", ")}`]] : []),
    ["Certificate", `${latest}; in use: ${useInWords(listing)}`],
  ];
  print(name, ...rows.map(([label = "", text]) => `  ${label.padEnd(16)}${text}`));
  if (settings.gateway) {
    print(
      "Only a gateway applies its calls, links, contacts, messages and limits. Do not give the bot its certificate.",
    );
  }
}

export function registerViews(client: Command): void {
  client
    .command("list")
    .description("show each client's grants, calls and expiry")
    .option("--json", "print JSON")
    .action(list);
  client
    .command("show")
    .description("show all that one client may do")
    .argument("<name>")
    .option("--json", "print JSON")
    .action(show);
}
