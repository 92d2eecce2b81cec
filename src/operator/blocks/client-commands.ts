/** `client revoke`, `client remove` and `client enable`. */
import { type Command, Option } from "commander";
import { readInput, repeated } from "../../shared/command/terminal.js";
import { Failure } from "../../shared/failure.js";
import type { Location } from "../../signer/config/location.js";
import { hashesOption } from "../client/option-values.js";
import { addChangingCommand, nextCommand } from "../command.js";
import { type Change, carryOut, STILL_SERVED } from "../confirm/carry-out.js";
import type { Blocking } from "./blocker.js";
import { type ClientEnabling, enableClient } from "./enabling.js";
import { type NamedKeys, removeClient, revokeClient, revokeKeys } from "./revocation.js";
import { nothingToEnd } from "./unblock-command.js";

const revokedLines = (keys: string[]): string[] => keys.map((key) => `Revoked the key ${key}.`);

const exposureAdvice = (command: Command, name: string): string[] => [
  "A token that it has still works at LINE, though its gateway stops using it. To see until when:",
  `  ${nextCommand(command, `audit exposure --client ${name}`)}`,
];

/** A command that found no identity has only written `disabled`. */
function missingBlockFailure(name: string, { ids }: Blocking): Failure | undefined {
  if (ids.length > 0) return undefined;
  const cause = `the identity of "${name}" cannot be read, so it has NO block, and an older signer.yaml lets it back in`;
  return new Failure(cause, "Fix its entry, and run this command again.");
}

async function revokeWholeClient(command: Command, location: Location, name: string): Promise<Change> {
  const { keys, blocking, denial } = await revokeClient(location, name);
  const warnings: string[] = [];
  if (blocking.ids.length > 0 && keys.length === 0) {
    warnings.push(
      `a certificate that your own PKI issued for "${name}" works again when the client is enabled. Put a stolen one ` +
        `on a CRL, or run \`client revoke ${name} --key-sha256 HASH\` for each key that \`audit exposure\` lists.`,
    );
  }
  const saved = [`Disabled "${name}".`, ...revokedLines(keys)];
  const data = { name, disabled: true, revokedKeys: keys };
  return {
    data,
    saved,
    warnings,
    blocking,
    denial,
    risk: STILL_SERVED,
    shortfall: missingBlockFailure(name, blocking),
    next: exposureAdvice(command, name),
  };
}

async function revokeNamedKeys(command: Command, location: Location, name: string, named: NamedKeys): Promise<Change> {
  const { keys, unknownKeys, otherClients, blocking, denial } = await revokeKeys(location, name, named);
  const change = { data: { name, revokedKeys: keys }, saved: revokedLines(keys), blocking, denial, risk: STILL_SERVED };
  if (otherClients.length > 0) {
    const cause = `a revoked key belongs to "${otherClients.join('" and "')}", and not to "${name}". "${name}" is still served`;
    const hint = `To shut it out, run \`client revoke ${name}\`. If the hash was a mistake, run \`line-signer unblock HASH\`.`;
    return { ...change, shortfall: new Failure(cause, hint) };
  }
  // A mistyped hash is revoked and confirmed like any other, and shuts nobody out.
  const warning = `"${name}" has no such key in \`issued\`, and has not used it on this host lately, so it may still be served. Check the hash with \`audit exposure\`.`;
  return { ...change, warnings: unknownKeys.length > 0 ? [warning] : [], next: exposureAdvice(command, name) };
}

async function revoke(
  name: string,
  options: { cert?: string[]; keySha256?: string[] },
  command: Command,
): Promise<void> {
  const named = {
    hashes: options.keySha256 ?? [],
    certificates: await Promise.all((options.cert ?? []).map(readInput)),
  };
  const isWhole = !options.cert && !options.keySha256;
  await carryOut(
    command,
    (location) =>
      isWhole ? revokeWholeClient(command, location, name) : revokeNamedKeys(command, location, name, named),
    { isBlock: true },
  );
}

async function remove(location: Location, name: string): Promise<Change> {
  const { keys, hasNoBuiltInCertificate, whyLogUnread, blocking, denial } = await removeClient(location, name);
  const warnings: string[] = [];
  if (whyLogUnread)
    warnings.push(`the audit log was not read, so a key that it shows may not be revoked: ${whyLogUnread}`);
  if (hasNoBuiltInCertificate && blocking.ids.length > 0) {
    warnings.push(
      `only the keys that this host has seen "${name}" use are revoked. Another certificate from your own PKI would ` +
        "work for a new client with the same identity, so put its certificates on a CRL.",
    );
  }
  const removed = blocking.yamlFailures.length === 0;
  const saved = [`${removed ? "Removed" : "Disabled"} "${name}".`, ...revokedLines(keys)];
  return {
    data: { name, removed, revokedKeys: keys },
    saved,
    warnings,
    blocking,
    denial,
    risk: STILL_SERVED,
    shortfall: missingBlockFailure(name, blocking),
  };
}

function liveKeyWarnings(
  name: string,
  { hasNoBuiltInCertificate, issuedKeys, liveKeys, whyLogUnread }: ClientEnabling,
): string[] {
  const warnings: string[] = [];
  if (issuedKeys.length > 0) {
    warnings.push(
      `"${name}" was disabled and not revoked, so its earlier certificates work again. If one was stolen, run ` +
        `\`client revoke ${name}\` now, and then enable it again.`,
    );
  }
  for (const { keySha256, serial, lastUsed } of liveKeys) {
    const use = lastUsed ? `serial ${serial}, last at ${lastUsed}` : "got no assertion";
    warnings.push(
      `"${name}" used the key ${keySha256} (${use}), which is not revoked. If your own PKI certified it, it works again. ` +
        `If it was stolen and no CRL lists it, run \`client revoke ${name} --key-sha256 HASH\` now.`,
    );
  }
  if (hasNoBuiltInCertificate) {
    const found = whyLogUnread ? ` The audit log was not read: ${whyLogUnread}.` : "";
    warnings.push(
      `a certificate that your own PKI issued for "${name}" works again, unless it is revoked.${found} For each ` +
        `replica's log, \`audit exposure --client ${name} DIR\` lists the keys.`,
    );
  }
  return warnings;
}

async function enable(command: Command, location: Location, name: string): Promise<Change> {
  const enabling = await enableClient(location, name);
  const renew = nextCommand(command, `client renew ${name} --out DIR`);
  return {
    data: { name, unblocked: enabling.ended },
    saved: [`Enabled "${name}".`],
    warnings: [...nothingToEnd(name, enabling), ...liveKeyWarnings(name, enabling)],
    next: [`Next, give it a new certificate, from your own PKI or with: ${renew}`],
  };
}

export function registerBlocks(client: Command): void {
  addChangingCommand(client, "revoke", "shut out a whole client, or the keys of some certificates")
    .argument("<name>")
    .option("--cert <file>", "only this certificate's key; repeatable", repeated)
    .addOption(new Option("--key-sha256 <hex>", "only the key with this hash; repeatable").argParser(hashesOption))
    .action(revoke);

  addChangingCommand(client, "remove", "remove a client permanently, and revoke its certificates")
    .argument("<name>")
    .action((name: string, _: unknown, command: Command) =>
      carryOut(command, (location) => remove(location, name), { isBlock: true }),
    );

  addChangingCommand(client, "enable", "let a disabled client back in; its revoked certificates stay revoked")
    .argument("<name>")
    .action((name: string, _: unknown, command: Command) =>
      carryOut(command, (location) => enable(command, location, name)),
    );

  // Left alone, commander would suggest `enable` for this word.
  client
    .command("disable", { hidden: true })
    .allowExcessArguments()
    .action((_: unknown, command: Command) => command.error("error: to shut a client out, run `client revoke NAME`"));
}
