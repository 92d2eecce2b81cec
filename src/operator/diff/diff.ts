/** Two versions of signer.yaml: who gains and who loses what, if a signer that runs the first loads the second. */
import { hash } from "node:crypto";
import { dirname, resolve } from "node:path";
import { type Effect, effectsOf, gainsFirst } from "../../auditor/output/effects.js";
import { orUndefined } from "../../shared/failure.js";
import { decodeLegacyText } from "../../shared/files/legacy-text.js";
import { readBytes } from "../../shared/files/read.js";
import { blockOf } from "../../signer/blocks/ids.js";
import { impliedBlocks, lackingIn, namesIn, narrowedBy, openBlocks } from "../../signer/blocks/narrowing.js";
import { type AllFacts, compareFacts, settingsFacts } from "../../signer/config/load/changes.js";
import type { Settings } from "../../signer/config/schema.js";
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

const folderOf = ({ name }: Version): string => dirname(resolve(name));

const draftOf = (version: Version): Promise<Draft> =>
  loadDraft(decodeLegacyText(version.bytes, version.name), version.name, folderOf(version));

/** The signer refuses a URI that holds its PIN, but a draft may have one. */
function placeOf({ file, passphraseFile, pkcs11 }: Partial<Record<string, unknown>>): string {
  const place = String(file ?? pkcs11).replace(/(?<=pin-value=)[^;&]*/gi, "HIDDEN");
  return passphraseFile ? `${place} (opened with ${passphraseFile})` : place;
}

/** The audit log's facts. Where those come from keys and certificates, these have the names of the files. */
function factsOf({ settings: written, messages }: Draft, open: string[]): Partial<AllFacts> {
  const settings = narrowedBy(written, open);
  const { listen, ops, seal, assertionTtl, tls, audit, redis, notes } = settings;
  const { clientCa, crl, ...ownTls } = tls;
  const parts = Object.entries({ tls: ownTls, audit, redis }).flatMap(([section, fields]) =>
    Object.entries(fields ?? {}).map(([field, value]) => [`${section}.${field}`, value]),
  );
  const addresses = { listen: `${listen.host}:${listen.port}`, ops: ops && `${ops.host}:${ops.port}` };
  const channels = [...settings.channels].map(([name, { keys, ...channel }]): [string, object] => [
    name,
    { ...channel, kids: keys.flatMap(({ kid }) => kid ?? []), keys: keys.map(placeOf) },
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

function blockEffects(old: Settings, now: Settings, wasOpen: string[], open: string[]): Effect[] {
  const [nameNow, nameThen] = [namesIn(now), namesIn(old)];
  const effect = (direction: Effect["direction"], words: string) => (id: string) => {
    const name = nameNow(blockOf(id)) ?? nameThen(blockOf(id));
    return { direction, subject: `block ${id}`, words: `${words} ${describeBlock({ id, name })}` };
  };
  const without = (ids: string[], others: string[]): string[] => {
    const known = new Set(others);
    return ids.filter((id) => !known.has(id));
  };
  // A signer may keep a block that neither file lists, after an emergency.
  const lifted = without(now.unblocked, old.unblocked);
  const lacking = without(lackingIn(now, open), lackingIn(old, wasOpen));
  const added = without(open, wasOpen);
  const postdated = added.filter((id) => isPostdated(id, Date.now()));
  return [
    ...postdated.map(effect("gain", "is dated in the future, as if written by hand. It may fail to shut out")),
    ...lifted.map(effect("gain", "is LIFTED, for")),
    ...lacking.map(
      effect("gain", "is no longer in the file. Signers that have seen it keep it, but a new one would serve"),
    ),
    ...without(added, postdated).map(effect("loss", "shuts out")),
    ...without(old.unblocked, [...now.unblocked, ...open]).map(effect("other", "is no longer listed as ended, for")),
  ];
}

/** The CAs and CRLs are public, so they may lie beside both versions. */
function trustEffects(old: Settings, now: Settings, versions: Version[]): Effect[] {
  const hashIn = (version: Version, path: string): string | undefined =>
    orUndefined(() => hash("sha256", readBytes(resolve(folderOf(version), path), Infinity)));
  const said = {
    clientCa: ["gain", "Each CA in it can issue a certificate for any client"],
    crl: ["other", "Other certificates may be revoked now"],
  } as const;
  return (["clientCa", "crl"] as const).flatMap((field) =>
    (now.tls[field] ?? []).flatMap((path) => {
      const [before, after] = versions.map((version) => hashIn(version, path));
      const [direction, result] = said[field];
      const finding = before ? "has changed" : "is not beside the older version, so it may have changed";
      return old.tls[field]?.includes(path) && after && before !== after
        ? { direction, subject: `file ${path}`, words: `${finding}. ${result}` }
        : [];
    }),
  );
}

export async function diff(older: Version, newer: Version): Promise<Diff> {
  const [old, now] = [await draftOf(older), await draftOf(newer)];
  now.findings.throwProblems();
  const wasOpen = openBlocks(
    old.settings,
    impliedBlocks(old.settings, () => false),
  );
  const known = new Set(wasOpen);
  const open = openBlocks(now.settings, [...wasOpen, ...impliedBlocks(now.settings, (id) => known.has(id))]);

  const usersOf = (file: string): string[] =>
    [...now.messages.byClient].flatMap(([name, { messages }]) => (Object.hasOwn(messages, file) ? name : []));
  const effects = compareFacts(factsOf(old, wasOpen), factsOf(now, open)).flatMap((change) =>
    effectsOf(change).map((each) =>
      change.kind === "messages" && each.direction === "gain"
        ? { ...each, words: `${each.words}, for ${usersOf(change.name).join(", ")}` }
        : each,
    ),
  );
  const isApart = folderOf(older) !== folderOf(newer);
  const warnings = old.findings.problems.map(
    ({ message }) => `a file of the older version counts as changed: ${message}`,
  );
  if (!isApart)
    warnings.push("both versions are in one folder, so a change inside a message file or a CA's file does not show");
  const trust = trustEffects(old.settings, now.settings, [older, newer]);
  return {
    effects: gainsFirst([...blockEffects(old.settings, now.settings, wasOpen, open), ...effects, ...trust]),
    warnings,
  };
}
