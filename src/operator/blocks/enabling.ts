/** Ending blocks. Only `unblocked` in signer.yaml does that, so each of these is an edit. */

import {
  type Block,
  blockOf,
  clientIdOf,
  digestOf,
  forChannelId,
  isForChannel,
  newCertificatesId,
  serialPrefixes,
} from "../../signer/blocks/ids.js";
import { clientsByDigest } from "../../signer/blocks/narrowing.js";
import { identityOf } from "../../signer/blocks/restrictions.js";
import type { Location } from "../../signer/config/location.js";
import type { ClientSettings } from "../../signer/config/schema.js";
import { blocksOn, type Host, inForceOn, thisHost } from "../confirm/host.js";
import { type Edit, editSettings } from "../edit/edit.js";
import { endBlocks, LISTS, listBlocks, type NamedBlock } from "./lists.js";
import { type UsedKey, usedKeys } from "./used-keys.js";

/** The blocks that signer.yaml or this host has open. */
function openIn(edit: Edit, host: Host): Block[] {
  for (const list of LISTS) edit.requireSound([list]);
  return blocksOn(host, edit.settings).map(blockOf);
}

/** Ends the blocks of a whole identity, and gives their IDs. Its certificates and keys stay revoked. */
export function letBackIn(edit: Edit, host: Host, name: string, identity: ClientSettings["identity"]): string[] {
  const digest = digestOf(identityOf(identity));
  const open = openIn(edit, host);
  const own = open.filter(({ subject }) => subject === digest);
  // A signer may have taken a revocation by version 0.2 for a `client` block too: see `impliedBlocks`.
  const mayBeImplied = edit.settings.clients.get(name)?.disabled !== false;
  const ids = own.filter(({ kind }) => kind === "client" || mayBeImplied).map(({ id }) => clientIdOf(id));
  const ending = [...new Set(ids)].filter((id) => !edit.settings.unblocked.includes(id));
  endBlocks(
    edit.yaml,
    edit.settings,
    ending.map((id) => ({ id, name })),
  );

  // The file may have lost these along with the block.
  const stays = (block: NamedBlock): boolean => {
    const { kind, subject } = blockOf(block.id);
    return kind === "certificates" ? subject === digest : kind === "key" && block.name === name;
  };
  listBlocks(edit.yaml, edit.settings, host.blocks.filter(stays));
  return ending;
}

export interface Enabling {
  /** IDs. */
  ended: string[];
  wasDisabled: boolean;
  /** The built-in CA has issued nothing for it, as far as signer.yaml knows. */
  isOutside: boolean;
  /** Keys that the built-in CA certified for it, and that work again. */
  issuedKeys: string[];
  /** Keys that it used, that are not revoked and that the built-in CA is not known to have certified. */
  liveKeys: UsedKey[];
  /** Why the audit log could not be read, if so. */
  unread: string | undefined;
}

export async function enableClient(location: Location, name: string): Promise<Enabling> {
  const host = await thisHost(location);
  return editSettings(location, async (edit) => {
    const { identity, issued, disabled } = edit.client(name);
    const ended = letBackIn(edit, host, name, identity);
    edit.yaml.remove(["clients", name, "disabled"]);

    const revoked = new Set(inForceOn(host, edit.settings).revokedKeys);
    const issuedKeys = issued.map(({ keySha256 }) => keySha256);
    const standing = issuedKeys.filter((key) => !revoked.has(key));
    // Version 0.1 revoked the listed keys, and made no `certificates` block.
    if (disabled && issued.length > 0 && standing.length === 0 && !serialPrefixes(revoked)(identityOf(identity))) {
      listBlocks(edit.yaml, edit.settings, [
        { id: newCertificatesId(identityOf(identity), revoked, Date.now()), name },
      ]);
    }

    const { used, unread } = usedKeys(edit, name, host.usage);
    return {
      ended,
      wasDisabled: disabled,
      isOutside: issued.length === 0,
      issuedKeys: disabled && ended.length === 0 ? standing : [],
      liveKeys: used.filter(({ keySha256 }) => !revoked.has(keySha256) && !issuedKeys.includes(keySha256)),
      unread,
    };
  });
}

export async function enableChannel(
  location: Location,
  name: string,
): Promise<Pick<Enabling, "ended" | "wasDisabled">> {
  const host = await thisHost(location);
  return editSettings(location, async (edit) => {
    const channel = edit.channelSettings(name);
    const open = openIn(edit, host).filter(isForChannel);
    // With the same blocks under the channel's earlier IDs.
    const own = open.filter((block) => open.some(({ id }) => id === forChannelId(block.id, channel.id)));
    endBlocks(
      edit.yaml,
      edit.settings,
      own.map(({ id }) => ({ id, name })),
    );
    edit.yaml.remove(["channels", name, "disabled"]);
    return { ended: own.map(({ id }) => id), wasDisabled: channel.disabled };
  });
}

/** A block that is not open here may be open on a replica, so it is listed all the same. */
export async function unblock(location: Location, ids: string[]): Promise<(NamedBlock & { wasOpen: boolean })[]> {
  const host = await thisHost(location);
  const { blocks } = await editSettings(location, async (edit) => {
    const open = openIn(edit, host);
    const clients = clientsByDigest(edit.settings);
    const channels = new Map([...edit.settings.channels].map(([name, { id }]) => [id, name]));
    // A revoked key is known by its hash, also when its block has another ID.
    const ofKeys = open.filter(({ kind, subject }) => kind === "key" && ids.includes(subject)).map(({ id }) => id);
    const ending = [...new Set([...ids, ...ofKeys])].map(blockOf);
    const staying = open.filter(({ id }) => !ending.some((block) => block.id === id));

    const blocks = ending.map((block) => {
      const { id, kind, subject } = block;
      const present = (isForChannel(block) ? channels : clients).get(subject);
      const wasOpen = open.some((each) => each.id === id || each.subject === id);
      const isLast = !staying.some((each) => each.subject === subject && each.kind !== "certificates");
      if (present && wasOpen && isLast && kind !== "certificates") {
        edit.yaml.remove([kind === "client" ? "clients" : "channels", present, "disabled"]);
      }
      return { id, name: present ?? host.blocks.find((each) => each.id === id)?.name, wasOpen };
    });
    endBlocks(edit.yaml, edit.settings, blocks);
    return { blocks };
  });
  return blocks;
}
