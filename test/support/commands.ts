/** Runs a command inside the test's process, since a new process spends most of its time loading code. */
import { Command, CommanderError } from "commander";
import { vi } from "vitest";
import { toFailures } from "../../src/shared/failure.js";
import { cli } from "./process.js";

const GROUPS = {
  audit: () => import("../../src/auditor/commands/audit.js"),
  ca: () => import("../../src/operator/ca/command.js"),
  channel: () => import("../../src/operator/channel/command.js"),
  check: () => import("../../src/operator/check/command.js"),
  client: () => import("../../src/operator/client/command.js"),
  key: () => import("../../src/operator/channel/key-command.js"),
  messages: () => import("../../src/operator/messages/command.js"),
  seal: () => import("../../src/operator/seal/command.js"),
  server: () => import("../../src/operator/ca/server-command.js"),
  status: () => import("../../src/operator/status/command.js"),
  unblock: () => import("../../src/operator/blocks/unblock-command.js"),
};

let isRunning = false;

/** It takes over this process's output. So a command that comes meanwhile gets a process, as one of another group does. */
export async function runHere(args: string[]) {
  if (isRunning || !Object.hasOwn(GROUPS, args[0])) return cli(args);
  isRunning = true;
  const result = { code: 0, stdout: "", stderr: "" };
  const spies = (["stdout", "stderr"] as const).map((name) =>
    vi.spyOn(process[name], "write").mockImplementation((text) => {
      result[name] += text;
      return true;
    }),
  );
  const { argv } = process;
  process.argv = [argv[0], "line-signer", ...args];
  try {
    const program = new Command().option("--config <file>").option("--seal <file>").exitOverride();
    (await GROUPS[args[0]]()).register(program);
    await program.parseAsync(args, { from: "user" });
  } catch (error) {
    result.code = error instanceof CommanderError ? 2 : 1;
    for (const { message, hint } of toFailures(error)) result.stderr += `error: ${message}\n  ${hint}\n`;
  } finally {
    for (const spy of spies) spy.mockRestore();
    process.argv = argv;
    isRunning = false;
  }
  return result;
}
