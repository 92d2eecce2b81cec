#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command, CommanderError, Option } from "commander";
import { toFailure } from "../failure.js";
import { tell } from "./terminal.js";

type Group = { register(program: Command): void };

/** Only the group that is asked for gets loaded, so `serve` loads neither the client nor the simulator. */
const GROUPS: Record<string, () => Promise<Group>> = {
  assertion: () => import("./assertion.js"),
  token: () => import("./token.js"),
  doctor: () => import("./doctor.js"),
  simulate: () => import("./simulate.js"),
};

const { version } = createRequire(import.meta.url)("../../package.json") as { version: string };

function rootCommand(): Command {
  return new Command("line-signer")
    .description("An air-gapped JWT signing authority for LINE bots.")
    .version(version)
    .addOption(new Option("--config <file>", "the signer's configuration").env("LINE_SIGNER_CONFIG"))
    .addOption(new Option("--seal <file>", "the seal key, in place of the configured one").env("LINE_SIGNER_SEAL"))
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError("Add --help to see the usage.")
    .exitOverride();
}

async function main(args: string[]): Promise<void> {
  const name = rootCommand().parseOptions(args).operands[0] ?? "";
  const wanted = Object.entries(GROUPS).filter(([key]) => key === name || !Object.hasOwn(GROUPS, name));
  const program = rootCommand();
  for (const [, load] of wanted) (await load()).register(program);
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
    for (const each of error instanceof AggregateError ? error.errors : [error]) {
      const failure = toFailure(each);
      tell(`error: ${failure.message}`, `  ${failure.hint}`);
    }
    process.exitCode = 1;
  }
}
