/** Everyday changes to a client or a channel. They read no key and no certificate. */
import { isDeepStrictEqual } from "node:util";
import { windowsIn } from "../../auditor/output/permissions.js";
import { formatDuration } from "../../shared/duration.js";
import { Failure } from "../../shared/failure.js";
import { decodeBlockId, encodeBlockId, isChannelBlock } from "../../signer/blocks/ids.js";
import { type ClientRestriction, narrowClient } from "../../signer/blocks/restrictions.js";
import type { Location } from "../../signer/config/location.js";
import { type ClientSettings, DEFAULT_GATEWAY } from "../../signer/config/schema.js";
import type { MessageRules } from "../../signer/config/trial.js";
import type { Denial } from "../../signer/ops/questions.js";
import { listBlocks } from "../blocks/lists.js";
import { activeBlocksOnHost, readHostMemory } from "../confirm/host.js";
import { type Edit, editSettings } from "../edit/edit.js";
import { requireApprovalsLoad } from "./approvals.js";
import { describeGateway, findDroppedLimits, type GatewayChanges, gatewayFields } from "./gateway-fields.js";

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
  trial?: MessageRules["trial"];
  droppedLimits?: string[];
}

/** The name of a channel that is given by its name or its ID. */
export function channelName(edit: Edit, given: string): string {
  const [name = given] = [...edit.settings.channels].find(([, { id }]) => id === given) ?? [];
  edit.channelSettings(name);
  return name;
}

/** As signer.yaml spells them. */
function describeFields({
  channels,
  maxTokenTtl,
  rateLimit,
  from,
  gateway = DEFAULT_GATEWAY,
}: ClientSettings): Record<string, unknown> {
  return {
    channels,
    maxTokenTtl: formatDuration(maxTokenTtl),
    rateLimit: windowsIn(rateLimit),
    from: from ?? "any",
    ...describeGateway(gateway),
  };
}

function changesBetween(before: Record<string, unknown>, after: Record<string, unknown>): FieldChange[] {
  return Object.entries(after)
    .map(([field, value]) => ({ field, before: before[field], after: value }))
    .filter((change) => !isDeepStrictEqual(change.before, change.after));
}

function writeGrants(edit: Edit, name: string, { grant = [], withdraw = [] }: ClientChanges): void {
  const path = ["clients", name, "channels"];
  const { channels } = edit.client(name);
  const withdrawn = withdraw.map((given) => channelName(edit, given));
  edit.yaml.removeItems(path, channels, withdrawn);
  for (const channel of new Set(grant.map((given) => channelName(edit, given)))) {
    if (withdrawn.includes(channel)) {
      throw new Failure(`the channel "${channel}" is both granted and withdrawn`, "Give only one of the two.");
    }
    if (!channels.includes(channel)) edit.yaml.append(path, channel);
  }
}

function writeLimits({ yaml }: Edit, name: string, { maxTokenTtl, rateLimit, from }: ClientChanges): void {
  if (maxTokenTtl !== undefined) yaml.set(["clients", name, "maxTokenTtl"], formatDuration(maxTokenTtl));
  if (rateLimit !== undefined) yaml.set(["clients", name, "rateLimit"], rateLimit);
  if (from === "any") yaml.remove(["clients", name, "from"]);
  else if (from) yaml.set(["clients", name, "from"], from);
}

/**
 * This goes by what was asked for, and not by what changed. A command that is run again, after one that was not
 * confirmed, changes nothing and must still be confirmed.
 */
function mayTakeAway(wanted: ClientChanges, gateway: Record<string, unknown>, trial: Outcome["trial"]): boolean {
  if (wanted.withdraw?.length || Array.isArray(wanted.from) || wanted.maxTokenTtl || wanted.rateLimit) return true;
  if (gateway.allow || gateway.maxOffline || gateway.limits || gateway.record) return true;
  return trial !== true && Boolean(gateway.links || gateway.contacts || gateway.approved || "trial" in gateway);
}

export function setClient(location: Location, name: string, wanted: ClientChanges): Promise<Outcome> {
  return editSettings(location, async (edit) => {
    const before = edit.client(name);
    writeGrants(edit, name, wanted);
    writeLimits(edit, name, wanted);
    const gateway = gatewayFields(wanted, before.gateway);
    for (const [field, value] of Object.entries(gateway)) {
      if (value !== undefined) edit.yaml.set(["clients", name, "gateway", field], value);
      else if (before.gateway) edit.yaml.remove(["clients", name, "gateway", field]);
    }

    const { clients, channels } = await edit.validate();
    const after = clients.get(name) ?? before;
    await requireApprovalsLoad(edit, name, wanted, after);
    const trial = after.gateway?.trial;
    // By ID, since a signer that keeps older settings may know another channel by the same name.
    const grantedIds = after.channels.map((channel) => channels.get(channel)?.id ?? channel);
    const newLimits: ClientRestriction = { ...after, name, channels: grantedIds, disabled: false };
    const oldLimits = { ...before, name, gateway: after.gateway && (before.gateway ?? DEFAULT_GATEWAY) };
    return {
      changes: changesBetween(describeFields(before), describeFields(after)),
      denial: mayTakeAway(wanted, gateway, trial) ? { clients: [newLimits] } : undefined,
      gives: !isDeepStrictEqual(narrowClient(after, oldLimits, edit.settings), after),
      trial,
      droppedLimits: findDroppedLimits(before.gateway, after.gateway),
    };
  });
}

/** The channel's blocks follow it to its new ID. */
export async function setChannelId(location: Location, name: string, id: string): Promise<Outcome> {
  const host = await readHostMemory(location);
  return editSettings(location, async (edit) => {
    const before = edit.channelSettings(name).id;
    edit.yaml.set(["channels", name, "id"], id);
    const after = (await edit.validate()).channels.get(name)?.id ?? id;
    const moved = activeBlocksOnHost(host, edit.settings)
      .map(decodeBlockId)
      .filter((block) => isChannelBlock(block) && block.subject === before)
      .map((block) => ({ id: encodeBlockId({ ...block, subject: after }), name }));
    listBlocks(edit.yaml, edit.settings, moved);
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
    for (const [client, { channels }] of granted) {
      edit.yaml.removeItems(["clients", client, "channels"], channels, [name]);
    }
    edit.yaml.remove(["channels", name]);
    const kept = keys.map(({ file }) => (file ? edit.at(file) : "a key in the HSM"));
    if (secretFile) kept.push(edit.at(secretFile));
    return { withdrawnFrom: granted.map(([client]) => client), kept, denial: { removedChannel: { name, id } } };
  });
}
