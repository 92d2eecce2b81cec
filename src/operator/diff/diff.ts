/** Two versions of signer.yaml: who gains and who loses what, if a signer that runs the first loads the second. */
import { hash } from "node:crypto";
import { dirname, resolve } from "node:path";
import { type Difference, type Effect, effectsOf, gainsFirst } from "../../auditor/output/effects.js";
import { type ApprovedMessage, parseApproved } from "../../messages/approved.js";
import { approvesMore } from "../../messages/compare.js";
import { orUndefined } from "../../shared/failure.js";
import { decodeLegacyText } from "../../shared/files/legacy-text.js";
import { readBytes } from "../../shared/files/read.js";
import { decodeBlockId } from "../../signer/blocks/ids.js";
import {
  activeBlockIds,
  applyBlocks,
  findLackingBlocks,
  impliedBlocks,
  nameFinder,
} from "../../signer/blocks/narrowing.js";
import { type AllFacts, compareFacts, settingsFacts } from "../../signer/config/load/changes.js";
import type { KeySettings, Settings } from "../../signer/config/schema.js";
import { describeBlock } from "../blocks/lists.js";
import { isPostdated } from "../blocks/new-ids.js";
import { type Draft, loadDraft } from "../check/draft.js";

export interface Version {
  bytes: Buffer;
  name: string;
}

export interface Diff {
  effects: Effect[];
  /** What could not be compared. */
  warnings: string[];
}

const containingFolder = ({ name }: Version): string => dirname(resolve(name));

const loadVersion = (version: Version): Promise<Draft> =>
  loadDraft(decodeLegacyText(version.bytes, version.name), version.name, containingFolder(version));

/** The signer refuses a URI that holds its PIN, but a draft may have one. */
function describeKey({ file, passphraseFile, pkcs11 }: KeySettings): string {
  const place = String(file ?? pkcs11).replace(/(?<=pin-value=)[^;&]*/gi, "HIDDEN");
  return passphraseFile ? `${place} (opened with ${passphraseFile})` : place;
}

/** The audit log's facts. Where those come from keys and certificates, these have the names of the files. */
function draftFacts({ settings: written, messages }: Draft, open: string[]): Partial<AllFacts> {
  const settings = applyBlocks(written, open);
  const { listen, ops, seal, assertionTtl, tls, audit, redis, notes } = settings;
  const { clientCa, crl, ...ownTls } = tls;
  const parts = Object.entries({ tls: ownTls, audit, redis }).flatMap(([section, fields]) =>
    Object.entries(fields ?? {}).map(([field, value]) => [`${section}.${field}`, value]),
  );
  const addresses = { listen: `${listen.host}:${listen.port}`, ops: ops && `${ops.host}:${ops.port}` };
  const channels = [...settings.channels].map(([name, { keys, ...channel }]): [string, object] => [
    name,
    { ...channel, kids: keys.map(({ kid }) => kid).filter((kid) => kid !== undefined), keys: keys.map(describeKey) },
  ]);
  const { client, messages: files } = settingsFacts(settings, messages);
  return {
    signer: new Map([
      ["signer", { ...addresses, seal, assertionTtl, clientCa, crl, notes, ...Object.fromEntries(parts) }],
    ]),
    channel: new Map(channels),
    client,
    messages: files,
  };
}

function without(ids: string[], others: string[]): string[] {
  const known = new Set(others);
  return ids.filter((id) => !known.has(id));
}

function blockEffects(old: Settings, now: Settings, wasOpen: string[], open: string[]): Effect[] {
  const [nameNow, nameThen] = [nameFinder(now), nameFinder(old)];
  const effects = (ids: string[], direction: Effect["direction"], words: string): Effect[] =>
    ids.map((id) => {
      const name = nameNow(decodeBlockId(id)) ?? nameThen(decodeBlockId(id));
      return { direction, subject: `block ${id}`, words: `${words} ${describeBlock({ id, name })}` };
    });
  // A signer may keep a block that neither file lists, after an emergency.
  const lifted = without(now.unblocked, old.unblocked);
  const lacking = without(findLackingBlocks(now, open), findLackingBlocks(old, wasOpen));
  const added = without(open, wasOpen);
  const postdated = added.filter((id) => isPostdated(id, Date.now()));
  const forgotten = without(old.unblocked, [...now.unblocked, ...open]);
  return [
    ...effects(postdated, "gain", "is dated in the future, as if written by hand. It may fail to shut out"),
    ...effects(lifted, "gain", "is LIFTED, for"),
    ...effects(
      lacking,
      "gain",
      "is no longer in the file. Signers that have seen it keep it, but a new one would serve",
    ),
    ...effects(without(added, postdated), "loss", "shuts out"),
    ...effects(forgotten, "other", "is no longer listed as ended, for"),
  ];
}

const TRUST_FILES = [
  { field: "clientCa", direction: "gain", result: "Each CA in it can issue a certificate for any client" },
  { field: "crl", direction: "other", result: "Other certificates may be revoked now" },
] as const;

function hashFileBeside(version: Version, path: string): string | undefined {
  return orUndefined(() => hash("sha256", readBytes(resolve(containingFolder(version), path), Infinity)));
}

/** The CAs and CRLs are public, so they may lie beside both versions. */
function trustEffects(old: Settings, now: Settings, older: Version, newer: Version): Effect[] {
  const effects: Effect[] = [];
  for (const { field, direction, result } of TRUST_FILES) {
    const inBoth = (now.tls[field] ?? []).filter((path) => old.tls[field]?.includes(path));
    for (const path of inBoth) {
      const before = hashFileBeside(older, path);
      const after = hashFileBeside(newer, path);
      if (!after || before === after) continue;
      const finding = before ? "has changed" : "is not beside the older version, so it may have changed";
      effects.push({ direction, subject: `file ${path}`, words: `${finding}. ${result}` });
    }
  }
  return effects;
}

/** The clients that have a file, and its messages. They are undefined if it is not in use, or did not load. */
function findFile({ messages }: Draft, file: string): { clients: string[]; parsed: ApprovedMessage[] | undefined } {
  const holders = [...messages.byClient].filter(([, approvals]) => Object.hasOwn(approvals.messages, file));
  return { clients: holders.map(([name]) => name), parsed: holders[0]?.[1].messages[file]?.map(parseApproved) };
}

/** The audit log has only a file's hash. Here both contents are at hand, so it goes by what they approve. */
function fileEffects(change: Difference, old: Draft, now: Draft): Effect[] {
  const { parsed: before } = findFile(old, change.name);
  const { parsed: after, clients } = findFile(now, change.name);
  const forClients = `for ${clients.join(", ")}`;
  if (before && after && !approvesMore(after, before)) {
    const words = `has changed, so fewer messages are approved, ${forClients}`;
    return approvesMore(before, after) ? [{ direction: "loss", subject: `file ${change.name}`, words }] : [];
  }
  return effectsOf(change).map((effect) =>
    effect.direction === "gain" ? { ...effect, words: `${effect.words}, ${forClients}` } : effect,
  );
}

export async function diff(older: Version, newer: Version): Promise<Diff> {
  const [old, now] = [await loadVersion(older), await loadVersion(newer)];
  now.findings.throwProblems();
  const wasOpen = activeBlockIds(
    old.settings,
    impliedBlocks(old.settings, () => false),
  );
  const known = new Set(wasOpen);
  const open = activeBlockIds(now.settings, [...wasOpen, ...impliedBlocks(now.settings, (id) => known.has(id))]);

  const effects = compareFacts(draftFacts(old, wasOpen), draftFacts(now, open)).flatMap((change) =>
    change.kind === "messages" ? fileEffects(change, old, now) : effectsOf(change),
  );
  const warnings = old.findings.problems.map(
    ({ message }) => `a file of the older version counts as changed: ${message}`,
  );
  if (containingFolder(older) === containingFolder(newer)) {
    warnings.push("both versions are in one folder, so a change inside a message file or a CA's file does not show");
  }
  const trust = trustEffects(old.settings, now.settings, older, newer);
  return {
    effects: gainsFirst([...blockEffects(old.settings, now.settings, wasOpen, open), ...effects, ...trust]),
    warnings,
  };
}
