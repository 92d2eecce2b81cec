import type { Command } from "commander";
import { subjectOf } from "../../shared/encoding/chain.js";
import { changing, nextCommand } from "../command.js";
import { carryOut, STILL_SERVED } from "../confirm/carry-out.js";
import { retireAuthorities, rotateAuthority } from "./rotation.js";

export function register(program: Command): void {
  const ca = program.command("ca").description("replace the built-in CA, while the old one is still trusted");

  changing(ca, "rotate", "make a new CA, and trust it beside the old one").action((_: unknown, command: Command) =>
    carryOut(command, async (location) => {
      const { name, remarks } = await rotateAuthority(location);
      const steps = ["client renew --all --out DIR", "server renew", "ca retire"].map((step) =>
        nextCommand(command, step),
      );
      return {
        data: { name },
        saved: [`"${name}" issues from now on. The earlier CA is still trusted.`],
        remarks,
        sound: { part: "ca" },
        next: [
          "Next, renew every client, install its files, and run `doctor` on each bot. Then run the other two:",
          ...steps,
        ],
      };
    }),
  );

  changing(ca, "retire", "stop trusting the earlier built-in CAs")
    .option("--force", "continue even if some clients still depend on them")
    .action(({ force = false }: { force?: boolean }, command: Command) =>
      carryOut(command, async (location) => {
        const { retired, kept, unread } = await retireAuthorities(location, force);
        const names = retired.map(subjectOf);
        return {
          data: { retired: names },
          saved: names.map((name) => `Retired "${name}".`),
          warnings: unread.map((file) => `${file} cannot be read. Check that it holds no earlier CA.`),
          denial: { onlyBuiltInCa: kept.fingerprint256 },
          risk: STILL_SERVED,
          next: ["Copy the new ca.crt to the bots, so that they stop trusting the old CA too."],
        };
      }),
    );
}
