import type { Command } from "commander";
import { renewServer, SERVER_LIFETIME } from "../../signer/admin/authority.js";
import { changing, locate } from "../location.js";
import { lifetimeOption, print, repeated } from "../terminal.js";

export function register(program: Command): void {
  const server = program.command("server").description("renew the signer's own certificate");
  changing(server, "renew", "issue a new server certificate and key from the built-in CA")
    .option("--host <name>", "a name or address that bots connect to; repeatable (default: the present ones)", repeated)
    .addOption(lifetimeOption(SERVER_LIFETIME))
    .option("--force", "continue even if some clients do not trust the present CA yet")
    .action(
      async (
        { host, validFor, force = false }: { host?: string[]; validFor: number; force?: boolean },
        command: Command,
      ) => {
        const { hosts, expires, remarks } = await renewServer(locate(command), {
          hosts: host,
          lifetime: validFor,
          force,
        });
        print(
          `The server has a new certificate for ${hosts.join(", ")}, until ${new Date(expires).toISOString()}.`,
          ...remarks,
        );
      },
    );
}
