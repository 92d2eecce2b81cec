/** `client list` and `client show`. Both give what is in force on this host: signer.yaml, less the open blocks. */
import type { Command } from "commander";
import { describeClient } from "../../auditor/output/permissions.js";
import { print, printJson, printTable } from "../../shared/command/terminal.js";
import { formatDuration } from "../../shared/duration.js";
import { readSettings } from "../../signer/config/settings.js";
import { locate } from "../command.js";
import { inForceOn, thisHost } from "../confirm/host.js";
import { existing } from "../edit/names.js";
import type { ClientListing } from "./clients.js";

const expiry = (at: string | null): string =>
  at ? `${at.slice(0, 10)}${Date.parse(at) < Date.now() ? " (expired)" : ""}` : "-";

function use({ inUse }: ClientListing): string {
  if (!inUse) return "none seen here";
  return `${inUse.isLatest ? "its latest" : "an OLDER one"}, until ${expiry(inUse.expires)}`;
}

async function clientsOf(command: Command) {
  const { listClients } = await import("./clients.js");
  const location = locate(command);
  const [written, host] = [await readSettings(location.config), await thisHost(location)];
  return { listings: listClients(written, host), inForce: inForceOn(host, written) };
}

async function list({ json }: { json?: boolean }, command: Command): Promise<void> {
  const { listings } = await clientsOf(command);
  if (json) return printJson(listings);
  printTable(
    ["CLIENT", "IDENTITY", "CHANNELS", "TOKEN CAP", "STATE", "EXPIRES", "THE BOT USES", "ALLOW"],
    listings.map((client) => [
      client.name,
      Object.entries(client.identity).flat().join(":"),
      client.channels.join(","),
      formatDuration(client.maxTokenTtl),
      client.state,
      expiry(client.expires),
      use(client),
      client.allow ? client.allow.join(",") || "none" : "ANY call, broadcast too (no gateway rules)",
    ]),
  );
}

async function show(name: string, { json }: { json?: boolean }, command: Command): Promise<void> {
  const { listings, inForce } = await clientsOf(command);
  const { issued: _, ...settings } = existing("client", inForce.clients, name);
  const listing = listings.find((each) => each.name === name) as ClientListing;
  const disabledChannels = settings.channels.filter((channel) => inForce.channels.get(channel)?.disabled);
  if (json) return printJson({ ...settings, ...listing, disabledChannels });
  const latest = listing.expires
    ? `the latest expires ${expiry(listing.expires)}`
    : "no unrevoked one from the built-in CA";
  const rows = [
    ["State", listing.state === "disabled" ? "DISABLED, so none of this applies now" : listing.state],
    ...describeClient(settings),
    ...(disabledChannels.length > 0 ? [["Disabled", `the channel ${disabledChannels.join(", ")}`]] : []),
    ["Certificate", `${latest}; in use: ${use(listing)}`],
  ];
  print(name, ...rows.map(([label = "", text]) => `  ${label.padEnd(16)}${text}`));
  if (settings.gateway)
    print("Only a gateway applies its calls, links, messages and limits. Do not give the bot its certificate.");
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
