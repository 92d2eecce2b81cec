/** Channels and their signing keys. */
import { type PrivateKeyFile, parsePrivateKey, privateKeyPem } from "../../shared/encoding/private-key.js";
import { Failure } from "../../shared/failure.js";
import { CHANNEL_SECRET_SHAPE, KID_SHAPE, MAX_ASSERTION_TTL } from "../../shared/protocol.js";
import type { ChannelKey } from "../../signer/config/load/channel.js";
import { loadWithFaults } from "../../signer/config/load/snapshot.js";
import type { Location } from "../../signer/config/location.js";
import type { PublicJwk } from "../../signer/core/mint.js";
import { parsePkcs11Uri } from "../../signer/keys/pkcs11-uri.js";
import { isSealed } from "../../signer/keys/seal.js";
import { softwareKey } from "../../signer/keys/signing-key.js";
import { readHostMemory, settingsInForce } from "../confirm/host.js";
import { type Edit, editConfig } from "../edit/edit.js";
import { existing } from "../edit/names.js";
import { generateRsaKey } from "./rsa-key.js";

/** Where a new key comes from. With neither `file` nor `pkcs11`, it is generated and sealed. */
export interface KeySource {
  file?: { bytes: Buffer; name: string; passphrase: string | undefined } | undefined;
  pkcs11?: { uri: string; generate: boolean } | undefined;
  kid?: string | undefined;
}

export interface AddedKey {
  jwk: PublicJwk;
  kid: string | undefined;
  /** Its file, or undefined in an HSM. */
  file: string | undefined;
  remarks: string[];
}

const LINE_KEY_SLOTS = 2;
/** In place of a wrong kid, which may be a secret that should not be typed again. */
export const ACTIVE = "(active)";

const timestamp = (): string => new Date().toISOString().replace(/\.\d+/, "");

/** The message never repeats it, since it may be the channel secret. */
function requireKid(kid: string): void {
  if (KID_SHAPE.test(kid)) return;
  const cause = CHANNEL_SECRET_SHAPE.test(kid.toLowerCase())
    ? "that looks like the channel secret, not a kid"
    : "the kid is not in LINE's format";
  throw new Failure(
    cause,
    "Give the ID that LINE's console shows beside Assertion Signing Key: 8-4-4-4-12 hex digits.",
  );
}

async function addTokenKey(edit: Edit, { uri, generate }: NonNullable<KeySource["pkcs11"]>): Promise<PublicJwk> {
  const parsed = parsePkcs11Uri(uri, edit.at("."));
  if (generate) {
    const token = await edit.keyring.token(parsed);
    await token.call({ op: "generate", object: parsed.object });
    edit.files.onFailure(() => token.call({ op: "destroy", object: parsed.object }));
  }
  const key = await edit.keyring.tokenKey(uri, edit.at("."));
  return key.publicJwk();
}

async function importKey(edit: Edit, file: NonNullable<KeySource["file"]>): Promise<PrivateKeyFile> {
  const { bytes, name, passphrase } = file;
  const plaintext = isSealed(bytes) ? await edit.seal().open(bytes, name, "signing-key") : bytes;
  return parsePrivateKey(plaintext, name, passphrase);
}

async function addKeyEntry(edit: Edit, channel: string, source: KeySource): Promise<Omit<AddedKey, "remarks">> {
  if (source.kid) requireKid(source.kid);
  const list = ["channels", channel, "keys"];
  if (source.pkcs11) {
    const jwk = await addTokenKey(edit, source.pkcs11);
    edit.yaml.append(list, { kid: source.kid, pkcs11: source.pkcs11.uri, created: timestamp() });
    return { jwk, kid: source.kid, file: undefined };
  }
  const found: PrivateKeyFile = source.file ? await importKey(edit, source.file) : { key: await generateRsaKey() };
  const signingKey = await softwareKey(found.key, source.file?.name ?? "the new key");
  const jwk = await signingKey.publicJwk();
  const kid = source.kid ?? found.kid;
  const sealed = await edit.seal().seal(privateKeyPem(found.key), "signing-key");
  const file = edit.create((index) => `keys/${channel}-${index}.jwe`, sealed, "secret");
  edit.yaml.append(list, { kid, file, created: timestamp() });
  return { jwk, kid, file: edit.at(file) };
}

export async function addChannel(location: Location, name: string, id: string, source: KeySource): Promise<AddedKey> {
  const host = await readHostMemory(location);
  return editConfig(location, async (edit) => {
    edit.requireNew("channel", name);
    edit.yaml.set(["channels", name], { id });
    if (settingsInForce(host, await edit.validate()).channels.get(name)?.disabled) {
      edit.yaml.set(["channels", name, "disabled"], true);
      edit.remarks.push(
        `A channel with this ID was disabled, and its block is still open. \`channel enable ${name}\` ends it.`,
      );
    }
    return addKeyEntry(edit, name, source);
  });
}

/** Adds a key beside the channel's present one, which goes on signing. */
export function addKey(location: Location, channel: string, source: KeySource): Promise<AddedKey> {
  return editConfig(location, async (edit) => {
    const { keys, activeKid } = edit.channel(channel);
    if (keys.some(({ kid }) => !kid)) {
      const hint = `Register it (\`key public ${channel}\`) and activate it, or drop it with \`key retire ${channel} --unregistered\`.`;
      throw new Failure(`"${channel}" already has a key that waits for its kid`, hint);
    }
    if (keys.length >= LINE_KEY_SLOTS) {
      throw new Failure(
        `"${channel}" has ${keys.length} keys, and LINE has room for two`,
        "Retire one first with `key retire`.",
      );
    }
    if (activeKid) edit.yaml.set(["channels", channel, "activeKid"], activeKid);
    const added = await addKeyEntry(edit, channel, source);
    for (const { key } of keys) {
      const jwk = await key?.publicJwk().catch(() => undefined);
      if (jwk?.n === added.jwk.n) throw new Failure(`"${channel}" already has this key`, "See `key list`.");
    }
    return added;
  });
}

/** The key that has `kid`. If none has, the one that has `oldKid`, or without that the one that waits for a kid. */
function chooseKeyToActivate(
  channel: string,
  keys: readonly ChannelKey[],
  kid: string,
  oldKid: string | undefined,
): ChannelKey {
  const known = keys.find((key) => key.kid === kid);
  if (known) return known;
  requireKid(kid);
  const [candidate, another] = keys.filter((key) => key.kid === oldKid);
  if (candidate && !another) return candidate;
  const hint = another
    ? "Several keys wait for a kid: write it beside the right one in signer.yaml."
    : "See `key list`. To correct the active key's kid, add --replace; for another key, --replace WRONG_KID.";
  throw new Failure(`no key of "${channel}" has this kid`, hint);
}

/** Makes the channel sign under this kid. With `wrongKid`, it corrects the kid of that key. */
export function activateKey(
  location: Location,
  channel: string,
  kid: string,
  wrongKid?: string,
): Promise<{ previous: string | undefined; remarks: string[] }> {
  return editConfig(location, async (edit) => {
    const { keys, activeKid } = edit.channel(channel);
    const chosen = chooseKeyToActivate(channel, keys, kid, wrongKid === ACTIVE ? activeKid : wrongKid);
    if (!chosen.key) throw edit.keyFailure(channel);
    // A key in an HSM must show that it can sign.
    await chosen.key.publicJwk();
    const entry = (key: ChannelKey): (string | number)[] => ["channels", channel, "keys", keys.indexOf(key)];
    const outgoing = keys.find((key) => key !== chosen && key.kid !== undefined && key.kid === activeKid);
    if (outgoing) edit.yaml.set([...entry(outgoing), "deactivated"], timestamp());
    edit.yaml.set([...entry(chosen), "kid"], kid);
    edit.yaml.remove([...entry(chosen), "deactivated"]);
    edit.yaml.set(["channels", channel, "activeKid"], kid);
    return { previous: outgoing?.kid };
  });
}

/** Takes a key out of the configuration: the one with this kid, or with none the one that has no kid. */
export function retireKey(
  location: Location,
  channel: string,
  kid: string | undefined,
): Promise<{ warning: string | undefined; activeKid: string | undefined; keptIn: string }> {
  return editConfig(location, async (edit) => {
    const { keys, activeKid } = edit.channel(channel);
    const key = keys.find((each) => each.kid === kid);
    if (!key) {
      throw new Failure(`"${channel}" has no ${kid ? "key with this kid" : "unregistered key"}`, "See `key list`.");
    }
    if (kid && kid === activeKid) {
      throw new Failure("you cannot retire the active key", "Activate another first with `key activate`.");
    }
    edit.yaml.remove(["channels", channel, "keys", keys.indexOf(key)]);
    const { file, deactivated } = key.settings;
    const keptIn = file ? edit.at(file) : "the HSM";

    const aliveUntil = (deactivated ?? Date.now()) + MAX_ASSERTION_TTL * 1000;
    const warning =
      `assertions signed with it may be valid until ${new Date(aliveUntil).toISOString()}. ` +
      "Deleting it in LINE's console before then makes their exchange fail.";
    return { warning: kid && aliveUntil > Date.now() ? warning : undefined, activeKid, keptIn };
  });
}

/** The key with this kid; otherwise the one that waits to be registered; otherwise the active one. */
export async function publicKey(location: Location, channel: string, kid: string | undefined): Promise<PublicJwk> {
  const { channels, problems } = await loadWithFaults(location);
  const { keys, activeKid } = existing("channel", channels, channel);
  const found = keys.find((key) => key.kid === kid) ?? keys.find((key) => !kid && key.kid === activeKid);
  if (!found) throw new Failure(`"${channel}" has no such key`, "See `key list`.");
  if (!found.key) throw new AggregateError(problems);
  return found.key.publicJwk();
}
