import type { Command } from "commander";
import { rotateSeal } from "../../signer/admin/seal.js";
import { changing, locate } from "../location.js";
import { print, printToStderr } from "../terminal.js";

export function register(program: Command): void {
  const seal = program.command("seal").description("rotate the seal key");
  changing(seal, "rotate", "make a new seal key and reseal every file with it").action(
    async (_: unknown, command: Command) => {
      const { sealFile, resealed, skipped, isNoted } = await rotateSeal(locate(command));
      print(
        `${sealFile} holds a new seal key, and ${resealed.length} files are resealed.`,
        "Next, take a new backup: older ones open only with the old seal key.",
        "A signer that gets the seal key as a credential or a secret needs the new one, and a restart.",
      );
      if (!isNoted) printToStderr("warning: signer.yaml could not be written, so it has no note of who did this");
      printToStderr(
        ...skipped.map((file) => `warning: ${file} is not in the configuration and did not open, so it was left alone`),
      );
    },
  );
}
