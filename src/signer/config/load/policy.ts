import { serialPrefixes } from "../../blocks/ids.js";
import { clientIdentity } from "../../blocks/restrictions.js";
import { networkTest } from "../../core/networks.js";
import type { Channel, Client, Policy } from "../../core/policy.js";
import type { Settings } from "../schema.js";

export function buildPolicy(settings: Settings): Policy {
  const channels = new Map<string, Channel>();
  for (const [name, { id, disabled, webhooksDisabled = false }] of settings.channels) {
    const channel = Object.freeze({ name, id, disabled, webhooksDisabled });
    channels.set(name, channel).set(id, channel);
  }
  const findSerialPrefix = serialPrefixes(settings.revokedKeys);
  const clients = new Map<string, Client>();
  for (const [name, client] of settings.clients) {
    const identity = clientIdentity(client.identity);
    clients.set(identity, {
      name,
      channels: new Set(client.channels),
      assertions: client.assertions,
      maxTokenTtl: client.maxTokenTtl,
      rateLimit: client.rateLimit,
      webhookRateLimit: client.webhookRateLimit,
      disabled: client.disabled,
      serialPrefix: findSerialPrefix(identity),
      isFrom: client.from && networkTest(client.from),
    });
  }
  return { assertionTtl: settings.assertionTtl, channels, clients, revokedKeys: new Set(settings.revokedKeys) };
}
