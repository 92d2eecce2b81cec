/** `client set`. */
import type { Command } from "commander";
import { durationOption, repeated } from "../../shared/command/terminal.js";
import { changing } from "../command.js";
import { carryOut, STILL_SERVED } from "../confirm/carry-out.js";
import { type ClientChanges, setClient } from "./changes.js";
import { showChanges, withGatewayOptions } from "./option-values.js";

async function set(name: string, options: ClientChanges & { from?: string[] }, command: Command): Promise<void> {
  if (Object.keys(options).every((name) => ["json", "reason"].includes(name))) {
    command.error("error: give at least one thing to change");
  }
  const from = options.from?.join() === "any" ? "any" : options.from;
  await carryOut(command, async (location) => {
    const { changes, denial, gives, isOnTrial } = await setClient(location, name, { ...options, from });
    const warnings = isOnTrial ? ["its links and approved are on trial, so both refuse NOTHING until --no-trial."] : [];
    return {
      data: { name, changes },
      saved: showChanges(name, changes),
      warnings,
      denial,
      gives,
      risk: denial && STILL_SERVED,
    };
  });
}

export function registerSet(client: Command): void {
  const command = changing(client, "set", "change a client's grants and limits")
    .argument("<name>")
    .option("--grant <channel>", "grant this channel too; repeatable", repeated)
    .option("--withdraw <channel>", "take this channel away; repeatable", repeated)
    .option("--max-token-ttl <duration>", "the longest token that it may ask for", durationOption)
    .option("--rate-limit <count/window>", "how many assertions it may ask for, such as 600/1m")
    .option("--from <network>", "the networks that it may call from, in place of the present ones; or any", repeated);
  withGatewayOptions(command).action(set);
}
