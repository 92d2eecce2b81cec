import { createInterface } from "node:readline/promises";
import { Writable } from "node:stream";
import { type Command, Option } from "commander";
import { Failure } from "../../shared/failure.js";
import { removeChannel, setChannelId } from "../../signer/admin/changes.js";
import { addChannel, listChannels } from "../../signer/admin/channels.js";
import { enableChannel } from "../../signer/admin/enabling.js";
import { disableChannels } from "../../signer/admin/revocation.js";
import { storeSecret } from "../../signer/admin/secret.js";
import { readSettings } from "../../signer/config/settings.js";
import { changing, locate } from "../location.js";
import { print, printJson, printTable, printToStderr, readInput } from "../terminal.js";
import { awaitLoad, proveDenied, reportChange, showChanges } from "./confirmation.js";
import { announceKey, keyFile } from "./new-key.js";

interface AddOptions {
  id: string;
  import?: string;
  passphraseFile?: string;
  pkcs11?: string;
  kid?: string;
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

export function register(program: Command): void {
  const channel = program.command("channel").description("add, list, change, disable and remove channels");

  changing(channel, "add", "add a channel with a new or imported key, and print the public key for LINE's console")
    .argument("<name>")
    .requiredOption("--id <id>", "the channel ID")
    .option("--import <file>", "use this private key, in any common form; - for standard input")
    .option("--passphrase-file <file>", "the imported key's passphrase")
    .addOption(
      new Option("--pkcs11 <uri>", "generate the key in an HSM; with --kid, use the one there").conflicts("import"),
    )
    .option("--kid <kid>", "the kid of a key that is already registered")
    .option("--json", "print JSON")
    .action(async (name: string, options: AddOptions, command: Command) => {
      const { id, kid, pkcs11: uri } = options;
      const location = locate(command);
      const added = await addChannel(location, name, id, {
        kid,
        file: options.import === undefined ? undefined : await keyFile(options.import, options.passphraseFile),
        pkcs11: uri === undefined ? undefined : { uri, generate: !kid },
      });
      if (kid && !uri && !options.import)
        added.remarks.push("This key is new, so LINE cannot know it by that kid yet.");
      announceKey(command, name, added, `client add NAME --channel ${name} --out DIR`);
    });

  channel
    .command("list")
    .description("show each channel, and the clients that are granted it")
    .option("--json", "print JSON")
    .action(async ({ json }: { json?: boolean }, command: Command) => {
      const channels = listChannels(await readSettings(locate(command).config));
      if (json) return printJson(channels);
      const rows = channels.map(({ name, id, disabled, activeKid, webhooks, clients }) => {
        const state = disabled ? "disabled" : "enabled";
        return [name, id, state, activeKid ?? "-", webhooks ? "stored" : "-", clients.join(",") || "-"];
      });
      printTable(["CHANNEL", "ID", "STATE", "ACTIVE KID", "SECRET", "CLIENTS"], rows);
    });

  changing(channel, "set", "correct a channel's ID")
    .argument("<name>")
    .requiredOption("--id <id>", "the channel ID")
    .option("--json", "print JSON")
    .action(async (name: string, { id }: { id: string }, command: Command) => {
      const { changes, denial } = await setChannelId(locate(command), name, id.trim());
      await reportChange(command, { name, changes }, showChanges(name, changes), denial);
    });

  changing(channel, "remove", "take a channel out, and withdraw it from every client; no key is deleted")
    .argument("<name>")
    .option("--json", "print JSON")
    .action(async (name: string, _: unknown, command: Command) => {
      const { withdrawnFrom, kept, denial } = await removeChannel(locate(command), name);
      const lines = [
        `Removed "${name}". It was granted to: ${withdrawnFrom.join(", ") || "nobody"}.`,
        `These are kept: ${kept.join(", ") || "nothing"}. LINE accepts a key until you delete it in the console.`,
      ];
      await reportChange(command, { name, removed: true, withdrawnFrom, kept }, lines, denial);
    });

  changing(channel, "disable", "stop all assertions for a channel; its webhooks are still verified")
    .argument("[name]")
    .option("--all", "every channel")
    .action(async (name: string | undefined, { all }: { all?: boolean }, command: Command) => {
      if (!name === !all) command.error("error: give either a channel's name or --all");
      const { channels, skipped, denial } = await disableChannels(locate(command), name ? [name] : "all");
      print(channels.map((each) => `Disabled "${each}".`).join(" "));
      for (const each of skipped)
        printToStderr(`error: "${each}" is NOT disabled: its entry is not valid YAML. Fix it by hand.`);
      if (skipped.length > 0) process.exitCode = 1;
      await proveDenied(command, denial);
      print(
        "Gateways stop within 5 seconds. Tokens that bots already have still work. `channel enable NAME` undoes this.",
        "A replica of version 0.1 cannot load a disabled channel: stop it, or upgrade it.",
      );
    });

  changing(channel, "enable", "let a disabled channel get assertions again")
    .argument("<name>")
    .action(async (name: string, _: unknown, command: Command) => {
      await enableChannel(locate(command), name);
      await awaitLoad(command);
      print(`Enabled "${name}".`);
    });

  changing(channel, "secret", "store or replace a channel's secret, sealed, so that the signer can verify its webhooks")
    .argument("<name>")
    .option("--file <file>", "read it from a file, not from standard input or a hidden prompt")
    .action(async (name: string, options: { file?: string }, command: Command) => {
      const location = locate(command);
      const input =
        !options.file && process.stdin.isTTY ? await promptHidden("Channel secret: ") : await readInput(options.file);
      const { file, remarks } = await storeSecret(location, name, input.bytes, input.name);
      print(
        `Sealed the secret of "${name}" in ${file}.`,
        ...remarks,
        "If a bot ever held this secret: once no bot needs it, reissue it in LINE's console and store the new one here.",
      );
    });
}
