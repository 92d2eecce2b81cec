import type { Command } from "commander";
import { subjectOf } from "../../shared/encoding/chain.js";
import { retireAuthorities, rotateAuthority } from "../../signer/admin/authority.js";
import { changing, locate, nextCommand } from "../location.js";
import { print, printToStderr } from "../terminal.js";
import { proveDenied } from "./confirmation.js";

export function register(program: Command): void {
  const ca = program.command("ca").description("replace the built-in CA, while the old one is still trusted");

  changing(ca, "rotate", "make a new CA, and trust it beside the old one").action(
    async (_: unknown, command: Command) => {
      const { name, remarks } = await rotateAuthority(locate(command));
      const steps = ["client renew --all --out DIR", "server renew", "ca retire"].map((step) =>
        nextCommand(command, step),
      );
      print(`"${name}" issues from now on. The earlier CA is still trusted.`, ...remarks);
      print(
        "Next, renew every client, install its files, and run `doctor` on each bot. Then run the other two:",
        ...steps,
      );
    },
  );

  changing(ca, "retire", "stop trusting the earlier built-in CAs")
    .option("--force", "continue even if some clients still depend on them")
    .action(async ({ force = false }: { force?: boolean }, command: Command) => {
      const { retired, kept, unread } = await retireAuthorities(locate(command), force);
      print(...retired.map((ca) => `Retired "${subjectOf(ca)}".`));
      for (const file of unread) printToStderr(`warning: ${file} cannot be read. Check that it holds no earlier CA.`);
      await proveDenied(command, { onlyBuiltInCa: kept.fingerprint256 });
      print("Copy the new ca.crt to the bots, so that they stop trusting the old CA too.");
    });
}
