import { createInterface } from "node:readline/promises";
import { Writable } from "node:stream";
import { type Command, Option } from "commander";
import { printJson, printTable, readInput } from "../../shared/command/terminal.js";
import { Failure } from "../../shared/failure.js";
import type { Location } from "../../signer/config/location.js";
import { readSettings } from "../../signer/config/settings.js";
import { enableChannel } from "../blocks/enabling.js";
import { disableChannels } from "../blocks/revocation.js";
import { nothingToEnd } from "../blocks/unblock-command.js";
import { removeChannel, setChannelId } from "../client/changes.js";
import { describeChanges } from "../client/option-values.js";
import { addChangingCommand, locate } from "../command.js";
import { type Change, carryOut, STILL_SERVED } from "../confirm/carry-out.js";
import { readHostMemory, settingsInForce } from "../confirm/host.js";
import { addChannel } from "./channels.js";
import { listChannels } from "./listings.js";
import { describeNewKey, readKeyFile } from "./new-key.js";
import { storeSecret } from "./secret.js";

interface AddOptions {
  id: string;
  import?: string;
  passphraseFile?: string;
  pkcs11?: string;
  kid?: string;
}

interface DisableOptions {
  all?: boolean;
  webhooks?: boolean;
}

async function promptHidden(question: string): Promise<{ bytes: Buffer; name: string }> {
  const silence = new Writable({ write: (_chunk, _encoding, done) => done() });
  const reader = createInterface({ input: process.stdin, output: silence, terminal: true });
  process.stderr.write(question);
  try {
    for await (const line of reader) return { bytes: Buffer.from(line), name: "what was typed" };
    throw new Failure("nothing was typed", "Run the command again.");
  } finally {
    reader.close();
    process.stderr.write("\n");
  }
}

function add(name: string, options: AddOptions, command: Command): Promise<void> {
  const { id, kid, pkcs11: uri } = options;
  return carryOut(command, async (location) => {
    const added = await addChannel(location, name, id, {
      kid,
      file: options.import === undefined ? undefined : await readKeyFile(options.import, options.passphraseFile),
      pkcs11: uri === undefined ? undefined : { uri, generate: !kid },
    });
    if (kid && !uri && !options.import) added.remarks.push("This key is new, so LINE cannot know it by that kid yet.");
    return describeNewKey(command, name, added, `client add NAME --channel ${name} --out DIR`);
  });
}

async function list({ json }: { json?: boolean }, command: Command): Promise<void> {
  const location = locate(command);
  const host = await readHostMemory(location);
  const channels = listChannels(settingsInForce(host, await readSettings(location.config)));
  if (json) return printJson(channels);
  const rows = channels.map(({ name, id, disabled, activeKid, webhooks, clients }) => {
    const state = disabled ? "disabled" : "enabled";
    return [name, id, state, activeKid ?? "-", webhooks ? "stored" : "-", clients.join(",") || "-"];
  });
  printTable(["CHANNEL", "ID", "STATE", "ACTIVE KID", "SECRET", "CLIENTS"], rows);
}

function setId(name: string, { id }: { id: string }, command: Command): Promise<void> {
  return carryOut(command, async (location) => {
    const { changes, denial } = await setChannelId(location, name, id.trim());
    return { data: { name, changes }, saved: [describeChanges(name, changes)], denial, risk: STILL_SERVED };
  });
}

function remove(name: string, _: unknown, command: Command): Promise<void> {
  return carryOut(command, async (location) => {
    const { withdrawnFrom, kept, denial } = await removeChannel(location, name);
    const saved = [
      `Removed "${name}". It was granted to: ${withdrawnFrom.join(", ") || "nobody"}. ` +
        `These are kept: ${kept.join(", ") || "nothing"}. LINE accepts a key until you delete it in the console.`,
    ];
    return { data: { name, removed: true, withdrawnFrom, kept }, saved, denial, risk: STILL_SERVED };
  });
}

/** Without a name, every channel. */
async function block(location: Location, name: string | undefined, webhooks: boolean): Promise<Change> {
  const { channels, unnamed, blocking, denial } = await disableChannels(location, name, webhooks);
  const lacksId = new Failure(
    `the ID of "${unnamed.join('" and "')}" cannot be read, so it has no block`,
    "Fix it, and run this command again.",
  );
  return {
    data: { channels, disabled: true, webhooksDisabled: webhooks },
    saved: [channels.map((each) => `Disabled "${each}"${webhooks ? ", with its webhooks" : ""}.`).join(" ")],
    blocking,
    denial: { ...denial, webhooks },
    risk: STILL_SERVED,
    shortfall: unnamed.length > 0 ? lacksId : undefined,
    next: [
      "Tokens that bots already have still work. `channel enable NAME` undoes this.",
      "A replica of version 0.1 or 0.2 cannot start with this file: upgrade it.",
    ],
  };
}

function disable(name: string | undefined, options: DisableOptions, command: Command): Promise<void> {
  const { all = false, webhooks = false } = options;
  if (Boolean(name) === all) command.error("error: give either a channel's name or --all");
  return carryOut(command, (location) => block(location, all ? undefined : name, webhooks), { isBlock: true });
}

function enable(name: string, _: unknown, command: Command): Promise<void> {
  return carryOut(command, async (location) => {
    const enabling = await enableChannel(location, name);
    return {
      data: { name, unblocked: enabling.ended },
      saved: [`Enabled "${name}".`],
      warnings: nothingToEnd(name, enabling),
    };
  });
}

function setSecret(name: string, options: { file?: string }, command: Command): Promise<void> {
  return carryOut(command, async (location) => {
    const isTyped = !options.file && process.stdin.isTTY;
    const input = isTyped ? await promptHidden("Channel secret: ") : await readInput(options.file);
    const { file, remarks } = await storeSecret(location, name, input.bytes, input.name);
    return {
      data: { name, file },
      saved: [`Sealed the secret of "${name}" in ${file}.`],
      remarks,
      sound: { part: "channel", channel: name },
      risk: "webhooks may still be checked with an earlier secret",
      next: [
        "Only if a bot has held this very secret: once no bot needs it, reissue it in LINE's console and store that.",
      ],
    };
  });
}

export function register(program: Command): void {
  const channel = program.command("channel").description("add, list, change, disable and remove channels");

  addChangingCommand(
    channel,
    "add",
    "add a channel with a new or imported key, and print the public key for LINE's console",
  )
    .argument("<name>")
    .requiredOption("--id <id>", "the channel ID")
    .option("--import <file>", "use this private key, in any common form; - for standard input")
    .option("--passphrase-file <file>", "the imported key's passphrase")
    .addOption(
      new Option("--pkcs11 <uri>", "generate the key in an HSM; with --kid, use the one there").conflicts("import"),
    )
    .option("--kid <kid>", "the kid of a key that is already registered")
    .action(add);

  channel
    .command("list")
    .description("show each channel, and the clients that are granted it")
    .option("--json", "print JSON")
    .action(list);

  addChangingCommand(channel, "set", "correct a channel's ID")
    .argument("<name>")
    .requiredOption("--id <id>", "the channel ID")
    .action(setId);

  addChangingCommand(channel, "remove", "take a channel out, and withdraw it from every client; no key is deleted")
    .argument("<name>")
    .action(remove);

  addChangingCommand(channel, "disable", "stop all assertions for a channel")
    .argument("[name]")
    .option("--all", "every channel")
    .option("--webhooks", "also stop verifying its webhooks, so that no bot reads what customers write")
    .action(disable);

  addChangingCommand(channel, "enable", "let a disabled channel get assertions and webhooks again")
    .argument("<name>")
    .action(enable);

  addChangingCommand(
    channel,
    "secret",
    "store or replace a channel's secret, sealed, so that the signer can verify its webhooks",
  )
    .argument("<name>")
    .option("--file <file>", "read it from a file, not from standard input or a hidden prompt")
    .action(setSecret);
}
