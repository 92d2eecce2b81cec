/** The one way in which a command changes anything: it saves, asks the signer on this host, and says what it knows. */
import type { Command } from "commander";
import { print, printJson, printToStderr } from "../../shared/command/terminal.js";
import { Failure, toFailure, toFailures } from "../../shared/failure.js";
import type { Location } from "../../signer/config/location.js";
import { readSettings } from "../../signer/config/settings.js";
import type { Status } from "../../signer/ops/status-format.js";
import type { Blocking } from "../blocks/blocker.js";
import { locate, nextCommand } from "../command.js";
import { confirm, type Expectation } from "./confirm.js";

const MISTAKES_SHOWN = 5;

export const STILL_SERVED = "the bot may still be served";

/** What a command has done to the files. */
export interface Change extends Expectation {
  /** For --json. */
  data: object;
  /** It says nothing of any signer. */
  saved: string[];
  /** Said with --json too, on standard error. */
  remarks?: string[];
  warnings?: string[];
  /** What may go on while the change is not in force. With a risk, that is an error, and otherwise a warning. */
  risk?: string | undefined;
  /** Besides its denial, it may grant something, which needs a valid file. */
  gives?: boolean | undefined;
  blocking?: Blocking;
  /** Not said if the change has a risk and is not in force. */
  next?: string[];
  /** Something that was asked for, and that the change does not do. */
  shortfall?: Failure | undefined;
}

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

function notConfirmed({ risk, denial, blocking }: Change, { message, hint }: Failure): Failure {
  const state = blocking?.unsaved.length ? "NOT saved and NOT confirmed" : "saved but NOT confirmed";
  const advice =
    " If that does not help: make `line-signer check` pass, restart the signer, and run this command again. A stopped " +
    "signer tells no gateway, so until then stop the bot and its gateway.";
  return new Failure(`the change is ${state}, so ${risk}: ${message}`, denial ? hint + advice : hint);
}

function inWords(command: Command, { risk, denial, gives }: Change, signers: Status[]): string[] {
  const lines = signers.map(({ pid, config }) => {
    const what = gives && !config.valid ? "what it takes away. What it grants waits for a valid file" : "it";
    return `In force: the signer on this host (process ${pid}) has confirmed ${what}.`;
  });
  if (signers.length === 0) lines.push("No signer runs from this configuration here, so nothing has confirmed it.");
  if (!risk) return lines;
  lines.push("No replica was asked. If there are any, copy the change to each one, and check it with:");
  lines.push(nextCommand(command, "status --ops URL --wait 60s"));
  if (!denial) return lines;
  const gateways =
    signers.length > 0
      ? "A gateway follows within 5 seconds, if the signer that it asks has the change. One that reaches none does not."
      : "A gateway learns of this only from a running signer. Until then it sends, for as long as its token or its maxOffline lasts.";
  return [...lines, gateways, ...(signers.length > 0 ? [] : ["So start the signer, or stop the gateway."])];
}

function warningsAbout({ risk, blocking }: Change, signers: Status[]): string[] {
  const warnings: string[] = [];
  if (signers.some(({ audit }) => !audit.healthy)) {
    warnings.push("the change is not recorded yet, because the audit log cannot be written.");
  }
  if (risk && signers.some(({ config, faults }) => config.valid && faults.length > 0) && !blocking?.unsaved.length) {
    warnings.push("the signer has a fault. `line-signer status` shows it.");
  }
  if (blocking && signers.some(({ blocks }) => !blocks)) {
    warnings.push(
      "the signer here is of version 0.2, which keeps no blocks. Until you upgrade it, an older signer.yaml undoes this.",
    );
  }
  return warnings;
}

/** Each place that should hold a block, and does not. */
function gapsOf({ unsaved, unstored }: Blocking, signers: Status[]): Failure[] {
  const state = signers.length > 0 ? "the block is in force on this host, but" : "the block is";
  const gaps = unsaved.map(({ message, hint }) => new Failure(`${state} NOT saved in signer.yaml: ${message}`, hint));
  if (signers.some(({ blocksSaved }) => blocksSaved === false)) {
    const hint =
      "Do not restart the signer until `line-signer status` shows no fault. It tries to save it each second.";
    gaps.push(new Failure(`${state} NOT yet saved in the signer's audit folder, so a restart may forget it`, hint));
  }
  if (unstored && signers.length === 0) {
    const cause = `${state} NOT stored for the next signer here, so an older signer.yaml would undo it: ${unstored.message}`;
    gaps.push(new Failure(cause, unstored.hint));
  }
  return gaps;
}

/** `save` makes the change. It may throw only if it has changed nothing. */
export async function carryOut(
  command: Command,
  save: (location: Location) => Promise<Change>,
  { isBlock = false }: { isBlock?: boolean } = {},
): Promise<void> {
  const location = locate(command, { mayBeMissing: isBlock });
  const change = await save(location);
  const { data, saved, risk, denial, blocking, next = [] } = change;
  const { json } = command.opts();
  const isSaved = !blocking?.unsaved.length;
  const warn = (warnings: string[] = []): void => printToStderr(...warnings.map((each) => `warning: ${each}`));
  if (!json && isSaved) print(...saved);
  (json ? printToStderr : print)(...(change.remarks ?? []));
  warn(change.warnings);

  const outcome = await confirm(location, { ...change, blocks: blocking?.ids }).catch(toFailure);
  const signers = outcome instanceof Failure ? [] : outcome;
  const errors: Failure[] = [];
  if (!(outcome instanceof Failure)) {
    if (!json && !isSaved && signers.length > 0) print(...saved);
    if (!json) print(...inWords(command, change, signers));
    else if (risk) printToStderr(...inWords(command, change, signers));
    warn(warningsAbout(change, signers));
  } else if (risk) {
    errors.push(notConfirmed(change, outcome));
  } else {
    warn([`the change is saved, and not confirmed: ${outcome.message}. ${outcome.hint}`]);
  }

  const hasMistakes = risk !== undefined && (await warnOfMistakes(location.config, signers));
  if (hasMistakes && denial?.everyChannel && signers.length === 0) {
    errors.push(
      new Failure("a mistake may hide a channel that is NOT disabled", "Fix the file, and run this command again."),
    );
  }
  if (blocking) errors.push(...gapsOf(blocking, signers));
  if (change.shortfall) errors.push(change.shortfall);

  const confirmed = signers.length > 0 && !(change.gives && hasMistakes);
  if (json) printJson({ ...data, ...(blocking && { blocks: blocking.ids, saved: isSaved }), confirmed });
  else if (errors.length === 0) print(...next);
  if (blocking && !isSaved)
    (json ? printToStderr : print)(
      "Merge these lines into the same fields of signer.yaml, in git and on each replica:",
      "",
      ...blocking.lines,
      "",
    );
  if (errors.length > 0) throw new AggregateError(errors);
}
