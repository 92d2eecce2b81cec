/** Which blocks a signer.yaml holds, and how blocks narrow settings. */

import type { PartialSettings } from "../config/schema.js";
import {
  type Block,
  blockOf,
  certificatesIdOf,
  clientIdOf,
  digestOf,
  forChannelId,
  isForChannel,
  latestRevocations,
} from "./ids.js";
import { identityOf } from "./restrictions.js";

/** The blocks that are open once the settings have been read, if `earlier` were open before. */
export function openBlocks(
  { revokedKeys, blocked, unblocked }: PartialSettings,
  earlier: Iterable<string> = [],
): string[] {
  const ended = new Set(unblocked);
  return [...new Set([...earlier, ...revokedKeys, ...blocked])].filter((id) => !ended.has(id));
}

/** The name of each client, by the digest of its identity. */
export function clientsByDigest({ clients }: PartialSettings): Map<string, string> {
  return new Map([...clients].map(([name, { identity }]) => [digestOf(identityOf(identity)), name]));
}

/** Tells whether the settings have an enabled client or channel that a block is for. */
function enabledIn(settings: PartialSettings): (block: Block) => boolean {
  const channels = new Set([...settings.channels.values()].flatMap(({ id, disabled }) => (disabled ? [] : id)));
  let names: Map<string, string> | undefined;
  return ({ kind, subject }) => {
    if (kind === "channel" || kind === "webhooks") return channels.has(subject);
    if (kind !== "client") return false;
    names ??= clientsByDigest(settings);
    return settings.clients.get(names.get(subject) ?? "")?.disabled === false;
  };
}

/**
 * Version 0.2 wrote only the `certificates` block of a revocation, and let the client back in by deleting `disabled`.
 * So when such a block is first seen, the client's entry tells whether the client is blocked too.
 */
export function impliedBlocks(settings: PartialSettings, isKnown: (id: string) => boolean): string[] {
  const isEnabled = enabledIn(settings);
  const fresh = [...latestRevocations(openBlocks(settings)).values()].filter((id) => !isKnown(id));
  return fresh.map(clientIdOf).filter((id) => !isEnabled(blockOf(id)));
}

/** The blocks of channels that the settings have under the same name, and no longer under the same ID. */
export function movedBlocks(
  { channels }: PartialSettings,
  open: Iterable<{ id: string; name?: string | undefined }>,
): string[] {
  const ids = new Set([...channels.values()].map(({ id }) => id));
  return [...open].flatMap(({ id, name = "" }) => {
    const block = blockOf(id);
    const present = isForChannel(block) && !ids.has(block.subject) ? channels.get(name)?.id : undefined;
    return present ? forChannelId(id, present) : [];
  });
}

/** The open blocks that a signer with no memory, of any version, would not get from these settings. */
export function lackingIn(settings: PartialSettings, open: Iterable<string>): string[] {
  const listed = new Set([...settings.revokedKeys, ...settings.blocked]);
  const isEnabled = enabledIn(settings);
  return [...open].filter((id) => {
    const block = blockOf(id);
    const isListed = listed.has(id) || (block.kind === "client" && listed.has(certificatesIdOf(id)));
    return !isListed || isEnabled(block);
  });
}

/** The settings as they would be if all that these blocks deny were written in them. */
export function narrowedBy<T extends PartialSettings>(settings: T, open: Iterable<string>): T {
  const clients = new Map(settings.clients);
  const channels = new Map(settings.channels);
  const channelNames = new Map([...channels].map(([name, { id }]) => [id, name]));
  const revokedKeys = new Set<string>();
  let clientNames: Map<string, string> | undefined;
  for (const { id, kind, subject } of [...open].map(blockOf)) {
    if (kind === "key") {
      revokedKeys.add(subject);
    } else if (kind === "certificates") {
      revokedKeys.add(id);
    } else if (kind === "client") {
      clientNames ??= clientsByDigest(settings);
      const name = clientNames.get(subject) ?? "";
      const client = clients.get(name);
      if (client && !client.disabled) clients.set(name, { ...client, disabled: true });
    } else {
      const name = channelNames.get(subject) ?? "";
      const channel = channels.get(name);
      if (channel)
        channels.set(name, { ...channel, disabled: true, ...(kind === "webhooks" && { webhooksDisabled: true }) });
    }
  }
  return { ...settings, clients, channels, revokedKeys: [...revokedKeys] };
}

/** Gives the name that a block's client or channel has in these settings, if they have it. */
export function namesIn(settings: PartialSettings): (block: Block) => string | undefined {
  const channels = new Map([...settings.channels].map(([name, { id }]) => [id, name]));
  let identities: Map<string, string> | undefined;
  let keys: Map<string, string> | undefined;
  return ({ kind, subject }) => {
    if (kind === "channel" || kind === "webhooks") return channels.get(subject);
    if (kind !== "key") {
      identities ??= clientsByDigest(settings);
      return identities.get(subject);
    }
    keys ??= new Map(
      [...settings.clients].reverse().flatMap(([name, { issued }]) => issued.map(({ keySha256 }) => [keySha256, name])),
    );
    return keys.get(subject);
  };
}
