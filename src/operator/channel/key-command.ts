import { type Command, Option } from "commander";
import { print, printJson, printTable, printToStderr } from "../../shared/command/terminal.js";
import { formatDuration } from "../../shared/duration.js";
import { addChangingCommand, locate, nextCommand } from "../command.js";
import { carryOut } from "../confirm/carry-out.js";
import { ACTIVE, activateKey, addKey, publicKey, retireKey } from "./channels.js";
import { listKeys } from "./listings.js";
import { describeNewKey, REGISTER_IT, readKeyFile } from "./new-key.js";

interface Options {
  kid?: string;
  pkcs11?: string;
  passphraseFile?: string;
  replace?: string;
  unregistered?: boolean;
  json?: boolean;
}

function generate(channel: string, { pkcs11: uri }: Options, command: Command): Promise<void> {
  const pkcs11 = uri === undefined ? undefined : { uri, generate: true };
  return carryOut(command, async (location) => {
    const added = await addKey(location, channel, { pkcs11 });
    return describeNewKey(command, channel, added, "");
  });
}

function importKey(channel: string, file: string | undefined, options: Options, command: Command): Promise<void> {
  const { kid, pkcs11: uri, passphraseFile } = options;
  if (Boolean(file) === Boolean(uri)) command.error("error: give either a file or --pkcs11");
  return carryOut(command, async (location) => {
    const added = await addKey(location, channel, {
      kid,
      file: file ? await readKeyFile(file, passphraseFile) : undefined,
      pkcs11: uri ? { uri, generate: false } : undefined,
    });
    return describeNewKey(command, channel, added, `key activate ${channel} --kid ${added.kid}`);
  });
}

function activate(channel: string, options: Options & { kid: string }, command: Command): Promise<void> {
  const kid = options.kid.trim();
  return carryOut(command, async (location) => {
    const { previous } = await activateKey(location, channel, kid, options.replace);
    const when = previous ? "if `doctor` passes on a bot, in 15 minutes" : "for each bot";
    const step = previous
      ? `key retire ${channel} --kid ${previous}`
      : `client add NAME --channel ${channel} --out DIR`;
    return {
      data: { channel, kid, previous: previous ?? null },
      saved: [`The active key of "${channel}" is now ${kid}.`],
      signing: { channel, kid },
      risk: "an earlier key may still sign",
      next: [`Next, ${when}: ${nextCommand(command, step)}`],
    };
  });
}

async function printPublicKey(channel: string, { kid, json }: Options, command: Command): Promise<void> {
  print(JSON.stringify(await publicKey(locate(command), channel, kid)));
  if (!json) printToStderr(...REGISTER_IT);
}

async function list(only: string | undefined, { json }: Options, command: Command): Promise<void> {
  const keys = await listKeys(locate(command), only);
  if (json) return printJson(keys);
  const rows = keys.map(({ channel, kid, state, created, thumbprint, storage }) => {
    const age = created ? formatDuration((Date.now() - Date.parse(created)) / 1000, 1) : "-";
    return [channel, kid ?? "-", state, age, thumbprint ?? "(unreachable)", storage];
  });
  printTable(["CHANNEL", "KID", "STATE", "AGE", "THUMBPRINT", "STORAGE"], rows);
}

function retire(channel: string, { kid, unregistered }: Options, command: Command): Promise<void> {
  if (!kid && !unregistered) command.error("error: give --kid or --unregistered");
  return carryOut(command, async (location) => {
    const { warning, activeKid, keptIn } = await retireKey(location, channel, kid);
    const kept = `The key stays in ${keptIn} until you delete it.`;
    const data = { channel, kid: kid ?? null, retired: true };
    if (!kid) return { data, saved: [`Retired the unregistered key from "${channel}". ${kept}`] };
    return {
      data,
      saved: [`Retired ${kid} from "${channel}". ${kept}`],
      warnings: warning ? [warning] : [],
      signing: activeKid ? { channel, kid: activeKid } : undefined,
      risk: "this key may still sign, and must stay registered at LINE",
      next: ["Next, once every signer has this in force, delete it in LINE's console: LINE accepts it until then."],
    };
  });
}

export function register(program: Command): void {
  const key = program.command("key").description("generate, import, activate, list and retire signing keys");

  addChangingCommand(key, "generate", "add a new key beside the active one")
    .argument("<channel>")
    .option("--pkcs11 <uri>", "generate it inside an HSM")
    .action(generate);

  addChangingCommand(key, "import", "add an existing key beside the active one")
    .argument("<channel>")
    .argument("[file]", "the private key, in any common form; - for standard input")
    .option("--passphrase-file <file>", "the key's passphrase")
    .option("--pkcs11 <uri>", "a key that is already inside an HSM")
    .option("--kid <kid>", "its kid, if it is already registered")
    .action(importKey);

  addChangingCommand(key, "activate", "record the kid that LINE's console gave, and sign with that key")
    .argument("<channel>")
    .requiredOption("--kid <kid>", "a new kid, or an earlier one to go back to it")
    .addOption(
      new Option("--replace [old-kid]", "correct a wrong kid: the active key's, or the one given here").preset(ACTIVE),
    )
    .action(activate);

  key
    .command("public")
    .description("print the public key to paste into LINE's console")
    .argument("<channel>")
    .option("--kid <kid>", "which key (default: the one that waits for a kid, or else the active one)")
    .option("--json", "print JSON alone")
    .action(printPublicKey);

  key
    .command("list")
    .description("show each key's state, age and thumbprint")
    .argument("[channel]")
    .option("--json", "print JSON")
    .action(list);

  addChangingCommand(key, "retire", "take a key that no longer signs out of the configuration")
    .argument("<channel>")
    .option("--kid <kid>", "the key to retire")
    .addOption(new Option("--unregistered", "the key that has no kid").conflicts("kid"))
    .action(retire);
}
