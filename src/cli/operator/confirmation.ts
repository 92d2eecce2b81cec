/** What a command says once it has saved a change of access. */
import type { Command } from "commander";
import { Failure, toFailure, toFailures } from "../../shared/failure.js";
import type { FieldChange } from "../../signer/admin/changes.js";
import { readSettings } from "../../signer/config/settings.js";
import { confirm } from "../../signer/control/local-signer.js";
import type { Denial } from "../../signer/control/questions.js";
import type { Status } from "../../signer/control/status.js";
import { locate, nextCommand } from "../location.js";
import { print, printJson, printToStderr } from "../terminal.js";

const MISTAKES_SHOWN = 5;

/** Gives whether there are any. A signer that has answered has already told that. */
async function warnOfMistakes(config: string, signers: Status[]): Promise<boolean> {
  if (signers.length > 0 && signers.every((status) => status.config.valid)) return false;
  const mistakes = await readSettings(config).then(() => [], toFailures);
  if (mistakes.length === 0) return false;
  printToStderr(
    `warning: ${config} is not valid. Until you fix it, no signer starts. A running one grants nothing new, and one`,
    "  of version 0.1 loads nothing. The mistakes are:",
  );
  for (const { message } of mistakes.slice(0, MISTAKES_SHOWN)) printToStderr(`  ${message}`);
  return true;
}

/** Returns only if the signer on this host has the denial in force, or if there is none. Gives whether there is. */
export async function proveDenied(command: Command, denial: Denial): Promise<boolean> {
  const location = locate(command);
  const say = command.opts().json ? printToStderr : print;
  const signers = await confirm(location, denial).catch(async (error) => {
    await warnOfMistakes(location.config, []);
    const { message, hint } = toFailure(error);
    throw new Failure(`the change is saved but NOT confirmed, so the bot may still be served: ${message}`, hint);
  });
  const checkReplicas = nextCommand(command, "status --ops URL --wait 60s");
  for (const { pid } of signers) say(`In force: the signer on this host (process ${pid}) has confirmed it.`);
  if (signers.length > 0) {
    say("If there are replicas, copy the change to each one, and check it with:", checkReplicas);
  } else {
    say("Saved. No signer runs from this configuration here, so nothing has confirmed it.");
    say("Copy the change to each replica, and check it with:", checkReplicas);
  }
  const hasMistakes = await warnOfMistakes(location.config, signers);
  if (hasMistakes && denial.everyChannel && signers.length === 0) {
    throw new Failure("a mistake may hide a channel that is NOT disabled", "Fix the file, and run this command again.");
  }
  if (signers.some(({ audit }) => !audit.healthy)) {
    printToStderr("warning: the change is not recorded yet, because the audit log cannot be written.");
  }
  if (signers.some(({ config, faults }) => config.valid && faults.length > 0)) {
    printToStderr("warning: the signer has a fault in another part. `line-signer status` shows it.");
  }
  return signers.length > 0;
}

/** For a change that gives access, so that it works when the command returns. A delay is no failure. */
export async function awaitLoad(command: Command): Promise<boolean> {
  const signers = await confirm(locate(command), {}).catch((error) => {
    printToStderr(`warning: the change is saved, and not confirmed: ${toFailure(error).message}`);
    return [];
  });
  if (signers.some(({ config }) => !config.valid)) {
    printToStderr(
      "warning: the change is saved, and waits until signer.yaml is valid. `line-signer check` shows what to fix.",
    );
  }
  return signers.length > 0 && signers.every(({ config }) => config.valid);
}

export function showChanges(name: string, changes: FieldChange[]): string[] {
  const words = (value: unknown): string => (Array.isArray(value) ? `[${value.join(", ")}]` : String(value));
  if (changes.length === 0) return [`"${name}" has these settings already.`];
  return changes.map(
    ({ field, before, after }) => `${name}: ${field} was ${words(before)}, and is now ${words(after)}.`,
  );
}

/** Shows a saved change, as `lines` or as `data` with --json, and waits until it is in force. */
export async function reportChange(
  command: Command,
  data: object,
  lines: string[],
  denial: Denial | undefined,
): Promise<void> {
  const { json } = command.opts();
  if (!json) print(...lines);
  let confirmed = false;
  try {
    confirmed = await (denial ? proveDenied(command, denial) : awaitLoad(command));
  } finally {
    if (json) printJson({ ...data, confirmed });
  }
}
