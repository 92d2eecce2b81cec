import { once } from "node:events";
import { join } from "node:path";
import type { Command } from "commander";
import { toCommandError } from "../bot/flags.js";
import { stopSignal } from "../shared/command/stop-signal.js";
import { print, shellWord } from "../shared/command/terminal.js";
import { Failure } from "../shared/failure.js";
import { ASSERTION_TYPE } from "../shared/protocol.js";
import { runDemo } from "./demo.js";
import { createNarrator } from "./narrator.js";
import { botCredentialFiles, type Stage } from "./stage.js";

/** For a POSIX shell with curl and nothing else. Each reply's first field is the one that the next call needs. */
function curlCommands({ folder, signerUrl, line }: Stage): string[] {
  const { certFile, keyFile, caFile } = botCredentialFiles(join(folder, "new-bot"));
  const curl = "curl -sS --noproxy 127.0.0.1";
  const json = "-H 'Content-Type: application/json'";
  return [
    `ASSERTION=$(${curl} ${signerUrl}/v1/assertions \\`,
    `  --cert ${shellWord(certFile)} \\`,
    `  --key ${shellWord(keyFile)} \\`,
    `  --cacert ${shellWord(caFile)} \\`,
    `  ${json} -d '{"channel":"shop"}' | cut -d '"' -f 4)`,
    `TOKEN=$(${curl} ${line.url}/oauth2/v2.1/token -d grant_type=client_credentials \\`,
    `  -d client_assertion_type=${ASSERTION_TYPE} \\`,
    `  -d "client_assertion=$ASSERTION" | cut -d '"' -f 4)`,
    `${curl} ${line.url}/v2/bot/message/push -H "Authorization: Bearer $TOKEN" \\`,
    `  ${json} -d '{"to":"U1","messages":[{"type":"text","text":"Hello"}]}'`,
  ];
}

async function keepRunning(stage: Stage, stop: AbortSignal): Promise<void> {
  const { narrator, operator, serving, folder } = stage;
  narrator.heading("The bot gets a new certificate");
  await operator.run("client enable order-bot");
  await operator.run("client renew order-bot --out ../new-bot");
  print("", "To get an assertion, exchange it and send a message, paste this into another terminal:", "");
  print(...curlCommands(stage), "", `Ctrl-C stops the demo and removes ${folder}.`);
  if (!stop.aborted) await Promise.race([once(stop, "abort"), serving.done]);
}

async function demo({ keep }: { keep?: boolean }): Promise<void> {
  // A closed terminal sends SIGHUP, which the signer would outlive.
  const stop = stopSignal("SIGHUP");
  print("The signer, its commands and the bot's library are real. LINE is simulated, and nothing leaves this host.");
  try {
    await runDemo(createNarrator(print, stop), async (stage) => {
      print("", "Everything went as promised.");
      if (keep) await keepRunning(stage, stop);
    });
  } catch (error) {
    throw stop.aborted
      ? new Failure("the demo was interrupted", "Its files have been removed.")
      : toCommandError(error);
  }
}

export function register(program: Command): void {
  program
    .command("demo")
    .description("set up a signer in a temporary folder, and play a bot and a break-in against a simulated LINE")
    .option("--keep", "leave it running until Ctrl-C, and print curl commands to try")
    .action(demo);
}
