import type { Command } from "commander";
import { lifetimeOption, repeated } from "../../shared/command/terminal.js";
import type { Location } from "../../signer/config/location.js";
import { addChangingCommand } from "../command.js";
import { type Change, carryOut } from "../confirm/carry-out.js";
import { renewServer, SERVER_LIFETIME } from "./rotation.js";

interface RenewOptions {
  host?: string[];
  validFor: number;
  force?: boolean;
}

async function renew(location: Location, { host, validFor, force = false }: RenewOptions): Promise<Change> {
  const renewed = await renewServer(location, { hosts: host, lifetime: validFor, force });
  const expires = new Date(renewed.expires).toISOString();
  return {
    data: { hosts: renewed.hosts, expires },
    saved: [`The server has a new certificate for ${renewed.hosts.join(", ")}, until ${expires}.`],
    remarks: renewed.remarks,
    sound: { part: "server" },
    risk: "the signer may still present its earlier certificate",
  };
}

export function register(program: Command): void {
  const server = program.command("server").description("renew the signer's own certificate");
  addChangingCommand(server, "renew", "issue a new server certificate and key from the built-in CA")
    .option("--host <name>", "a name or address that bots connect to; repeatable (default: the present ones)", repeated)
    .addOption(lifetimeOption(SERVER_LIFETIME))
    .option("--force", "continue even if some clients do not trust the present CA yet")
    .action((options: RenewOptions, command: Command) => carryOut(command, (location) => renew(location, options)));
}
