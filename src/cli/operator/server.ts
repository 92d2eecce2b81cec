import type { Command } from "commander";
import { renewServer, SERVER_LIFETIME } from "../../signer/admin/authority.js";
import { changing } from "../location.js";
import { lifetimeOption, repeated } from "../terminal.js";
import { carryOut } from "./carry-out.js";

export function register(program: Command): void {
  const server = program.command("server").description("renew the signer's own certificate");
  changing(server, "renew", "issue a new server certificate and key from the built-in CA")
    .option("--host <name>", "a name or address that bots connect to; repeatable (default: the present ones)", repeated)
    .addOption(lifetimeOption(SERVER_LIFETIME))
    .option("--force", "continue even if some clients do not trust the present CA yet")
    .action(
      ({ host, validFor, force = false }: { host?: string[]; validFor: number; force?: boolean }, command: Command) =>
        carryOut(command, async (location) => {
          const { hosts, remarks, ...renewed } = await renewServer(location, {
            hosts: host,
            lifetime: validFor,
            force,
          });
          const expires = new Date(renewed.expires).toISOString();
          return {
            data: { hosts, expires },
            saved: [`The server has a new certificate for ${hosts.join(", ")}, until ${expires}.`],
            remarks,
            sound: { part: "server" },
            risk: "the signer may still present its earlier certificate",
          };
        }),
    );
}
