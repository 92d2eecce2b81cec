import type { Command } from "commander";
import { rotateSeal } from "../admin/seal.js";
import { locate } from "./location.js";
import { print, tell } from "./terminal.js";

export function register(program: Command): void {
  program
    .command("seal")
    .description("rotate the seal key")
    .command("rotate")
    .description("make a new seal key and reseal every file with it")
    .action(async (_: unknown, command: Command) => {
      const { sealFile, resealed, skipped } = await rotateSeal(locate(command));
      print(
        `${sealFile} holds a new seal key, and ${resealed.length} files are resealed.`,
        "Next, take a new backup: older ones open only with the old seal key.",
        "A signer that gets the seal key as a credential or a secret needs the new one, and a restart.",
      );
      tell(
        ...skipped.map((file) => `warning: ${file} is not in the configuration and did not open, so it was left alone`),
      );
    });
}
