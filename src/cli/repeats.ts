import type { Command } from "commander";
import { printToStderr } from "../shared/command/terminal.js";

/** Of an option that is given twice, commander keeps the last value in silence. No value is shown: one may be secret. */
export function warnOfRepeats(command: Command): void {
  for (const option of command.options.filter(({ required, optional }) => required || optional)) {
    let count = 0;
    command.on(`option:${option.name()}`, () => {
      const isList =
        Array.isArray(command.getOptionValue(option.attributeName())) || option.description.includes("repeatable");
      if (++count === 2 && !isList)
        printToStderr(`warning: ${option.long} is given more than once, and only the last counts`);
    });
  }
  for (const each of command.commands) warnOfRepeats(each);
}
