/**
 * Taking access away. This must work in an incident, so it needs no key, no valid or writable signer.yaml and no free
 * space. Each function here takes the first three steps, and its command the last:
 *
 * 1. Look up the client or channel, in the running signer and in signer.yaml (views.ts).
 * 2. Put the blocks in force (blocker.ts). The signer takes the order (signer/blocks/orders.ts), narrows its settings
 *    (narrowing.ts), and stores and records the blocks (keeper.ts).
 * 3. List them in signer.yaml, for replicas and for git (urgent-edit.ts).
 * 4. Ask the signer whether the `denial` is in force, and say so (../confirm/carry-out.ts).
 */
import { Failure } from "../../shared/failure.js";
import type { Facts } from "../../signer/blocks/facts.js";
import { clientIdentity } from "../../signer/blocks/restrictions.js";
import type { Location } from "../../signer/config/location.js";
import type { Denial } from "../../signer/ops/questions.js";
import { keySha256 } from "../../signer/pki/certificates.js";
import { findClientCertificates } from "../ca/certificates.js";
import { readHostMemory } from "../confirm/host.js";
import { type Edit, editSettings } from "../edit/edit.js";
import { unknownName } from "../edit/names.js";
import { Blocker, type Blocking } from "./blocker.js";
import { LISTS, listBlocks } from "./lists.js";
import { disabledFields, type Entry, saveBlocks } from "./urgent-edit.js";
import { findUsedKeys } from "./used-keys.js";

interface Revocation {
  /** The hashes of the keys that it revoked. */
  keys: string[];
  blocking: Blocking;
  denial: Denial;
}

/** Calls `addBlocks` for each view that has the client, and puts those blocks in force at once. Returns those views. */
async function blockInEachView(
  blocker: Blocker,
  subject: { client: string; keys?: string[] },
  addBlocks: (view: Facts) => void,
): Promise<Facts[]> {
  const found: Facts[] = [];
  const otherNames = new Set<string>();
  for await (const view of blocker.views(subject)) {
    if (view.clients.includes(subject.client)) {
      found.push(view);
      addBlocks(view);
      await blocker.putInForce();
    } else {
      for (const name of view.clients) otherNames.add(name);
    }
  }
  if (found.length === 0) throw unknownName("client", [...otherNames], subject.client);
  return found;
}

function blockedKeys({ blocks }: Blocker): string[] {
  return blocks.filter(({ kind }) => kind === "key").map(({ subject }) => subject);
}

function wholeClientDenial(blocker: Blocker, name: string, views: Facts[]): Denial {
  const certificateIds = blocker.blocks.filter(({ kind }) => kind === "certificates").map(({ id }) => id);
  return {
    clients: views.map(({ identity }) => ({ name, identity, disabled: true })),
    revokedKeys: [...blockedKeys(blocker), ...certificateIds],
  };
}

/** It also revokes all that the built-in CA issued, so that letting the client back in does not let a thief back in. */
export async function revokeClient(location: Location, name: string): Promise<Revocation> {
  const blocker = await Blocker.create(location);
  const views = await blockInEachView(blocker, { client: name }, (view) => {
    blocker.addClient(name, view);
    for (const key of view.issuedKeys) blocker.addKey(name, key, view.ended);
  });
  const blocking = await saveBlocks(blocker, "clients", [{ name }]);
  return { keys: blockedKeys(blocker), blocking, denial: wholeClientDenial(blocker, name, views) };
}

export interface NamedKeys {
  hashes: string[];
  certificates: { bytes: Buffer; name: string }[];
}

interface KeyRevocation extends Revocation {
  /** The hashes that the client is not known to have used, or to have a certificate for. */
  unknownKeys: string[];
  /** The clients that those belong to. */
  otherClients: string[];
}

/** The hashes of the keys that a file certifies for this view's client. */
function certifiedKeys({ identity }: Facts, file: NamedKeys["certificates"][number]): string[] {
  if (!identity) return [];
  return findClientCertificates(clientIdentity(identity), file.bytes, file.name).map(({ publicKey }) =>
    keySha256(publicKey),
  );
}

/** It revokes nothing if one of the files is not the client's certificate. */
export async function revokeKeys(
  location: Location,
  name: string,
  { hashes, certificates }: NamedKeys,
): Promise<KeyRevocation> {
  const blocker = await Blocker.create(location);
  let wrongFile: string | undefined;
  const views = await blockInEachView(blocker, { client: name, keys: hashes }, (view) => {
    const keysByFile = certificates.map((file) => certifiedKeys(view, file));
    wrongFile = certificates.find((_, index) => keysByFile[index]?.length === 0)?.name;
    if (wrongFile) return;
    for (const key of keysByFile.flat()) blocker.addKey(name, key, view.ended);
    // A hash is revoked even if it is another client's, since it may be the stolen one. The command then says so.
    for (const key of hashes) blocker.addKey(view.holders[key]?.[0] ?? name, key, view.ended);
  });
  const keys = blockedKeys(blocker);
  if (keys.length === 0) {
    const hint = "Nothing was revoked. Check the file, and the client's name and identity.";
    throw new Failure(`${wrongFile} is not a certificate of "${name}"`, hint);
  }
  const blocking = await saveBlocks(blocker, "clients", []);
  const findHolders = (key: string): string[] => views.flatMap(({ holders }) => holders[key] ?? []);
  const unknownKeys = hashes.filter((key) => !findHolders(key).includes(name));
  const otherClients = [...new Set(unknownKeys.flatMap(findHolders))];
  return { keys, unknownKeys, otherClients, blocking, denial: { revokedKeys: keys } };
}

interface Removal extends Revocation {
  /** The built-in CA issued nothing for it. */
  hasNoBuiltInCertificate: boolean;
  whyLogUnread: string | undefined;
}

/** Version 0.1 let two clients share a key. Such a key must go on working for the other one. */
function withoutSharedKeys(edit: Edit, name: string, keys: string[]): string[] {
  const others = [...edit.settings.clients].filter(([other]) => other !== name);
  const shared = new Set(others.flatMap(([, { issued }]) => issued.map(({ keySha256 }) => keySha256)));
  return keys.filter((key) => !shared.has(key));
}

/**
 * Its blocks outlive the entry, so that a new client of the same name lets no old certificate back in. The identity is
 * blocked at once. Its keys follow during the edit, since the search of the audit log can take long.
 */
export async function removeClient(location: Location, name: string): Promise<Removal> {
  const blocker = await Blocker.create(location);
  const views = await blockInEachView(blocker, { client: name }, (view) => blocker.addClient(name, view));
  const endedIds = views.flatMap(({ ended }) => ended);
  let whyLogUnread: string | undefined;
  const blocking = await blocker.save(disabledFields("clients", [{ name }]), async (locationWithAuthor) => {
    const { usage } = await readHostMemory(location);
    await editSettings(locationWithAuthor, async (edit) => {
      const { issued } = edit.client(name);
      for (const list of LISTS) edit.requireSound([list]);
      const found = findUsedKeys(edit, name, usage);
      whyLogUnread = found.whyLogUnread;
      const keys = [...issued, ...found.used].map(({ keySha256 }) => keySha256);
      for (const key of withoutSharedKeys(edit, name, keys)) blocker.addKey(name, key, endedIds);
      await blocker.putInForce();
      listBlocks(edit.yaml, edit.settings, blocker.blocksToList());
      edit.yaml.remove(["clients", name]);
      return {};
    });
    return [];
  });
  const hasNoBuiltInCertificate = views.every(({ issuedKeys }) => issuedKeys.length === 0);
  const denial = wholeClientDenial(blocker, name, views);
  return { keys: blockedKeys(blocker), hasNoBuiltInCertificate, whyLogUnread, blocking, denial };
}

interface Disabling {
  channels: string[];
  /** Those whose ID cannot be read, and that have no block for that reason. */
  unnamed: string[];
  blocking: Blocking;
  denial: Denial;
}

const distinctNames = (entries: Entry[]): string[] => [...new Set(entries.map(({ name }) => name))];

/** With no name, every channel. */
export async function disableChannels(
  location: Location,
  name: string | undefined,
  webhooks: boolean,
): Promise<Disabling> {
  const blocker = await Blocker.create(location);
  const isWanted = (channel: Entry): boolean => name === undefined || channel.name === name;
  let known: Entry[] = [];
  for await (const view of blocker.views({})) {
    known = known.concat(view.channels);
    for (const channel of view.channels.filter(isWanted)) {
      if (channel.id) blocker.addChannel(channel.name, webhooks ? "webhooks" : "channel", channel.id);
    }
    await blocker.putInForce();
  }
  const wanted = known.filter(isWanted);
  if (wanted.length === 0) {
    if (name !== undefined) throw unknownName("channel", distinctNames(known), name);
    throw new Failure(`no channel can be read from ${location.config}`, "Run `line-signer check`.");
  }
  const blocking = await saveBlocks(blocker, "channels", wanted);
  const channels = distinctNames(wanted);
  const withId = new Set(distinctNames(wanted.filter(({ id }) => id)));
  const denial = { disabledChannels: wanted, everyChannel: name === undefined };
  return { channels, unnamed: channels.filter((each) => !withId.has(each)), blocking, denial };
}
