/** `client set` and `client remove`. */
import type { Command } from "commander";
import { type ClientChanges, removeClient, setClient } from "../../signer/admin/changes.js";
import { changing, locate } from "../location.js";
import { durationOption, printToStderr, repeated } from "../terminal.js";
import { reportChange, showChanges } from "./confirmation.js";
import { allowOption } from "./option-values.js";

async function set(name: string, options: ClientChanges & { from?: string[] }, command: Command): Promise<void> {
  const { grant, withdraw, maxTokenTtl, rateLimit, allow } = options;
  if ([grant, withdraw, maxTokenTtl, rateLimit, options.from, allow].every((each) => each === undefined)) {
    command.error("error: give at least one thing to change");
  }
  const from = options.from?.join() === "any" ? "any" : options.from;
  const { changes, denial } = await setClient(locate(command), name, { ...options, from });
  await reportChange(command, { name, changes }, showChanges(name, changes), denial);
}

async function remove(name: string, _: unknown, command: Command): Promise<void> {
  const { revokedKeys, isOutside, unread, denial } = await removeClient(locate(command), name);
  if (unread)
    printToStderr(`warning: the audit log was not read, so a key that it shows may not be revoked: ${unread}`);
  if (isOutside) {
    printToStderr(
      `warning: only the keys that this host has seen "${name}" use are revoked. Another certificate from your own PKI`,
      "  would work for a new client with the same identity, so put its certificates on a CRL.",
    );
  }
  const lines = [`Removed "${name}".`, ...revokedKeys.map((key) => `Revoked the key ${key}.`)];
  await reportChange(command, { name, removed: true, revokedKeys }, lines, denial);
}

export function registerChanges(client: Command): void {
  changing(client, "set", "change a client's grants and limits")
    .argument("<name>")
    .option("--grant <channel>", "grant this channel too; repeatable", repeated)
    .option("--withdraw <channel>", "take this channel away; repeatable", repeated)
    .option("--max-token-ttl <duration>", "the longest token that it may ask for", durationOption)
    .option("--rate-limit <count/window>", "how many assertions it may ask for, such as 600/1m")
    .option("--from <network>", "the networks that it may call from, in place of the present ones; or any", repeated)
    .option("--allow <group,...>", "the calls that its gateway passes on, in place of the present ones", allowOption)
    .option("--json", "print JSON")
    .action(set);

  changing(client, "remove", "remove a client permanently, and revoke its certificates")
    .argument("<name>")
    .option("--json", "print JSON")
    .action(remove);
}
