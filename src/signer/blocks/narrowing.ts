/** Which blocks a signer.yaml holds, and how blocks narrow the settings. */
import type { PartialSettings } from "../config/schema.js";
import { type Block, decodeBlockId, encodeBlockId, identityDigest, isChannelBlock, latestRevocations } from "./ids.js";
import { clientIdentity } from "./restrictions.js";

/** The IDs of the blocks that are open once these settings have been read, if `earlier` were open before. */
export function activeBlockIds(settings: PartialSettings, earlier: Iterable<string> = []): string[] {
  const ended = new Set(settings.unblocked);
  const seen = new Set([...earlier, ...settings.revokedKeys, ...settings.blocked]);
  return [...seen].filter((id) => !ended.has(id));
}

/** Returns a function that finds the name of a block's client or channel in these settings. */
export function nameFinder({ clients, channels }: PartialSettings): (block: Block) => string | undefined {
  // A channel's ID, a digest and a key's hash differ in length, so one map holds them all.
  const bySubject = new Map<string, string>();
  for (const [name, { id }] of channels) bySubject.set(id, name);
  for (const [name, { identity, issued }] of clients) {
    bySubject.set(identityDigest(clientIdentity(identity)), name);
    for (const { keySha256 } of issued) {
      if (!bySubject.has(keySha256)) bySubject.set(keySha256, name);
    }
  }
  return ({ subject }) => bySubject.get(subject);
}

/** The settings as they would be if all that these blocks deny were written in them. */
export function applyBlocks<T extends PartialSettings>(settings: T, openIds: Iterable<string>): T {
  const findName = nameFinder(settings);
  const clients = new Map(settings.clients);
  const channels = new Map(settings.channels);
  const revokedKeys = new Set<string>();
  for (const id of openIds) {
    const block = decodeBlockId(id);
    const name = findName(block) ?? "";
    const client = clients.get(name);
    const channel = channels.get(name);
    switch (block.kind) {
      case "key":
        revokedKeys.add(block.subject);
        break;
      case "certificates":
        // The policy finds it there, with `serialPrefixes`.
        revokedKeys.add(id);
        break;
      case "client":
        if (client && !client.disabled) clients.set(name, { ...client, disabled: true });
        break;
      case "channel":
        if (channel) channels.set(name, { ...channel, disabled: true });
        break;
      case "webhooks":
        if (channel) channels.set(name, { ...channel, disabled: true, webhooksDisabled: true });
    }
  }
  return { ...settings, clients, channels, revokedKeys: [...revokedKeys] };
}

/** Whether the block is of a whole client or channel, and the entry of that name is not disabled. */
function hasEnabledEntry({ clients, channels }: PartialSettings, block: Block, name = ""): boolean {
  if (isChannelBlock(block)) return channels.get(name)?.disabled === false;
  return block.kind === "client" && clients.get(name)?.disabled === false;
}

/** Version 0.2 listed only a revocation's `certificates` block, so that stands for its `client` block too. */
export function isListed(block: Block, listedIds: ReadonlySet<string>): boolean {
  if (listedIds.has(block.id)) return true;
  return block.kind === "client" && listedIds.has(encodeBlockId({ ...block, kind: "certificates" }));
}

/** The open blocks that a signer with no memory, of any version, would not get from these settings. */
export function findLackingBlocks(settings: PartialSettings, openIds: Iterable<string>): string[] {
  const findName = nameFinder(settings);
  const listedIds = new Set([...settings.revokedKeys, ...settings.blocked]);
  return [...openIds]
    .map(decodeBlockId)
    .filter((block) => !isListed(block, listedIds) || hasEnabledEntry(settings, block, findName(block)))
    .map(({ id }) => id);
}

/**
 * The `client` blocks of revocations by version 0.2. That version wrote only the `certificates` block, and let the
 * client back in by deleting `disabled`. So when such a block is first seen, the client's entry tells which holds.
 */
export function impliedBlocks(settings: PartialSettings, isKnown: (id: string) => boolean): string[] {
  const findName = nameFinder(settings);
  return [...latestRevocations(activeBlockIds(settings)).values()]
    .filter(({ id }) => !isKnown(id))
    .map((certificates) => decodeBlockId(encodeBlockId({ ...certificates, kind: "client" })))
    .filter((client) => !hasEnabledEntry(settings, client, findName(client)))
    .map(({ id }) => id);
}

/**
 * A channel keeps its keys and its secret when its ID changes, so it must keep its blocks. This gives their IDs for each
 * channel that the settings have under the same name, and under another ID.
 */
export function movedBlocks(settings: PartialSettings, open: Iterable<{ id: string; name?: string }>): string[] {
  const findName = nameFinder(settings);
  const moved: string[] = [];
  for (const { id, name = "" } of open) {
    const block = decodeBlockId(id);
    const channel = settings.channels.get(name);
    if (channel && isChannelBlock(block) && !findName(block))
      moved.push(encodeBlockId({ ...block, subject: channel.id }));
  }
  return moved;
}
