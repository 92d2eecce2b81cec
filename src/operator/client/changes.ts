/** Everyday changes to a client or a channel. They read no key and no certificate. */
import { isDeepStrictEqual } from "node:util";
import { windowsIn } from "../../auditor/output/permissions.js";
import { formatDuration } from "../../shared/duration.js";
import { Failure } from "../../shared/failure.js";
import { blockOf, forChannelId, isForChannel } from "../../signer/blocks/ids.js";
import { type ClientRestriction, isClientWithin } from "../../signer/blocks/restrictions.js";
import type { Location } from "../../signer/config/location.js";
import { type ClientSettings, DEFAULT_GATEWAY } from "../../signer/config/schema.js";
import type { Denial } from "../../signer/ops/questions.js";
import { listBlocks } from "../blocks/lists.js";
import { blocksOn, thisHost } from "../confirm/host.js";
import { type Edit, editSettings } from "../edit/edit.js";
import { type GatewayChanges, gatewayFields, shownGateway } from "./gateway-fields.js";

export interface FieldChange {
  field: string;
  before: unknown;
  after: unknown;
}

export interface ClientChanges extends GatewayChanges {
  grant?: string[] | undefined;
  withdraw?: string[] | undefined;
  maxTokenTtl?: number | undefined;
  rateLimit?: string | undefined;
  from?: string[] | "any" | undefined;
}

export interface Outcome {
  changes: FieldChange[];
  /** What it takes away, if anything. */
  denial: Denial | undefined;
  /** It may also grant something. */
  gives?: boolean;
  isOnTrial?: boolean;
}

/** The name of a channel that is given by its name or its ID. */
export function channelName(edit: Edit, given: string): string {
  const [name = given] = [...edit.settings.channels].find(([, { id }]) => id === given) ?? [];
  edit.channelSettings(name);
  return name;
}

/** As signer.yaml spells them. */
function shown({ channels, maxTokenTtl, rateLimit, from, gateway = DEFAULT_GATEWAY }: ClientSettings): object {
  return {
    channels,
    maxTokenTtl: formatDuration(maxTokenTtl),
    rateLimit: windowsIn(rateLimit),
    from: from ?? "any",
    ...shownGateway(gateway),
  };
}

function changesBetween(before: object, after: object): FieldChange[] {
  return Object.entries(after)
    .map(([field, value]) => ({ field, before: Reflect.get(before, field), after: value }))
    .filter((change) => !isDeepStrictEqual(change.before, change.after));
}

export function setClient(location: Location, name: string, wanted: ClientChanges): Promise<Outcome> {
  return editSettings(location, async (edit) => {
    const before = edit.client(name);
    const { maxTokenTtl, rateLimit, from } = wanted;
    const at = (...field: string[]): string[] => ["clients", name, ...field];
    const withdrawn = (wanted.withdraw ?? []).map((given) => channelName(edit, given));
    edit.yaml.removeItems(at("channels"), before.channels, withdrawn);
    for (const channel of new Set(wanted.grant?.map((given) => channelName(edit, given)))) {
      if (withdrawn.includes(channel)) {
        throw new Failure(`the channel "${channel}" is both granted and withdrawn`, "Give only one of the two.");
      }
      if (!before.channels.includes(channel)) edit.yaml.append(at("channels"), channel);
    }
    if (maxTokenTtl !== undefined) edit.yaml.set(at("maxTokenTtl"), formatDuration(maxTokenTtl));
    if (rateLimit !== undefined) edit.yaml.set(at("rateLimit"), rateLimit);
    if (from === "any") edit.yaml.remove(at("from"));
    else if (from) edit.yaml.set(at("from"), from);
    const fields = gatewayFields(edit, wanted, before.gateway);
    for (const [field, value] of Object.entries(fields)) {
      if (value !== undefined) edit.yaml.set(at("gateway", field), value);
      else if (before.gateway) edit.yaml.remove(at("gateway", field));
    }

    const { clients, channels } = await edit.validate();
    const after = clients.get(name) ?? before;
    // By ID, since a signer that keeps older settings may know another channel by the same name.
    const granted = after.channels.map((channel) => channels.get(channel)?.id ?? channel);
    const limits: ClientRestriction = { ...after, name, channels: granted, disabled: false };
    const denial = { clients: [limits] };
    // A command that is run again, after one that was not confirmed, changes nothing and must still confirm.
    const mayTakeAway =
      withdrawn.length > 0 ||
      Array.isArray(from) ||
      [maxTokenTtl, rateLimit, fields.allow, fields.maxOffline, fields.limits, fields.record].some(Boolean) ||
      (!after.gateway?.trial && Boolean(fields.links || fields.approved || wanted.trial === false));
    const gives = !isClientWithin(
      after,
      { ...before, gateway: after.gateway && (before.gateway ?? DEFAULT_GATEWAY), name },
      edit.settings,
    );
    return {
      changes: changesBetween(shown(before), shown(after)),
      denial: mayTakeAway ? denial : undefined,
      gives,
      isOnTrial: after.gateway?.trial === true,
    };
  });
}

export async function setChannelId(location: Location, name: string, id: string): Promise<Outcome> {
  const host = await thisHost(location);
  return editSettings(location, async (edit) => {
    const before = edit.channelSettings(name).id;
    edit.yaml.set(["channels", name, "id"], id);
    const after = (await edit.validate()).channels.get(name)?.id ?? id;
    const blocks = blocksOn(host, edit.settings)
      .map(blockOf)
      .filter((block) => isForChannel(block) && block.subject === before);
    listBlocks(
      edit.yaml,
      edit.settings,
      blocks.map((block) => ({ id: forChannelId(block.id, after), name })),
    );
    const changes = changesBetween({ id: before }, { id: after });
    return { changes, denial: { correctedChannel: { name, id: after } } };
  });
}

export interface ChannelRemoval {
  withdrawnFrom: string[];
  /** Its keys and its secret, which stay where they are. */
  kept: string[];
  denial: Denial;
}

export function removeChannel(location: Location, name: string): Promise<ChannelRemoval> {
  return editSettings(location, async (edit) => {
    const { id, keys, secretFile } = edit.channelSettings(name);
    const granted = [...edit.settings.clients].filter(([, { channels }]) => channels.includes(name));
    for (const [client, { channels }] of granted)
      edit.yaml.removeItems(["clients", client, "channels"], channels, [name]);
    edit.yaml.remove(["channels", name]);
    const kept = keys.map(({ file }) => (file ? edit.at(file) : "a key in the HSM"));
    if (secretFile) kept.push(edit.at(secretFile));
    return { withdrawnFrom: granted.map(([client]) => client), kept, denial: { removedChannel: { name, id } } };
  });
}
