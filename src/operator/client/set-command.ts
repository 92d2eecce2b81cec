/** `client set`. */
import type { Command } from "commander";
import { describeTrial } from "../../auditor/output/permissions.js";
import { durationOption, repeated } from "../../shared/command/terminal.js";
import { addChangingCommand } from "../command.js";
import { carryOut, STILL_SERVED } from "../confirm/carry-out.js";
import { type ClientChanges, type Outcome, setClient } from "./changes.js";
import { listApprovedFiles } from "./gateway-fields.js";
import { describeChanges, withGatewayOptions } from "./option-values.js";

function listWarnings({ limits = {} }: ClientChanges, { trial, droppedLimits = [] }: Outcome): string[] {
  const warnings = trial ? [`${describeTrial(trial)} until --no-trial.`] : [];
  // `--limits none` asks for just that.
  if (Object.keys(limits).length === 0) return warnings;
  for (const limit of droppedLimits) {
    warnings.push(`the limit ${limit} is DROPPED, because --limits replaces all of them. To keep it, give it too.`);
  }
  return warnings;
}

async function set(name: string, options: ClientChanges & { from?: string[] }, command: Command): Promise<void> {
  if (Object.keys(options).every((name) => ["json", "reason"].includes(name))) {
    command.error("error: give at least one thing to change");
  }
  const from = options.from?.join() === "any" ? "any" : options.from;
  await carryOut(command, async (location) => {
    const wanted: ClientChanges = { ...options, from };
    const outcome = await setClient(location, name, wanted);
    const { changes, denial, gives } = outcome;
    return {
      data: { name, changes },
      saved: [describeChanges(name, changes)],
      warnings: listWarnings(wanted, outcome),
      client: name,
      approvedFiles: listApprovedFiles(wanted),
      denial,
      gives,
      risk: denial && STILL_SERVED,
    };
  });
}

export function registerSet(client: Command): void {
  const command = addChangingCommand(client, "set", "change a client's grants and limits")
    .argument("<name>")
    .option("--grant <channel>", "grant this channel too; repeatable", repeated)
    .option("--withdraw <channel>", "take this channel away; repeatable", repeated)
    .option("--max-token-ttl <duration>", "the longest token that it may ask for", durationOption)
    .option("--rate-limit <count/window>", "how many assertions it may ask for, such as 600/1m")
    .option("--from <network>", "the networks that it may call from, in place of the present ones; or any", repeated);
  withGatewayOptions(command).action(set);
}
