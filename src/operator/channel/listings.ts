/** What `key list` and `channel list` show. */
import { statSync } from "node:fs";
import { orUndefined } from "../../shared/failure.js";
import type { ChannelKey } from "../../signer/config/load/channel.js";
import { loadWithFaults } from "../../signer/config/load/snapshot.js";
import { type Location, pathFrom } from "../../signer/config/location.js";
import type { Settings } from "../../signer/config/schema.js";
import { thumbprint } from "../../signer/keys/signing-key.js";
import { existing } from "../edit/names.js";

export interface KeyListing {
  channel: string;
  kid: string | null;
  state: "active" | "standby" | "unregistered";
  created: string | null;
  thumbprint: string | null;
  storage: string;
}

function keyState(kid: string | undefined, activeKid: string | undefined): KeyListing["state"] {
  if (!kid) return "unregistered";
  return kid === activeKid ? "active" : "standby";
}

async function describeKey(
  location: Location,
  channel: string,
  { kid, key, settings }: ChannelKey,
  activeKid?: string,
): Promise<KeyListing> {
  const { file } = settings;
  const created = settings.created ?? (file && orUndefined(() => statSync(pathFrom(location, file)).mtimeMs));
  const jwk = await key?.publicJwk().catch(() => undefined);
  return {
    channel,
    kid: kid ?? null,
    state: keyState(kid, activeKid),
    created: created ? new Date(created).toISOString() : null,
    thumbprint: jwk ? await thumbprint(jwk) : null,
    storage: settings.file ?? "pkcs11",
  };
}

export async function listKeys(location: Location, only: string | undefined): Promise<KeyListing[]> {
  const { channels } = await loadWithFaults(location);
  const names = only ? [only] : [...channels.keys()];
  const listings = names.flatMap((name) => {
    const { keys, activeKid } = existing("channel", channels, name);
    return keys.map((key) => describeKey(location, name, key, activeKid));
  });
  return Promise.all(listings);
}

export interface ChannelListing {
  name: string;
  id: string;
  disabled: boolean;
  activeKid: string | null;
  keys: number;
  /** The signer holds its secret. */
  webhooks: boolean;
  clients: string[];
}

/** It opens no key. */
export function listChannels({ channels, clients }: Settings): ChannelListing[] {
  const granted = new Map([...channels.keys()].map((name) => [name, [] as string[]]));
  for (const [client, settings] of clients) {
    for (const name of settings.channels) granted.get(name)?.push(client);
  }
  return [...channels].map(([name, { id, disabled, activeKid, keys, secretFile }]) => ({
    name,
    id,
    disabled,
    activeKid: activeKid ?? keys.find(({ kid }) => kid)?.kid ?? null,
    keys: keys.length,
    webhooks: secretFile !== undefined,
    clients: granted.get(name) ?? [],
  }));
}
