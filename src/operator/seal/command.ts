import type { Command } from "commander";
import { addChangingCommand } from "../command.js";
import { carryOut } from "../confirm/carry-out.js";
import { rotateSeal } from "./rotation.js";

export function register(program: Command): void {
  const seal = program.command("seal").description("rotate the seal key");
  addChangingCommand(seal, "rotate", "make a new seal key and reseal every file with it").action(
    (_: unknown, command: Command) =>
      carryOut(command, async (location) => {
        const { sealFile, resealed, skipped, isNoted } = await rotateSeal(location);
        const warnings = skipped.map(
          (file) => `${file} is not in the configuration and did not open, so it was left alone`,
        );
        if (!isNoted) warnings.push("signer.yaml could not be written, so it has no note of who did this");
        return {
          data: { sealFile, resealed },
          saved: [`${sealFile} holds a new seal key, and ${resealed.length} files are resealed.`],
          warnings,
          sound: "all",
          next: [
            "Next, take a new backup: older ones need the old seal key. Give the new one to each signer that has a copy, and restart it.",
          ],
        };
      }),
  );
}
