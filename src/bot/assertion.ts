import type { Command } from "commander";
import { durationOption, print, printJson } from "../shared/command/terminal.js";
import { type BotFlags, botCommand, requiredChannel, withClient } from "./flags.js";

export function register(program: Command): void {
  botCommand(program, "assertion")
    .description("on a bot: print an assertion from the signer")
    .option("--token-exp <duration>", "the token's lifetime, such as 1h (default: the longest allowed)", durationOption)
    .action((_: unknown, { tokenExp, json }: BotFlags & { tokenExp?: number }, command: Command) => {
      const channel = requiredChannel(command);
      return withClient(command, async (signer) => {
        const reply = await signer.assertion(channel, { tokenExp });
        if (json) printJson(reply);
        else print(reply.client_assertion);
      });
    });
}
