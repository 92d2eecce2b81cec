/**
 * Taking access away. These edits must work on the worst day, so they read no key and no other file, and of
 * signer.yaml only the entries that they change.
 */

import { Failure } from "../../shared/failure.js";
import { ChangedMeanwhile } from "../../shared/files/write.js";
import { unknownName } from "../config/edit/names.js";
import { rewriteConfig, withConfigLock } from "../config/edit/save.js";
import { documentsOf, entriesOf, fieldOf, hashesIn } from "../config/load/read-restrictions.js";
import { identityOf } from "../config/load/restrictions.js";
import type { Location } from "../config/location.js";
import { type ClientSettings, FIELDS } from "../config/schema.js";
import type { YamlEditor } from "../config/yaml/editor.js";
import { parseYaml, valueAt } from "../config/yaml/values.js";
import type { Denial } from "../control/questions.js";
import { certificatesFor, keySha256 } from "../pki/certificates.js";
import { newMark } from "../pki/revocation-mark.js";

const MAX_TRIES = 5;

interface Entries {
  /** The wanted entries of the section, as plain values that may have mistakes. */
  entries: Map<string, unknown>;
  revokedKeys: string[];
}

async function readEntries(yaml: YamlEditor, kind: "client" | "channel", names: string[] | "all"): Promise<Entries> {
  const section = `${kind}s`;
  const parsed = await parseYaml(yaml.piecesFor(section, names));
  const documents = documentsOf(parsed);
  const found = new Map(documents.flatMap((document) => entriesOf(valueAt(document, [section]))).reverse());
  for (const name of names === "all" ? [] : names) {
    if (found.has(name)) continue;
    const broken = parsed.errors.find(({ path }) => path.every((part, index) => part === [section, name][index]));
    if (broken) {
      throw new Failure(
        `the ${kind} "${name}" cannot be edited, so nothing was saved: line ${broken.line} is ${broken.cause}`,
        `Fix that line, or write \`disabled: true\` in the ${kind}'s entry by hand. Then run \`line-signer status\`.`,
      );
    }
    const { message, hint } = unknownName(kind, [...new Set([...yaml.namesIn(section), ...found.keys()])], name);
    const warning =
      "If you deleted its entry, a signer serves it until signer.yaml is valid: see `line-signer status`.";
    throw new Failure(message, `${warning} ${hint}`);
  }
  const entries = names === "all" ? found : new Map(names.map((name) => [name, found.get(name)]));
  return { entries, revokedKeys: documents.flatMap((document) => hashesIn(valueAt(document, ["revokedKeys"]))) };
}

/** If someone saves the file meanwhile, the edit is made again on top of theirs. */
function editUrgently<T>(location: Location, change: (yaml: YamlEditor) => Promise<T>): Promise<T> {
  const work = async (): Promise<T> => {
    for (let tries = 1; ; tries++) {
      try {
        return await rewriteConfig(location, change);
      } catch (error) {
        if (!(error instanceof ChangedMeanwhile) || tries === MAX_TRIES) throw error;
      }
    }
  };
  return withConfigLock(location, work, true);
}

/** Adds the mark that shuts out all that the built-in CA has issued for a client so far, and gives it. */
export function addMark(
  yaml: YamlEditor,
  name: string,
  identity: ClientSettings["identity"],
  revokedKeys: string[],
): string {
  const mark = newMark(identityOf(identity), revokedKeys, Date.now());
  yaml.append(["revokedKeys"], mark, `no key: every earlier certificate of ${name} from the built-in CA`);
  return mark;
}

export type OneKey = { certificate: { bytes: Buffer; name: string } } | { keySha256: string };

export interface Revocation {
  keys: string[];
  /** The keys in the client's `issued` list. */
  issuedKeys: string[];
  denial: Denial;
  warnings: string[];
}

function keysNamedBy(only: OneKey, name: string, identity: ClientSettings["identity"] | undefined): string[] {
  if ("keySha256" in only) return [only.keySha256];
  const { bytes, name: file } = only.certificate;
  const own = identity ? certificatesFor(identityOf(identity), bytes, file) : [];
  if (own.length > 0) return own.map((each) => keySha256(each.publicKey));
  throw new Failure(`${file} is not a certificate of "${name}"`, "Check the file, and the client's name and identity.");
}

/**
 * Revokes one key, named by a certificate or a hash. With neither it disables the client and revokes all that the
 * built-in CA issued for it, so that letting the client back in does not let a thief back in too.
 */
export function revokeClient(location: Location, name: string, only: OneKey | undefined): Promise<Revocation> {
  return editUrgently(location, async (yaml) => {
    const { entries, revokedKeys } = await readEntries(yaml, "client", [name]);
    const identity = fieldOf(entries.get(name), "identity", FIELDS.client.identity);
    const issued = [valueAt(entries.get(name), ["issued"])].flat();
    const issuedKeys = issued.flatMap((each) => hashesIn(valueAt(each, ["keySha256"])));
    const keys = [...new Set(only ? keysNamedBy(only, name, identity) : issuedKeys)];
    const warnings: string[] = [];
    if (!only) yaml.set(["clients", name, "disabled"], true);
    const disabling = only ? [] : [{ name, identity, disabled: true }];
    if (!only && !yaml.canEdit(["revokedKeys"])) {
      warnings.push("revokedKeys is not valid YAML, so no key was added to it. Fix it, and run this command again.");
      return { keys: [], issuedKeys, denial: { clients: disabling }, warnings };
    }

    for (const key of keys) if (!revokedKeys.includes(key)) yaml.append(["revokedKeys"], key);
    const marks = !only && identity ? [addMark(yaml, name, identity, revokedKeys)] : [];
    if (!only && !identity) {
      warnings.push(
        `the identity of "${name}" has a mistake. Fix it, and run this command again before you enable it.`,
      );
    } else if (!only && keys.length === 0) {
      warnings.push(
        `a certificate that your own PKI issued for "${name}" works again when the client is enabled. Put a stolen one ` +
          `on a CRL, or run \`client revoke ${name} --key-sha256 HASH\` for each key that \`audit exposure\` lists.`,
      );
    }
    return { keys, issuedKeys, denial: { clients: disabling, revokedKeys: [...keys, ...marks] }, warnings };
  });
}

export interface Disabling {
  channels: string[];
  /** Entries that are not valid YAML, and were left as they are. */
  skipped: string[];
  denial: Denial;
}

export function disableChannels(location: Location, wanted: string[] | "all"): Promise<Disabling> {
  return editUrgently(location, async (yaml) => {
    const { entries } = await readEntries(yaml, "channel", wanted);
    const names = wanted === "all" ? [...new Set([...yaml.namesIn("channels"), ...entries.keys()])] : wanted;
    if (names.length === 0) {
      throw new Failure(`no channel can be read from ${location.config}`, "Run `line-signer check`.");
    }
    const channels = names.filter((name) => wanted !== "all" || yaml.canEdit(["channels", name]));
    for (const name of channels) yaml.set(["channels", name, "disabled"], true);
    const disabledChannels = names.map((name) => ({ name, id: fieldOf(entries.get(name), "id", FIELDS.channel.id) }));
    const skipped = names.filter((name) => !channels.includes(name));
    return { channels, skipped, denial: { disabledChannels, everyChannel: wanted === "all" } };
  });
}
