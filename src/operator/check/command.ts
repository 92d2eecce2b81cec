import { dirname } from "node:path";
import { type Command, Option } from "commander";
import { print, printJson, printToStderr } from "../../shared/command/terminal.js";
import { type Failure, toFailures } from "../../shared/failure.js";
import type { Location } from "../../signer/config/location.js";
import type { Settings } from "../../signer/config/schema.js";
import { readConfigText } from "../../signer/config/settings.js";
import { locate } from "../command.js";
import { check } from "./check.js";
import { loadDraft } from "./draft.js";

interface Options {
  filesOnly?: boolean;
  configOnly?: boolean;
  baseDir?: string;
  json?: boolean;
}

interface Checked {
  settings: Settings;
  warnings: Failure[];
  trust: string[];
}

const toJson = (failures: Failure[]): object[] => failures.map(({ message, hint }) => ({ message, hint }));

async function checkAsAsked(location: Location, { filesOnly, configOnly, baseDir }: Options): Promise<Checked> {
  if (!configOnly) {
    const { snapshot, warnings } = await check(location, !filesOnly);
    return { settings: snapshot.settings, warnings, trust: snapshot.tls.review.description };
  }
  const { config } = location;
  const { settings, findings } = await loadDraft(readConfigText(config), config, baseDir ?? dirname(config));
  findings.throwProblems();
  return { settings, warnings: findings.warnings, trust: [] };
}

export function register(program: Command): void {
  program
    .command("check")
    .description("make the same checks as serve, and warn of risks")
    .option("--files-only", "leave out ports, the audit folder and HSMs, as when this is not the signer's host")
    .addOption(
      new Option("--config-only", "read only signer.yaml and its message files, as in CI, where no key is").conflicts(
        "filesOnly",
      ),
    )
    .option("--base-dir <dir>", "with --config-only: where the message files' paths begin, for a temporary copy")
    .option("--json", "print JSON")
    .action(async (options: Options, command: Command) => {
      const { json, configOnly, baseDir } = options;
      if (baseDir && !configOnly) command.error("error: --base-dir needs --config-only");
      const location = locate(command);
      const { settings, warnings, trust } = await checkAsAsked(location, options).catch((error) => {
        if (json) printJson({ ok: false, problems: toJson(toFailures(error)), warnings: [] });
        throw error;
      });
      if (json) return printJson({ ok: true, problems: [], warnings: toJson(warnings), trust });
      for (const { message, hint } of warnings) printToStderr(`warning: ${message}`, `  ${hint}`);
      const { channels, clients } = settings;
      print(
        ...(configOnly ? ["No key or certificate was read."] : trust),
        `${location.config} is valid. Channels: ${channels.size}. Clients: ${clients.size}. Warnings: ${warnings.length}.`,
      );
    });
}
