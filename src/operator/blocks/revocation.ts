/**
 * Taking access away. This must work on the worst day, so it needs no key, no valid or writable signer.yaml and no free
 * space.
 */
import { Failure, toFailure } from "../../shared/failure.js";
import type { Facts } from "../../signer/blocks/facts.js";
import { blockOf } from "../../signer/blocks/ids.js";
import { entriesOf, fieldOf, itemsOf } from "../../signer/blocks/read-restrictions.js";
import { identityOf } from "../../signer/blocks/restrictions.js";
import { blockId } from "../../signer/config/fields.js";
import type { Location } from "../../signer/config/location.js";
import { FIELDS } from "../../signer/config/schema.js";
import { valueAt } from "../../signer/config/yaml/values.js";
import type { Denial } from "../../signer/ops/questions.js";
import { keySha256 } from "../../signer/pki/certificates.js";
import { certificatesFor } from "../ca/certificates.js";
import { thisHost } from "../confirm/host.js";
import { editSettings } from "../edit/edit.js";
import { unknownName } from "../edit/names.js";
import { parsePart } from "../edit/parse-part.js";
import { rewriteUrgently } from "../edit/save.js";
import { Blocker, type Blocking } from "./blocker.js";
import { LISTS } from "./lists.js";
import { usedKeys } from "./used-keys.js";

/** An entry of signer.yaml. A channel is also found by its ID. */
type Wanted = { name: string; id?: string | undefined };

const disabledEntries = (section: string, wanted: Wanted[]): object =>
  wanted.length > 0 ? { [section]: Object.fromEntries(wanted.map(({ name }) => [name, { disabled: true }])) } : {};

/** Lists the blocks, and writes the `disabled` that older signers go by. It saves as much of that as it can. */
function saveBlocks(blocker: Blocker, section: "clients" | "channels", wanted: Wanted[]): Promise<Blocking> {
  return blocker.save(disabledEntries(section, wanted), (location) =>
    rewriteUrgently(location, async (yaml, text) => {
      const { value, errors } = await parsePart(
        text,
        [section, ...LISTS],
        section === "clients" ? wanted[0]?.name : undefined,
      );
      const entries = entriesOf(valueAt(value, [section])).map(([name, entry]) => ({
        name,
        id: fieldOf(entry, "id", FIELDS.channel.id),
      }));
      const disable = ({ name, id }: Wanted): void => {
        const found = entries.filter((entry) => entry.name === name || (id !== undefined && entry.id === id));
        for (const entry of found) yaml.set([section, entry.name, "disabled"], true);
        if (found.length > 0) return;
        const cause = errors[0] ? `: line ${errors[0].line} is ${errors[0].cause}` : "";
        throw new Failure(
          `no entry "${name}" can be read from ${location.config}${cause}`,
          "`line-signer check` shows what to fix.",
        );
      };
      const [revokedKeys = [], blocked = [], unblocked = []] = LISTS.map((list) => itemsOf(value, list, blockId));
      const steps = [
        ...wanted.map((each) => () => disable(each)),
        () => blocker.list(yaml, { revokedKeys, blocked, unblocked }),
      ];
      const before = yaml.text();
      const failures: Failure[] = [];
      for (const step of steps) {
        try {
          step();
        } catch (error) {
          failures.push(toFailure(error));
        }
      }
      // A file with none of the section may be in the middle of a copy, which a save would cut short.
      const isUseless = yaml.text() === before || valueAt(value, [section]) === undefined;
      if (isUseless && failures.length > 0) throw new AggregateError(failures);
      return failures;
    }),
  );
}

/** Runs `block` for each view that has the client, and puts its blocks in force at once. Gives those views. */
async function forClient(
  blocker: Blocker,
  name: string,
  keys: string[],
  block: (facts: Facts) => void,
): Promise<Facts[]> {
  const found: Facts[] = [];
  let names: string[] = [];
  for await (const facts of blocker.facts({ client: name, keys })) {
    names = [...names, ...facts.clients];
    if (!facts.clients.includes(name)) continue;
    found.push(facts);
    block(facts);
    await blocker.impose();
  }
  if (found.length === 0) throw unknownName("client", [...new Set(names)], name);
  return found;
}

/** The keys among a command's blocks. */
const keysOf = ({ ids }: { ids: string[] }): string[] =>
  ids.map(blockOf).flatMap(({ kind, subject }) => (kind === "key" ? subject : []));

function denialOf(name: string, views: Facts[], blocking: Blocking): Denial {
  const certificates = blocking.ids.filter((id) => blockOf(id).kind === "certificates");
  return {
    clients: views.map(({ identity }) => ({ name, identity, disabled: true })),
    revokedKeys: [...keysOf(blocking), ...certificates],
  };
}

export interface Revocation {
  keys: string[];
  blocking: Blocking;
  denial: Denial;
}

/** It also revokes all that the built-in CA issued, so that letting the client back in does not let a thief back in. */
export async function revokeClient(location: Location, name: string): Promise<Revocation> {
  const blocker = await Blocker.at(location);
  const views = await forClient(blocker, name, [], (facts) => {
    blocker.addClient(name, facts);
    for (const key of facts.issuedKeys) blocker.addKey(name, key, facts.ended);
  });
  const blocking = await saveBlocks(blocker, "clients", [{ name }]);
  return { keys: keysOf(blocking), blocking, denial: denialOf(name, views, blocking) };
}

export interface NamedKeys {
  hashes: string[];
  certificates: { bytes: Buffer; name: string }[];
}

export interface KeyRevocation extends Revocation {
  /** The hashes that the client is not known to have used, or to have a certificate for. */
  unknown: string[];
  /** The other clients that those belong to. */
  others: string[];
}

export async function revokeKeys(
  location: Location,
  name: string,
  { hashes, certificates }: NamedKeys,
): Promise<KeyRevocation> {
  const blocker = await Blocker.at(location);
  let stranger: string | undefined;
  const views = await forClient(blocker, name, hashes, ({ identity, holders, ended }) => {
    const own = certificates.map(({ bytes, name: file }) =>
      identity ? certificatesFor(identityOf(identity), bytes, file) : [],
    );
    stranger = certificates.find((_, index) => own[index]?.length === 0)?.name;
    if (stranger) return;
    for (const each of own.flat()) blocker.addKey(name, keySha256(each.publicKey), ended);
    for (const key of hashes) blocker.addKey(holders[key]?.[0] ?? name, key, ended);
  });
  if (blocker.ids.length === 0) {
    const hint = "Nothing was revoked. Check the file, and the client's name and identity.";
    throw new Failure(`${stranger} is not a certificate of "${name}"`, hint);
  }
  const blocking = await saveBlocks(blocker, "clients", []);
  const keys = keysOf(blocking);
  const unknown = hashes.filter((key) => !views.some(({ holders }) => holders[key]?.includes(name)));
  const others = [...new Set(views.flatMap(({ holders }) => unknown.flatMap((key) => holders[key] ?? [])))];
  return { keys, unknown, others, blocking, denial: { revokedKeys: keys } };
}

export interface Removal extends Revocation {
  /** The built-in CA issued nothing for it, so its certificates may be from an outside PKI. */
  isOutside: boolean;
  /** Why the audit log could not be read, if so. */
  unread: string | undefined;
}

/** What it revokes outlives the entry, so that a new client of the same name lets no old certificate back in. */
export async function removeClient(location: Location, name: string): Promise<Removal> {
  const blocker = await Blocker.at(location);
  const views = await forClient(blocker, name, [], (facts) => blocker.addClient(name, facts));
  let unread: string | undefined;
  const blocking = await blocker.save(disabledEntries("clients", [{ name }]), async (signed) => {
    const { usage } = await thisHost(location);
    await editSettings(signed, async (edit) => {
      const { issued } = edit.client(name);
      for (const list of LISTS) edit.requireSound([list]);
      const found = usedKeys(edit, name, usage);
      unread = found.unread;
      // Version 0.1 let two clients share a key.
      const ofOthers = [...edit.settings.clients].flatMap(([other, client]) => (other === name ? [] : client.issued));
      const spared = new Set(ofOthers.map(({ keySha256 }) => keySha256));
      const ended = views.flatMap((facts) => facts.ended);
      for (const { keySha256: key } of [...issued, ...found.used])
        if (!spared.has(key)) blocker.addKey(name, key, ended);
      await blocker.impose();
      blocker.list(edit.yaml, edit.settings);
      edit.yaml.remove(["clients", name]);
      return {};
    });
    return [];
  });
  const isOutside = views.every(({ issuedKeys }) => issuedKeys.length === 0);
  return { keys: keysOf(blocking), isOutside, unread, blocking, denial: denialOf(name, views, blocking) };
}

export interface Disabling {
  channels: string[];
  /** Those whose ID cannot be read, and that have no block for that reason. */
  unnamed: string[];
  blocking: Blocking;
  denial: Denial;
}

/** With no name, every channel. */
export async function disableChannels(
  location: Location,
  name: string | undefined,
  webhooks: boolean,
): Promise<Disabling> {
  const blocker = await Blocker.at(location);
  let all: Wanted[] = [];
  const isWanted = (channel: Wanted): boolean => name === undefined || channel.name === name;
  for await (const { channels } of blocker.facts({})) {
    all = [...all, ...channels];
    for (const { name, id } of channels.filter(isWanted))
      if (id) blocker.addChannel(name, webhooks ? "webhooks" : "channel", id);
    await blocker.impose();
  }
  const wanted = all.filter(isWanted);
  const namesOf = (channels: Wanted[]): string[] => [...new Set(channels.map((each) => each.name))];
  if (wanted.length === 0) {
    if (name !== undefined) throw unknownName("channel", namesOf(all), name);
    throw new Failure(`no channel can be read from ${location.config}`, "Run `line-signer check`.");
  }
  const blocking = await saveBlocks(blocker, "channels", wanted);
  const withId = new Set(namesOf(wanted.filter(({ id }) => id)));
  const channels = namesOf(wanted);
  const denial = { disabledChannels: wanted, everyChannel: name === undefined };
  return { channels, unnamed: channels.filter((each) => !withId.has(each)), blocking, denial };
}
