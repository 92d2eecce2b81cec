/** Ending blocks. Only `unblocked` in signer.yaml does that, so each of these is an edit. */
import {
  type Block,
  decodeBlockId,
  encodeBlockId,
  identityDigest,
  isChannelBlock,
  latestRevocations,
} from "../../signer/blocks/ids.js";
import { nameFinder } from "../../signer/blocks/narrowing.js";
import { clientIdentity } from "../../signer/blocks/restrictions.js";
import type { Location } from "../../signer/config/location.js";
import type { ClientSettings } from "../../signer/config/schema.js";
import { activeBlocksOnHost, type Host, readHostMemory, settingsInForce } from "../confirm/host.js";
import { type Edit, editSettings } from "../edit/edit.js";
import { endBlocks, LISTS, listBlocks, type NamedBlock } from "./lists.js";
import { newCertificatesId } from "./new-ids.js";
import { findUsedKeys, type UsedKey } from "./used-keys.js";

/** The blocks that signer.yaml or this host has open. Throws if one of the lists has a mistake. */
function readOpenBlocks(edit: Edit, host: Host): Block[] {
  for (const list of LISTS) edit.requireSound([list]);
  return activeBlocksOnHost(host, edit.settings).map(decodeBlockId);
}

/** Ends the `client` blocks of an identity, and returns their IDs. Its certificates and keys stay revoked. */
export function endClientBlocks(edit: Edit, host: Host, name: string, identity: ClientSettings["identity"]): string[] {
  const digest = identityDigest(clientIdentity(identity));
  // A signer may have taken a `certificates` block for a `client` block too: see `impliedBlocks`.
  const mayBeImplied = edit.settings.clients.get(name)?.disabled !== false;
  const clientIds = readOpenBlocks(edit, host)
    .filter(({ kind, subject }) => subject === digest && (kind === "client" || mayBeImplied))
    .map((block) => encodeBlockId({ ...block, kind: "client" }));
  const endingIds = [...new Set(clientIds)].filter((id) => !edit.settings.unblocked.includes(id));
  const ending = endingIds.map((id) => ({ id, name }));
  endBlocks(edit.yaml, edit.settings, ending);

  // The file may have lost these along with the client's block.
  const staying = host.blocks.filter((block) => {
    const { kind, subject } = decodeBlockId(block.id);
    return kind === "certificates" ? subject === digest : kind === "key" && block.name === name;
  });
  listBlocks(edit.yaml, edit.settings, staying);
  return endingIds;
}

export interface EndedBlocks {
  /** Their IDs. */
  ended: string[];
  /** The entry had `disabled: true`. */
  wasDisabled: boolean;
}

export interface ClientEnabling extends EndedBlocks {
  /** The built-in CA has issued nothing for it, as far as signer.yaml knows. */
  hasNoBuiltInCertificate: boolean;
  /** Keys that the built-in CA certified for it, and that work again. */
  issuedKeys: string[];
  /** Keys that it used, that are not revoked and that the built-in CA is not known to have certified. */
  liveKeys: UsedKey[];
  whyLogUnread: string | undefined;
}

/** Version 0.1 revoked the keys in `issued`, and made no `certificates` block for those that are not listed there. */
function completeOldRevocation(edit: Edit, name: string, revoked: Set<string>): void {
  const { identity, issued, disabled } = edit.client(name);
  const wasRevoked = disabled && issued.length > 0 && issued.every(({ keySha256 }) => revoked.has(keySha256));
  if (!wasRevoked || latestRevocations(revoked).has(identityDigest(clientIdentity(identity)))) return;
  listBlocks(edit.yaml, edit.settings, [
    { id: newCertificatesId(clientIdentity(identity), revoked, Date.now()), name },
  ]);
}

export async function enableClient(location: Location, name: string): Promise<ClientEnabling> {
  const host = await readHostMemory(location);
  return editSettings(location, async (edit) => {
    const { identity, issued, disabled } = edit.client(name);
    const ended = endClientBlocks(edit, host, name, identity);
    edit.yaml.remove(["clients", name, "disabled"]);
    const revoked = new Set(settingsInForce(host, edit.settings).revokedKeys);
    completeOldRevocation(edit, name, revoked);

    const issuedKeys = issued.map(({ keySha256 }) => keySha256);
    const wasDisabledByHand = disabled && ended.length === 0;
    const { used, whyLogUnread } = findUsedKeys(edit, name, host.usage);
    return {
      ended,
      wasDisabled: disabled,
      hasNoBuiltInCertificate: issued.length === 0,
      issuedKeys: wasDisabledByHand ? issuedKeys.filter((key) => !revoked.has(key)) : [],
      liveKeys: used.filter(({ keySha256 }) => !revoked.has(keySha256) && !issuedKeys.includes(keySha256)),
      whyLogUnread,
    };
  });
}

export async function enableChannel(location: Location, name: string): Promise<EndedBlocks> {
  const host = await readHostMemory(location);
  return editSettings(location, async (edit) => {
    const channel = edit.channelSettings(name);
    const open = readOpenBlocks(edit, host).filter(isChannelBlock);
    const openIds = new Set(open.map(({ id }) => id));
    // With the same blocks under the channel's earlier IDs: see `movedBlocks`.
    const ending = open
      .filter((block) => openIds.has(encodeBlockId({ ...block, subject: channel.id })))
      .map(({ id }) => ({ id, name }));
    endBlocks(edit.yaml, edit.settings, ending);
    edit.yaml.remove(["channels", name, "disabled"]);
    return { ended: ending.map(({ id }) => id), wasDisabled: channel.disabled };
  });
}

/** A block that is not open here may be open on a replica, so it is listed all the same. */
export async function unblock(location: Location, ids: string[]): Promise<(NamedBlock & { wasOpen: boolean })[]> {
  const host = await readHostMemory(location);
  const { blocks } = await editSettings(location, async (edit) => {
    const open = readOpenBlocks(edit, host);
    // A revoked key is known by its hash, also when its block has another ID.
    const keyIds = open.filter(({ kind, subject }) => kind === "key" && ids.includes(subject)).map(({ id }) => id);
    const endingIds = new Set([...ids, ...keyIds]);
    const staying = open.filter(({ id, kind }) => !endingIds.has(id) && kind !== "certificates");
    const stillBlocked = new Set(staying.map(({ subject }) => subject));
    const findName = nameFinder(edit.settings);

    const blocks = [];
    for (const block of [...endingIds].map(decodeBlockId)) {
      const { id, kind, subject } = block;
      const entry = kind === "key" ? undefined : findName(block);
      const wasOpen = open.some((each) => each.id === id || each.subject === id);
      if (entry && wasOpen && kind !== "certificates" && !stillBlocked.has(subject)) {
        edit.yaml.remove([kind === "client" ? "clients" : "channels", entry, "disabled"]);
      }
      blocks.push({ id, name: entry ?? host.blocks.find((each) => each.id === id)?.name, wasOpen });
    }
    endBlocks(edit.yaml, edit.settings, blocks);
    return { blocks };
  });
  return blocks;
}
