#!/usr/bin/env node
/** Finds the command, runs it, and turns its error into a message and an exit code. */
import { Command, CommanderError, Option } from "commander";
import { keepInspectorClosed } from "../shared/command/inspector.js";
import { printToStderr } from "../shared/command/lines.js";
import { toFailures } from "../shared/failure.js";
import { VERSION } from "../shared/version.js";
import { warnOfRepeats } from "./repeats.js";
import { printUsageError } from "./usage-error.js";

type Group = { register(program: Command): void };

/** Only the group that is asked for gets loaded, so `serve` loads neither the client nor the simulator. */
const GROUPS: Record<string, () => Promise<Group>> = {
  init: () => import("../operator/init/command.js"),
  channel: () => import("../operator/channel/command.js"),
  key: () => import("../operator/channel/key-command.js"),
  client: () => import("../operator/client/command.js"),
  unblock: () => import("../operator/blocks/unblock-command.js"),
  server: () => import("../operator/ca/server-command.js"),
  ca: () => import("../operator/ca/command.js"),
  seal: () => import("../operator/seal/command.js"),
  check: () => import("../operator/check/command.js"),
  diff: () => import("../operator/diff/command.js"),
  schema: () => import("../operator/check/schema-command.js"),
  messages: () => import("../operator/messages/command.js"),
  status: () => import("../operator/status/command.js"),
  serve: () => import("../signer/command.js"),
  audit: () => import("../auditor/commands/audit.js"),
  assertion: () => import("../bot/assertion.js"),
  token: () => import("../bot/token.js"),
  gateway: () => import("../bot/gateway.js"),
  "stand-in-cert": () => import("../operator/ca/stand-in-command.js"),
  doctor: () => import("../bot/doctor.js"),
  inspect: () => import("../bot/inspect.js"),
  simulate: () => import("../bot/simulate.js"),
  demo: () => import("../demo/command.js"),
  completion: () => import("./completion.js"),
};

function rootCommand(): Command {
  return new Command("line-signer")
    .description("An air-gapped JWT signing authority for LINE bots.")
    .version(VERSION)
    .addOption(
      new Option("--config <file>", "the signer's configuration (default: ./signer.yaml)").env("LINE_SIGNER_CONFIG"),
    )
    .addOption(new Option("--seal <file>", "the seal key, in place of the configured one").env("LINE_SIGNER_SEAL"))
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: printUsageError })
    .showHelpAfterError("Add --help to see the usage.")
    .exitOverride();
}

async function main(args: string[]): Promise<void> {
  await keepInspectorClosed();
  const name = rootCommand().parseOptions(args).operands[0] ?? "";
  // Left alone, a request to reload would kill a signer that is still loading its code, or a gateway at any time.
  if (name === "serve" || name === "gateway") process.on("SIGHUP", () => {});
  const needsAll = name === "completion" || !Object.hasOwn(GROUPS, name);
  const wanted = Object.entries(GROUPS).filter(([key]) => key === name || needsAll);
  const program = rootCommand();
  for (const [, load] of wanted) (await load()).register(program);
  warnOfRepeats(program);
  // Again before any command reads a credential: Node may have been slow to act on a signal from before the first call.
  await keepInspectorClosed();
  await program.parseAsync(args, { from: "user" });
}

// A reader that has seen enough, such as `head`, is no reason for a stack trace.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

try {
  await main(process.argv.slice(2));
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    for (const { message, hint } of toFailures(error)) printToStderr(`error: ${message}`, `  ${hint}`);
    process.exitCode ||= 1;
  }
}
