import { type Command, InvalidArgumentError } from "commander";
import { shellWord } from "../shared/command/terminal.js";
import type { Author } from "../signer/config/journal.js";
import { locateConfig } from "../signer/config/locate.js";
import type { Location } from "../signer/config/location.js";

const MAX_REASON = 500;

function reasonOption(text: string): string {
  if (text.length <= MAX_REASON) return text.trim();
  throw new InvalidArgumentError(`Give up to ${MAX_REASON} characters.`);
}

/** A command that changes the configuration. */
export function changing(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .option("--reason <text>", "the reason for this change, for the audit log", reasonOption)
    .option("--json", "print JSON");
}

/** The command as it was typed, without its reason, and without any word that has the shape of a channel secret. */
export function authorOf(command: Command): Author {
  const typed = process.argv.slice(2);
  const isLeftOut = (word: string, index: number): boolean =>
    /^--(reason|config|seal)(=|$)/.test(word) || /^--(reason|config|seal)$/.test(typed[index - 1] ?? "");
  const words = typed.filter((word, index) => !isLeftOut(word, index)).map(shellWord);
  return {
    command: words.join(" ").replace(/\b[0-9a-f]{32}\b/gi, "[hidden]"),
    reason: command.opts().reason || undefined,
  };
}

/** Where the configuration is, with the author of the changes that this command makes to it. */
export function locate(command: Command, options?: { mayBeMissing?: boolean }): Location {
  return { ...locateConfig(command, options), author: authorOf(command) };
}

/** A command to suggest, with the global options that the user had to type for this one. */
export function nextCommand(command: Command, words: string): string {
  const options = command.optsWithGlobals<Record<string, string>>();
  const typed = ["config", "seal"].filter((name) => command.getOptionValueSourceWithGlobals(name) === "cli");
  return `  line-signer ${words}${typed.map((name) => ` --${name} ${shellWord(options[name] ?? "")}`).join("")}`;
}
