/** What the operator's commands share: their common options, and who ran them. */
import { type Command, InvalidArgumentError } from "commander";
import { shellWord } from "../shared/command/terminal.js";
import type { Author } from "../signer/config/journal.js";
import { locateConfig } from "../signer/config/locate.js";
import type { Location } from "../signer/config/location.js";

const MAX_REASON = 500;
/** An option that a note leaves out, with its value after `=` or in the next word. */
const UNNOTED_OPTION = /^--(reason|config|seal)(=|$)/;
const CHANNEL_SECRET = /\b[0-9a-f]{32}\b/gi;

function reasonOption(text: string): string {
  if (text.length <= MAX_REASON) return text.trim();
  throw new InvalidArgumentError(`Give up to ${MAX_REASON} characters.`);
}

/** Adds a command that changes the configuration. */
export function addChangingCommand(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .option("--reason <text>", "the reason for this change, for the audit log", reasonOption)
    .option("--json", "print JSON");
}

/** The command as it was typed, without its reason, and without any word that has the shape of a channel secret. */
export function describeAuthor(command: Command): Author {
  const typed = process.argv.slice(2);
  const takesNextWord = (word = ""): boolean => UNNOTED_OPTION.test(word) && !word.includes("=");
  const words = typed
    .filter((word, index) => !UNNOTED_OPTION.test(word) && !takesNextWord(typed[index - 1]))
    .map(shellWord);
  return {
    command: words.join(" ").replace(CHANNEL_SECRET, "[hidden]"),
    reason: command.opts().reason || undefined,
  };
}

/** Where the configuration is, with the author of the changes that this command makes to it. */
export function locate(command: Command, options?: { mayBeMissing?: boolean }): Location {
  return { ...locateConfig(command, options), author: describeAuthor(command) };
}

/** A command to suggest, with the global options that the user had to type for this one. */
export function nextCommand(command: Command, words: string): string {
  const options = command.optsWithGlobals<Record<string, string>>();
  const typed = ["config", "seal"].filter((name) => command.getOptionValueSourceWithGlobals(name) === "cli");
  const repeated = typed.map((name) => ` --${name} ${shellWord(options[name] ?? "")}`);
  return `line-signer ${words}${repeated.join("")}`;
}
