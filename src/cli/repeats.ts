import type { Command, Option } from "commander";
import { printToStderr } from "../shared/command/lines.js";

/** `repeatable` in terminal.ts sets the mark. */
const isRepeatable = ({ parseArg }: Option): boolean => parseArg !== undefined && "isRepeatable" in parseArg;

function keepsEveryValue(command: Command, option: Option): boolean {
  return isRepeatable(option) || Array.isArray(command.getOptionValue(option.attributeName()));
}

/** Of an option that is given twice, commander keeps the last value in silence. No value is shown: one may be secret. */
export function warnOfRepeats(command: Command): void {
  const withValues = command.options.filter(({ required, optional }) => required || optional);
  for (const option of withValues) {
    let count = 0;
    command.on(`option:${option.name()}`, () => {
      count++;
      if (count !== 2 || keepsEveryValue(command, option)) return;
      printToStderr(`warning: ${option.long} is given more than once, and only the last counts`);
    });
  }
  for (const subcommand of command.commands) warnOfRepeats(subcommand);
}
