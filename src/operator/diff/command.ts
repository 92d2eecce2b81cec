import type { Command } from "commander";
import type { Effect } from "../../auditor/output/effects.js";
import { print, printJson, printToStderr, readInput } from "../../shared/command/terminal.js";
import { diff } from "./diff.js";

const HEADINGS: Record<Effect["direction"], string> = { gain: "Gains:", loss: "Losses:", other: "Other changes:" };

export function register(program: Command): void {
  program
    .command("diff")
    .description("say who gains and who loses what between two versions of signer.yaml; needs no key")
    .argument("<old>", "the version in force, beside its own message files")
    .argument("<new>")
    .option("--json", "print JSON")
    .action(async (older: string, newer: string, { json }: { json?: boolean }) => {
      const { effects, warnings } = await diff(await readInput(older), await readInput(newer));
      printToStderr(...warnings.map((each) => `warning: ${each}`));
      if (json) return printJson({ effects, warnings });
      if (effects.length === 0) return print("Nobody gains or loses anything.");
      for (const [direction, heading] of Object.entries(HEADINGS)) {
        const own = effects.filter((each) => each.direction === direction);
        if (own.length > 0) print(heading);
        else if (direction === "gain") print(`${heading} none`);
        for (const { subject, words } of own) print(`  ${subject}: ${words}`);
      }
    });
}
