/** Reads all that takes access away out of a signer.yaml that is not valid. */
import type { z } from "zod";
import { namedBlockId, sha256 } from "../config/fields.js";
import type { TrustSettings } from "../config/load/trust.js";
import { FIELDS } from "../config/schema.js";
import type { Reading } from "../config/settings.js";
import type { Piece } from "../config/yaml/outline.js";
import type { ParsedYaml } from "../config/yaml/read.js";
import { entriesOf, type Path, valueAt } from "../config/yaml/values.js";
import { CLIENT_LIMITS, type ClientRestriction, type Restrictions } from "./restrictions.js";

/** One field of a value, if it is there and valid. */
export function readField<T>(parent: unknown, name: string, schema: z.ZodType<T>): T | undefined {
  const value = valueAt(parent, [name]);
  return value === undefined ? undefined : schema.safeParse(value).data;
}

/** `disabled: yes` is a mistake, and its meaning is clear. */
function saysDisabled(entry: unknown): boolean {
  return entriesOf(entry).some(
    ([name, value]) => /^disabled?$/i.test(name) && /^(true|yes|on|1)$/i.test(String(value)),
  );
}

/** The items of a list that are valid, whatever the others are. */
export function readItems(parent: unknown, name: string, schema: z.ZodType<string>): string[] {
  const items = [valueAt(parent, [name])].flat();
  return items.map((item) => schema.safeParse(item).data).filter((item) => item !== undefined);
}

/** For an entry that is not valid YAML. One with two identities has swallowed another, whose line it may be. */
function hasDisablingLine({ path, body }: Piece): boolean {
  const identities = body.match(/^[ \t]*(identity|id) *:/gm) ?? [];
  return path.length === 2 && identities.length <= 1 && /^[^#\n]*\bdisabled *: *true\b/m.test(body);
}

/** A document that has only `value`, at `path`. */
function nest(path: Path, value: unknown): unknown {
  return path.reduceRight((inner, key) => ({ [key]: inner }), value);
}

/** The file's value, and as small documents what that leaves out: fields that stand twice, and broken entries. */
function collectDocuments({ value, repeats, broken }: ParsedYaml): unknown[] {
  const repeated = repeats.map((repeat) => nest(repeat.path, repeat.value));
  const disabled = broken.filter(hasDisablingLine).map(({ path }) => nest(path, { disabled: true }));
  return [value, ...repeated, ...disabled];
}

function findDisabled(documents: unknown[], section: "clients" | "channels"): [name: string, entry: unknown][] {
  const entries = documents.flatMap((document) => entriesOf(valueAt(document, [section])));
  return entries.filter(([, entry]) => saysDisabled(entry));
}

/** A limit with a mistake in it is not read: a misspelt grant must not withdraw the right one. */
function readLimits({ yaml, findings }: Reading): ClientRestriction[] {
  const faulty = new Set(findings.problems.map(({ path }) => path.slice(0, 3).join("/")));
  return entriesOf(valueAt(yaml.value, ["clients"])).map(([name, entry]) => {
    const limits: ClientRestriction = { name, identity: readField(entry, "identity", FIELDS.client.identity) };
    for (const field of CLIENT_LIMITS) {
      const isSound = !faulty.has(`clients/${name}/${field}`);
      if (isSound) Object.assign(limits, { [field]: readField<unknown>(entry, field, FIELDS.client[field]) });
    }
    // With their IDs, so that a channel that was renamed stays granted.
    const readId = (channel: string): string => String(valueAt(yaml.value, ["channels", channel, "id"]));
    limits.channels &&= limits.channels.flatMap((channel) => [channel, readId(channel)]);
    return limits;
  });
}

export function readRestrictions(reading: Reading): Restrictions {
  const documents = collectDocuments(reading.yaml);
  const disabledClients = findDisabled(documents, "clients").map(([name, entry]) => ({
    name,
    identity: readField(entry, "identity", FIELDS.client.identity),
    disabled: true,
  }));
  return {
    clients: [...readLimits(reading), ...disabledClients],
    disabledChannels: findDisabled(documents, "channels").map(([name, entry]) => ({
      name,
      id: readField(entry, "id", FIELDS.channel.id),
    })),
    revokedKeys: documents.flatMap((document) => readItems(document, "revokedKeys", sha256)),
    blocked: documents.flatMap((document) => readItems(document, "blocked", namedBlockId)),
  };
}

/** The CAs and CRLs that the file names. A field that is missing or has a mistake stays as it is. */
export function readTrustSettings({ yaml }: Reading, present: TrustSettings): TrustSettings {
  const tls = valueAt(yaml.value, ["tls"]);
  return {
    clientCa: readField(tls, "clientCa", FIELDS.tls.clientCa) ?? present.clientCa,
    crl: readField(tls, "crl", FIELDS.tls.crl) ?? present.crl,
    passphraseFile: present.passphraseFile,
  };
}
