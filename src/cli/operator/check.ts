import type { Command } from "commander";
import { type Failure, toFailures } from "../../shared/failure.js";
import { check } from "../../signer/admin/check.js";
import { locate } from "../location.js";
import { print, printJson, printToStderr } from "../terminal.js";

const plain = (failures: Failure[]): object[] => failures.map(({ message, hint }) => ({ message, hint }));

export function register(program: Command): void {
  program
    .command("check")
    .description("make the same checks as serve, and warn of risks")
    .option("--files-only", "leave out ports, the audit folder and HSMs, as when this is not the signer's host")
    .option("--json", "print JSON")
    .action(async ({ filesOnly, json }: { filesOnly?: boolean; json?: boolean }, command: Command) => {
      const location = locate(command);
      const { snapshot, warnings } = await check(location, !filesOnly).catch((error) => {
        if (json) printJson({ ok: false, problems: plain(toFailures(error)), warnings: [] });
        throw error;
      });
      const trust = snapshot.tls.review.description;
      if (json) return printJson({ ok: true, problems: [], warnings: plain(warnings), trust });
      for (const { message, hint } of warnings) printToStderr(`warning: ${message}`, `  ${hint}`);
      const { channels, clients } = snapshot.settings;
      print(
        ...trust,
        `${location.config} is valid. Channels: ${channels.size}. Clients: ${clients.size}. Warnings: ${warnings.length}.`,
      );
    });
}
