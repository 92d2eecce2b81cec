/** What differs between two snapshots, in the audit log's terms. */
import { isDeepStrictEqual } from "node:util";
import { describeSubject } from "../../../shared/encoding/chain.js";
import { decodeBlockId, serialPrefixes } from "../../blocks/ids.js";
import { clientIdentity } from "../../blocks/restrictions.js";
import type { AuditEvent } from "../../log/format.js";
import { trustedAuthorities } from "../../pki/trust.js";
import type { Settings } from "../schema.js";
import type { MessageFiles } from "./messages.js";
import type { Snapshot } from "./snapshot.js";

type Changed = Extract<AuditEvent, { event: "config.changed" }>;
type Kind = Changed["kind"];
type Facts = Map<string, object>;
export type AllFacts = Record<Kind, Facts>;

/** The field by which `audit search` finds a change of this kind. */
const SEARCH_FIELD: Partial<Record<Kind, string>> = { client: "client", serials: "client", channel: "channel" };

/** No fact holds a secret or its hash, so only `earlier` can show that one was replaced. */
function channelFacts({ settings, channels }: Snapshot, earlier: Snapshot | undefined): Facts {
  const facts: Facts = new Map();
  for (const [name, { keys, active, secret }] of channels) {
    const formerSecret = earlier?.channels.get(name)?.secret;
    const isReplaced = secret && formerSecret && secret !== formerSecret;
    const { id, disabled, webhooksDisabled } = settings.channels.get(name) ?? {};
    facts.set(name, {
      id,
      disabled,
      webhooksDisabled,
      kids: keys.map(({ kid }) => kid ?? null),
      keys: keys.map((key) => key.name),
      activeKid: active?.kid ?? null,
      secret: isReplaced ? "replaced" : secret !== undefined,
    });
  }
  return facts;
}

/** A CA's only CRL has the CA's name. Each further one, such as a delta, has a number after it. */
function crlFacts({ tls: { trust } }: Snapshot): Facts {
  const facts: Facts = new Map();
  for (const crl of new Set([trust, ...trust.narrowedBy].flatMap(({ crls = [] }) => crls))) {
    let name = crl.issuer.text;
    for (let count = 2; facts.has(name); count++) name = `${crl.issuer.text} (${count})`;
    const delta = crl.baseNumber !== undefined;
    facts.set(name, { thisUpdate: new Date(crl.thisUpdate), revoked: crl.entries.count, delta, sha256: crl.sha256 });
  }
  return facts;
}

/**
 * What signer.yaml and its message files say. A client that is the same object in `other` is left out, so that a block
 * among thousands of clients compares only one.
 */
export function settingsFacts(
  settings: Settings,
  messages: MessageFiles,
  other?: Settings,
): Pick<AllFacts, "serials" | "client" | "messages" | "revokedKey"> {
  const findSerialPrefix = serialPrefixes(settings.revokedKeys);
  const clients: Facts = new Map();
  const serials: Facts = new Map();
  for (const [name, client] of settings.clients) {
    if (client !== other?.clients.get(name)) {
      clients.set(name, { ...client, issued: client.issued.map((each) => each.keySha256) });
    }
    const prefix = findSerialPrefix(clientIdentity(client.identity));
    if (prefix) serials.set(name, { prefix });
  }
  return {
    serials,
    client: clients,
    messages: new Map([...messages.hashes].map(([path, sha256]) => [path, { sha256 }])),
    revokedKey: new Map(
      settings.revokedKeys.filter((key) => decodeBlockId(key).kind === "key").map((key) => [key, {}]),
    ),
  };
}

function tlsFacts(snapshot: Snapshot): Pick<AllFacts, "signer" | "ca" | "crl"> {
  const { settings, tls } = snapshot;
  const certificate = tls.server?.chain[0].serialNumber ?? null;
  return {
    signer: new Map([["signer", { assertionTtl: settings.assertionTtl, minVersion: tls.minVersion, certificate }]]),
    ca: new Map(trustedAuthorities(tls.trust).map((ca) => [ca.fingerprint256, { subject: describeSubject(ca) }])),
    crl: crlFacts(snapshot),
  };
}

function nameChange(before: object | undefined, after: object | undefined): Changed["change"] {
  if (!before) return "added";
  return after ? "changed" : "removed";
}

export function compareFacts(old: Partial<AllFacts>, now: Partial<AllFacts>): Changed[] {
  const changes: Changed[] = [];
  for (const [kind, facts] of Object.entries(now) as [Kind, Facts][]) {
    for (const name of new Set([...(old[kind]?.keys() ?? []), ...facts.keys()])) {
      const before = old[kind]?.get(name);
      const after = facts.get(name);
      if (isDeepStrictEqual(before, after)) continue;
      const change = nameChange(before, after);
      const searchable = SEARCH_FIELD[kind] && { [SEARCH_FIELD[kind]]: name };
      changes.push({ event: "config.changed", kind, name, change, ...searchable, before, after });
    }
  }
  return changes;
}

/** With no earlier snapshot everything counts as added, so the log of each run shows all that was in force. */
export function changesBetween(earlier: Snapshot | undefined, later: Snapshot): Changed[] {
  const old = earlier && {
    ...tlsFacts(earlier),
    channel: channelFacts(earlier, undefined),
    ...settingsFacts(earlier.settings, earlier.messages, later.settings),
  };
  const now = {
    ...tlsFacts(later),
    channel: channelFacts(later, earlier),
    ...settingsFacts(later.settings, later.messages, earlier?.settings),
  };
  return compareFacts(old ?? {}, now);
}

/** The settings that differ from those that the signer started with, and that it takes up only at a restart. */
export function needingRestart(started: Snapshot, later: Snapshot): string[] {
  const fixed = ({ settings, auditDir, callsDir, checkpointKey }: Snapshot): Record<string, unknown> => ({
    listen: settings.listen,
    ops: settings.ops,
    audit: [auditDir, callsDir, settings.audit.maxFileSize, settings.audit.checkpointInterval, checkpointKey?.id],
    redis: settings.redis?.url,
  });
  const before = fixed(started);
  const after = fixed(later);
  return Object.keys(before).filter((name) => !isDeepStrictEqual(before[name], after[name]));
}
