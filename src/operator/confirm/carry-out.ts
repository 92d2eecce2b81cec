/** The one way in which a command changes anything: it saves, asks the signer on this host, and says what it knows. */
import type { Command } from "commander";
import { print, printJson, printToStderr } from "../../shared/command/terminal.js";
import { Failure, toFailure, toFailures } from "../../shared/failure.js";
import type { Location } from "../../signer/config/location.js";
import { readSettings } from "../../signer/config/settings.js";
import type { Status } from "../../signer/ops/status-format.js";
import type { Blocking } from "../blocks/blocker.js";
import { locate, nextCommand } from "../command.js";
import { warnOfOldGateways } from "../status/gateways.js";
import { confirm, type Expectation } from "./confirm.js";

const MISTAKES_SHOWN = 5;
const GATEWAY_FOLLOWS =
  "A gateway follows within 5 seconds, if the signer that it asks has the change. One that reaches none does not.";

export const STILL_SERVED = "the bot may still be served";

/** What a command has done to the files. */
export interface Change extends Expectation {
  /** For --json. */
  data: object;
  /** The lines that say what was saved. They must claim nothing about any signer. */
  saved: string[];
  /** Said with --json too, on standard error. */
  remarks?: string[];
  warnings?: string[];
  /**
   * What may go on until the change is in force. If it is set, a running signer that does not confirm the change is an
   * error, and otherwise a warning. That no signer runs is never an error.
   */
  risk?: string | undefined;
  /** Besides its denial, it may grant something, which needs a valid file. */
  gives?: boolean | undefined;
  blocking?: Blocking;
  /** The client whose rules it sets, which a gateway may be too old for. */
  client?: string;
  /** The files of approved messages that it names. The signer's user may be unable to read what the command could. */
  approvedFiles?: string[];
  /** The next steps. They are not printed if the command fails. */
  next?: string[];
  /** The same, and not printed either if a signer runs here. */
  nextIfStopped?: string[];
  /** Something that was asked for, and that the change does not do. */
  shortfall?: Failure | undefined;
}

/** Only a block goes on when signer.yaml cannot be saved. Any other command has thrown by then. */
const isInYaml = ({ blocking }: Change): boolean => !blocking?.yamlFailures.length;

const warn = (warnings: string[]): void => printToStderr(...warnings.map((warning) => `warning: ${warning}`));

/** Returns whether signer.yaml has any. It is not parsed again if the signers have found it valid. */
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

function notConfirmed(change: Change, { message, hint }: Failure): Failure {
  const { risk, denial } = change;
  const state = isInYaml(change) ? "saved but NOT confirmed" : "NOT saved and NOT confirmed";
  const advice =
    " If that does not help: make `line-signer check` pass, restart the signer, and run this command again. A stopped " +
    "signer tells no gateway, so until then stop the bot and its gateway.";
  return new Failure(`the change is ${state}, so ${risk}: ${message}`, denial ? hint + advice : hint);
}

function describeInForce({ pid, config }: Status, gives = false): string {
  const what = gives && !config.valid ? "what it takes away. What it grants waits for a valid file" : "it";
  return `In force: the signer on this host (process ${pid}) has confirmed ${what}.`;
}

/** A signer lists only the gateways that it has heard from since its start, and one of 0.3.0 or earlier lists none. */
function mayHaveGateway({ denial, client }: Change, signers: Status[]): boolean {
  if (denial?.clients?.some(({ gateway }) => gateway)) return true;
  return signers.some(({ gateways }) => !gateways || gateways.some((each) => !client || each.client === client));
}

/** For an ordinary change that is in force. It says little, so that a warning beside it is seen. */
function describeBriefly(change: Change, signers: Status[]): string[] {
  const scope = change.risk ? " No other signer was asked." : "";
  const lines = signers.map((signer) => describeInForce(signer) + scope);
  return change.denial && mayHaveGateway(change, signers) ? [...lines, GATEWAY_FOLLOWS] : lines;
}

/** For a block, and for a change that is not wholly in force. It names each place that may lack the change. */
function describeFully(command: Command, { risk, denial, gives }: Change, signers: Status[]): string[] {
  const lines = signers.map((signer) => describeInForce(signer, gives));
  if (signers.length === 0) lines.push("No signer runs from this configuration here, so nothing has confirmed it.");
  if (!risk) return lines;
  lines.push("No replica was asked. If there are any, copy the change to each one, and check it with:");
  lines.push(`  ${nextCommand(command, "status --ops URL --wait 60s")}`);
  if (!denial) return lines;
  if (signers.length > 0) return [...lines, GATEWAY_FOLLOWS];
  return [
    ...lines,
    "A gateway learns of this only from a running signer. Until then it sends, for as long as its token or its maxOffline lasts.",
    "So start the signer, or stop the gateway.",
  ];
}

function signerWarnings(change: Change, signers: Status[]): string[] {
  const warnings: string[] = [];
  if (signers.some(({ audit }) => !audit.healthy)) {
    warnings.push("the change is not recorded yet, because the audit log cannot be written.");
  }
  if (change.risk && isInYaml(change) && signers.some(({ config, faults }) => config.valid && faults.length > 0)) {
    warnings.push("the signer has a fault. `line-signer status` shows it.");
  }
  if (change.blocking && signers.some(({ blocks }) => !blocks)) {
    warnings.push(
      "the signer here is of version 0.2, which keeps no blocks. Until you upgrade it, an older signer.yaml undoes this.",
    );
  }
  const gateways = signers.flatMap((status) => status.gateways ?? []).filter(({ client }) => client === change.client);
  return [...warnings, ...warnOfOldGateways(gateways)];
}

function unloadedFileFailures({ approvedFiles = [] }: Change, signers: Status[]): Failure[] {
  const unloaded = approvedFiles.filter((file) => signers.some(({ config }) => config.messages?.[file] === null));
  const hint = "Let the signer's user read it. `line-signer status` gives the cause.";
  return unloaded.map((file) => new Failure(`the signer cannot load ${file}, so it approves NOTHING`, hint));
}

/** Each place that should hold a block, and does not. */
function storageFailures({ yamlFailures, blockFileFailure }: Blocking, signers: Status[]): Failure[] {
  const state = signers.length > 0 ? "the block is in force on this host, but" : "the block is";
  const gaps = yamlFailures.map(
    ({ message, hint }) => new Failure(`${state} NOT saved in signer.yaml: ${message}`, hint),
  );
  if (signers.some(({ blocksSaved }) => blocksSaved === false)) {
    const hint =
      "Do not restart the signer until `line-signer status` shows no fault. It tries to save it each second.";
    gaps.push(new Failure(`${state} NOT yet saved in the signer's audit folder, so a restart may forget it`, hint));
  }
  if (blockFileFailure && signers.length === 0) {
    const cause = `${state} NOT stored for the next signer here, so an older signer.yaml would undo it: ${blockFileFailure.message}`;
    gaps.push(new Failure(cause, blockFileFailure.hint));
  }
  return gaps;
}

/** Asks the signers on this host, and prints what they say. `signers` are those that have the change in force. */
async function confirmAndReport(
  command: Command,
  location: Location,
  change: Change,
): Promise<{ signers: Status[]; errors: Failure[] }> {
  let signers: Status[];
  try {
    signers = await confirm(location, { ...change, blocks: change.blocking?.ids });
  } catch (error) {
    const failure = toFailure(error);
    if (change.risk) return { signers: [], errors: [notConfirmed(change, failure)] };
    warn([`the change is saved, and not confirmed: ${failure.message}. ${failure.hint}`]);
    return { signers: [], errors: [] };
  }
  const isOrdinary = !change.blocking && signers.length > 0 && signers.every(({ config }) => config.valid);
  const lines = isOrdinary ? describeBriefly(change, signers) : describeFully(command, change, signers);
  if (command.opts().json) {
    if (change.risk) printToStderr(...lines);
  } else {
    // A block that signer.yaml lacks is called done only when a signer has it.
    if (!isInYaml(change) && signers.length > 0) print(...change.saved);
    print(...lines);
  }
  warn(signerWarnings(change, signers));
  return { signers, errors: unloadedFileFailures(change, signers) };
}

/** Runs `save`, which makes the change and may throw only if it has changed nothing. Throws all that went wrong. */
export async function carryOut(
  command: Command,
  save: (location: Location) => Promise<Change>,
  { isBlock = false }: { isBlock?: boolean } = {},
): Promise<void> {
  const { json } = command.opts();
  const printRemarks = json ? printToStderr : print;
  const location = locate(command, { mayBeMissing: isBlock });

  const change = await save(location);
  const { blocking } = change;
  if (!json && isInYaml(change)) print(...change.saved);
  printRemarks(...(change.remarks ?? []));
  warn(change.warnings ?? []);

  const { signers, errors } = await confirmAndReport(command, location, change);
  const hasMistakes = change.risk !== undefined && (await warnOfMistakes(location.config, signers));
  if (hasMistakes && change.denial?.everyChannel && signers.length === 0) {
    const hint = "Fix the file, and run this command again.";
    errors.push(new Failure("a mistake may hide a channel that is NOT disabled", hint));
  }
  if (blocking) errors.push(...storageFailures(blocking, signers));
  if (change.shortfall) errors.push(change.shortfall);

  if (json) {
    const confirmed = signers.length > 0 && !(change.gives && hasMistakes);
    printJson({ ...change.data, ...(blocking && { blocks: blocking.ids, saved: isInYaml(change) }), confirmed });
  } else if (errors.length === 0) {
    print(...(change.next ?? []));
    if (signers.length === 0) print(...(change.nextIfStopped ?? []));
  }
  if (blocking && !isInYaml(change)) {
    const advice = "Merge these lines into the same fields of signer.yaml, in git and on each replica:";
    printRemarks(advice, "", ...blocking.yamlLines, "");
  }
  if (errors.length > 0) throw new AggregateError(errors);
}
