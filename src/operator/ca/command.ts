import type { Command } from "commander";
import { describeSubject } from "../../shared/encoding/chain.js";
import type { Location } from "../../signer/config/location.js";
import { addChangingCommand, nextCommand } from "../command.js";
import { type Change, carryOut, STILL_SERVED } from "../confirm/carry-out.js";
import { retireAuthorities, rotateAuthority } from "./rotation.js";

async function rotate(location: Location, command: Command): Promise<Change> {
  const { name, remarks } = await rotateAuthority(location);
  return {
    data: { name },
    saved: [`"${name}" issues from now on. The earlier CA is still trusted.`],
    remarks,
    sound: { part: "ca" },
    next: [
      "Next, renew every client, install its files, and run `doctor` on each bot. Then run the other two:",
      `  ${nextCommand(command, "client renew --all --out DIR")}`,
      `  ${nextCommand(command, "server renew")}`,
      `  ${nextCommand(command, "ca retire")}`,
    ],
  };
}

async function retire(location: Location, force: boolean): Promise<Change> {
  const { retired, kept, unread } = await retireAuthorities(location, force);
  const names = retired.map(describeSubject);
  return {
    data: { retired: names },
    saved: names.map((name) => `Retired "${name}".`),
    warnings: unread.map((file) => `${file} cannot be read. Check that it holds no earlier CA.`),
    denial: { onlyBuiltInCa: kept.fingerprint256 },
    risk: STILL_SERVED,
    next: ["Copy the new ca.crt to the bots, so that they stop trusting the old CA too."],
  };
}

export function register(program: Command): void {
  const ca = program.command("ca").description("replace the built-in CA, while the old one is still trusted");

  addChangingCommand(ca, "rotate", "make a new CA, and trust it beside the old one").action(
    (_: unknown, command: Command) => carryOut(command, (location) => rotate(location, command)),
  );

  addChangingCommand(ca, "retire", "stop trusting the earlier built-in CAs")
    .option("--force", "continue even if some clients still depend on them")
    .action(({ force = false }: { force?: boolean }, command: Command) =>
      carryOut(command, (location) => retire(location, force)),
    );
}
