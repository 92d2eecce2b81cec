/** Reads the gateway's channels, each with its `--bot-env` and its `--forward`. */
import type { Command } from "commander";
import { printToStderr } from "../shared/command/terminal.js";
import { requiredChannel } from "./flags.js";

export interface ChannelFlags {
  botEnv: string[];
  forward?: string[];
}

interface GivenChannel {
  name: string;
  botEnv: string;
  forward: URL | undefined;
}

function parseForward(command: Command, text: string | undefined): URL | undefined {
  if (text === undefined) return undefined;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol)) return url;
  command.error("error: --forward needs the bot's own webhook URL, such as http://127.0.0.1:3000/callback");
}

function takeLast(flag: string, values: string[]): string | undefined {
  if (values.length > 1) printToStderr(`warning: ${flag} is given more than once, and only the last counts`);
  return values.at(-1);
}

/** Each value is taken whole, since a file's name or a URL may have an equals sign. */
function readOnlyChannel(command: Command, flags: ChannelFlags): GivenChannel {
  const name = requiredChannel(command);
  const botEnv = takeLast("--bot-env", flags.botEnv) ?? "";
  if (botEnv.startsWith(`${name}=`)) {
    printToStderr(`warning: with one channel, "${name}=" in --bot-env is part of the file's name`);
  }
  return { name, botEnv, forward: parseForward(command, takeLast("--forward", flags.forward ?? [])) };
}

/** No value is shown in an error, since a URL may hold a password. */
function splitByChannel(command: Command, flag: string, values: string[] = []): Map<string, string> {
  const byChannel = new Map<string, string>();
  for (const value of values) {
    const name = command.args.find((each) => value.startsWith(`${each}=`));
    if (name === undefined) {
      const starts = command.args.map((each) => `${each}=`).join(" or ");
      command.error(`error: with several channels, each ${flag} begins with ${starts}`);
    }
    if (byChannel.has(name)) command.error(`error: ${flag} is given twice for the channel "${name}"`);
    byChannel.set(name, value.slice(name.length + 1));
  }
  return byChannel;
}

export function readChannels(command: Command, flags: ChannelFlags): GivenChannel[] {
  const names = command.args;
  if (names.length <= 1) return [readOnlyChannel(command, flags)];
  if (command.getOptionValueSource("channel") === "cli") {
    command.error("error: name several channels as arguments, without --channel");
  }
  const botEnvs = splitByChannel(command, "--bot-env", flags.botEnv);
  const forwards = splitByChannel(command, "--forward", flags.forward);
  return names.map((name, index) => {
    if (names.indexOf(name) !== index) command.error(`error: the channel "${name}" is named twice`);
    const botEnv = botEnvs.get(name) || command.error(`error: give --bot-env ${name}=FILE too`);
    return { name, botEnv, forward: parseForward(command, forwards.get(name)) };
  });
}
