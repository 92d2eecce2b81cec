import { type Command, Option } from "commander";
import { print, printJson, printTable, printToStderr } from "../../shared/command/terminal.js";
import { formatDuration } from "../../shared/duration.js";
import { changing, locate, nextCommand } from "../command.js";
import { carryOut } from "../confirm/carry-out.js";
import { ACTIVE, activateKey, addKey, listKeys, publicKey, retireKey } from "./channels.js";
import { keyAdded, keyFile, REGISTER_IT } from "./new-key.js";

export function register(program: Command): void {
  const key = program.command("key").description("generate, import, activate, list and retire signing keys");
  const onChannel = (name: string, description: string): Command =>
    changing(key, name, description).argument("<channel>");

  onChannel("generate", "add a new key beside the active one")
    .option("--pkcs11 <uri>", "generate it inside an HSM")
    .action((channel: string, { pkcs11: uri }: { pkcs11?: string }, command: Command) =>
      carryOut(command, async (location) => {
        const pkcs11 = uri === undefined ? undefined : { uri, generate: true };
        return keyAdded(command, channel, await addKey(location, channel, { pkcs11 }), "");
      }),
    );

  onChannel("import", "add an existing key beside the active one")
    .argument("[file]", "the private key, in any common form; - for standard input")
    .option("--passphrase-file <file>", "the key's passphrase")
    .option("--pkcs11 <uri>", "a key that is already inside an HSM")
    .option("--kid <kid>", "its kid, if it is already registered")
    .action(
      async (
        channel: string,
        file: string | undefined,
        options: Record<string, string | undefined>,
        command: Command,
      ) => {
        const { kid, pkcs11: uri } = options;
        if (!file === !uri) command.error("error: give either a file or --pkcs11");
        await carryOut(command, async (location) => {
          const source = uri
            ? { pkcs11: { uri, generate: false } }
            : { file: await keyFile(file ?? "", options.passphraseFile) };
          const added = await addKey(location, channel, { ...source, kid });
          return keyAdded(command, channel, added, `key activate ${channel} --kid ${added.kid}`);
        });
      },
    );

  onChannel("activate", "record the kid that LINE's console gave, and sign with that key")
    .requiredOption("--kid <kid>", "a new kid, or an earlier one to go back to it")
    .addOption(
      new Option("--replace [old-kid]", "correct a wrong kid: the active key's, or the one given here").preset(ACTIVE),
    )
    .action((channel: string, options: { kid: string; replace?: string }, command: Command) =>
      carryOut(command, async (location) => {
        const kid = options.kid.trim();
        const { previous } = await activateKey(location, channel, kid, options.replace);
        const next = previous
          ? [
              "Next, check it with `line-signer doctor` on a bot. If that passes, then in 15 minutes:",
              nextCommand(command, `key retire ${channel} --kid ${previous}`),
            ]
          : ["Next, for each bot:", nextCommand(command, `client add NAME --channel ${channel} --out DIR`)];
        return {
          data: { channel, kid, previous: previous ?? null },
          saved: [`The active key of "${channel}" is now ${kid}.`],
          signing: { channel, kid },
          risk: "an earlier key may still sign",
          next,
        };
      }),
    );

  key
    .command("public")
    .description("print the public key to paste into LINE's console")
    .argument("<channel>")
    .option("--kid <kid>", "which key (default: the one that waits for a kid, or else the active one)")
    .option("--json", "print JSON alone")
    .action(async (channel: string, { kid, json }: { kid?: string; json?: boolean }, command: Command) => {
      print(JSON.stringify(await publicKey(locate(command), channel, kid)));
      if (!json) printToStderr(...REGISTER_IT);
    });

  key
    .command("list")
    .description("show each key's state, age and thumbprint")
    .argument("[channel]")
    .option("--json", "print JSON")
    .action(async (channel: string | undefined, { json }: { json?: boolean }, command: Command) => {
      const keys = await listKeys(locate(command), channel);
      if (json) return printJson(keys);
      const age = (created: string | null): string =>
        created ? formatDuration((Date.now() - Date.parse(created)) / 1000, 1) : "-";
      printTable(
        ["CHANNEL", "KID", "STATE", "AGE", "THUMBPRINT", "STORAGE"],
        keys.map((each) => [
          each.channel,
          each.kid ?? "-",
          each.state,
          age(each.created),
          each.thumbprint ?? "(unreachable)",
          each.storage,
        ]),
      );
    });

  onChannel("retire", "take a key that no longer signs out of the configuration")
    .option("--kid <kid>", "the key to retire")
    .addOption(new Option("--unregistered", "the key that has no kid").conflicts("kid"))
    .action(
      async (channel: string, { kid, unregistered }: { kid?: string; unregistered?: boolean }, command: Command) => {
        if (!kid && !unregistered) command.error("error: give --kid or --unregistered");
        await carryOut(command, async (location) => {
          const { warning, activeKid, remarks } = await retireKey(location, channel, kid);
          const change = {
            data: { channel, kid: kid ?? null, retired: true },
            saved: [`Retired ${kid ?? "the unregistered key"} from "${channel}".`],
            remarks,
          };
          if (!kid) return change;
          return {
            ...change,
            warnings: warning ? [warning] : [],
            signing: activeKid ? { channel, kid: activeKid } : undefined,
            risk: "this key may still sign, and must stay registered at LINE",
            next: [
              "Next, once every signer has this in force, delete it in LINE's console: LINE accepts it until then.",
            ],
          };
        });
      },
    );
}
