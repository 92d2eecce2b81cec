/** Runs the operator's commands inside the test's process, since a new process spends most of its time loading code. */
import { Command, CommanderError } from "commander";
import { vi } from "vitest";
import * as unblock from "../../../src/operator/blocks/unblock-command.js";
import * as ca from "../../../src/operator/ca/command.js";
import * as server from "../../../src/operator/ca/server-command.js";
import * as channel from "../../../src/operator/channel/command.js";
import * as key from "../../../src/operator/channel/key-command.js";
import * as check from "../../../src/operator/check/command.js";
import * as client from "../../../src/operator/client/command.js";
import * as seal from "../../../src/operator/seal/command.js";
import * as status from "../../../src/operator/status/command.js";
import { toFailures } from "../../../src/shared/failure.js";
import type { siteAt } from "../../support/site.js";

const GROUPS = { ca, channel, check, client, key, seal, server, status, unblock };

/** It takes over this process's output, so only one may run at a time. */
async function runHere(args: string[]) {
  const result = { code: 0, stdout: "", stderr: "" };
  const spies = (["stdout", "stderr"] as const).map((name) =>
    vi.spyOn(process[name], "write").mockImplementation((text) => {
      result[name] += text;
      return true;
    }),
  );
  const program = new Command().option("--config <file>").option("--seal <file>").exitOverride();
  GROUPS[args[0]].register(program);
  try {
    await program.parseAsync(args, { from: "user" });
  } catch (error) {
    result.code = error instanceof CommanderError ? 2 : 1;
    for (const { message, hint } of toFailures(error)) result.stderr += `error: ${message}\n  ${hint}\n`;
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
  return result;
}

/** The same site, with `run` and `ok` in this process. `spawn` runs the built command as a process of its own. */
export function withCommandsHere<Site extends ReturnType<typeof siteAt>>(site: Site) {
  const run = (args: string[]) => runHere([...args, "--config", site.config]);
  async function ok(...args: string[]) {
    const result = await run(args);
    if (result.code !== 0) throw new Error(`${args.join(" ")} failed:\n${result.stderr}`);
    return result;
  }
  return { ...site, run, ok, spawn: site.run };
}
