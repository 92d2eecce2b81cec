import type { ActiveKey, SigningKey } from "../../core/mint.js";
import type { WebhookSecret } from "../../keys/webhook-secret.js";
import type { ChannelSettings, KeySettings } from "../schema.js";
import type { Path } from "../yaml/values.js";
import type { Loading } from "./loading.js";

export interface ChannelKey {
  readonly settings: KeySettings;
  /** From the settings, or else from the key's file. */
  readonly kid: string | undefined;
  /** Undefined if it has never loaded. */
  readonly key: SigningKey | undefined;
  /** Tells it from another key under the same kid: its thumbprint, or its place in an HSM. */
  readonly name: string | null;
}

export interface ChannelKeys {
  readonly keys: readonly ChannelKey[];
  /** The kid to sign with, also when its key has not loaded. */
  readonly activeKid: string | undefined;
  readonly active: ActiveKey | undefined;
  readonly secret: WebhookSecret | undefined;
  /** Something that the channel names did not load. */
  readonly hasFault: boolean;
}

async function openKey(
  { file, pkcs11 = "", passphraseFile }: KeySettings,
  { keyring, at }: Loading,
): Promise<{ key: SigningKey; kid: string | undefined; name: string }> {
  if (!file) return { key: await keyring.tokenKey(pkcs11, at(".")), kid: undefined, name: pkcs11 };
  const { key, kid, thumbprint } = await keyring.signingKey(at(file), passphraseFile && at(passphraseFile));
  return { key, kid, name: thumbprint };
}

async function loadKey(settings: KeySettings, field: Path, loading: Loading): Promise<ChannelKey> {
  const { findings, sources, at } = loading;
  const place = settings.file ? at(settings.file) : (settings.pkcs11 ?? "");
  const found = await sources.orLastGood(["key", place], () => findings.tryAt(field, () => openKey(settings, loading)));
  return { settings, kid: settings.kid ?? found?.kid, key: found?.key, name: found?.name ?? null };
}

function chooseActiveKid(
  name: string,
  settings: ChannelSettings,
  keys: ChannelKey[],
  loading: Loading,
): string | undefined {
  const { findings } = loading;
  const field = ["channels", name];
  const kids = keys.map(({ kid }) => kid).filter((kid) => kid !== undefined);
  // A key that did not load, or that the settings lost to a mistake, may have the kid that is looked for.
  const knowsEveryKid = keys.every(({ key, kid }) => key || kid) && findings.under([...field, "keys"]).length === 0;
  if (new Set(kids).size < kids.length) {
    const hint = "Give each key the kid that LINE's console gave it.";
    findings.problem([...field, "keys"], "two keys have the same kid", hint);
    return undefined;
  }
  if (settings.activeKid) {
    if (knowsEveryKid && !kids.includes(settings.activeKid)) {
      findings.problem([...field, "activeKid"], "no key has this kid", "Name the kid of one of the channel's keys.");
    }
    return settings.activeKid;
  }
  if (kids.length > 1) {
    findings.problem([...field, "activeKid"], "missing, and several keys have a kid", "Name the one to sign with.");
    return undefined;
  }
  if (knowsEveryKid && kids.length === 0 && (keys.length > 0 || !settings.secretFile)) {
    const hint = `Register its public key in LINE's console, then run: line-signer key activate ${name} --kid KID`;
    findings.warn(field, "no key has a kid, so the channel cannot sign yet", hint);
  }
  return kids[0];
}

function loadSecret(name: string, file: string, loading: Loading): Promise<WebhookSecret | undefined> {
  const { findings, sources, keyring } = loading;
  const open = (): Promise<WebhookSecret> => keyring.webhookSecret(file);
  return sources.orLastGood(["secret", file], () => findings.tryAt(["channels", name, "secretFile"], open));
}

export async function loadChannel(name: string, settings: ChannelSettings, loading: Loading): Promise<ChannelKeys> {
  const { findings, at } = loading;
  const problemsBefore = findings.problems.length;
  const keys: ChannelKey[] = [];
  for (const [index, each] of settings.keys.entries()) {
    keys.push(await loadKey(each, ["channels", name, "keys", index], loading));
  }
  const activeKid = chooseActiveKid(name, settings, keys, loading);
  const key = keys.find(({ kid }) => kid === activeKid)?.key;
  const secret = settings.secretFile ? await loadSecret(name, at(settings.secretFile), loading) : undefined;
  // A missing seal key is noted once, and not for each channel that needs it.
  const lacksPart = keys.some((each) => !each.key) || Boolean(settings.secretFile && !secret);
  return {
    keys,
    activeKid,
    active: activeKid && key ? { kid: activeKid, key } : undefined,
    secret,
    hasFault: lacksPart || findings.problems.length > problemsBefore,
  };
}
