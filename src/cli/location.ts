import { existsSync } from "node:fs";
import type { Command } from "commander";
import type { Location } from "../config/loading.js";
import { Failure } from "../failure.js";
import { shellWord } from "./terminal.js";

/** From --config, LINE_SIGNER_CONFIG, or else signer.yaml in the current folder. */
export function locate(command: Command): Location {
  const { config, seal } = command.optsWithGlobals<Partial<Location>>();
  const file = config || "signer.yaml";
  if (!existsSync(file)) {
    throw new Failure(
      `there is no configuration at ${file}`,
      "Name it with --config or LINE_SIGNER_CONFIG, or make one with `line-signer init DIR`.",
    );
  }
  return { config: file, seal: seal || undefined };
}

/** A command to suggest, with the global options that the user had to type for this one. */
export function nextCommand(command: Command, words: string): string {
  const options = command.optsWithGlobals<Record<string, string>>();
  const typed = ["config", "seal"].filter((name) => command.getOptionValueSourceWithGlobals(name) === "cli");
  return `  line-signer ${words}${typed.map((name) => ` --${name} ${shellWord(options[name] ?? "")}`).join("")}`;
}
