import type { ActiveKey } from "../assertion/mint.js";
import type { SigningKey } from "../keys/signing-key.js";
import type { WebhookSecret } from "../keys/webhook-secret.js";
import type { Loading } from "./load.js";
import type { ChannelSettings, KeySettings } from "./schema.js";

export interface ChannelKey {
  readonly settings: KeySettings;
  /** From the settings, or else from the key's file. */
  readonly kid: string | undefined;
  readonly key: SigningKey;
  /** Tells it from another key under the same kid: its thumbprint, or its place in an HSM. */
  readonly name: string;
}

export interface ChannelKeys {
  readonly keys: readonly ChannelKey[];
  readonly active: ActiveKey | undefined;
  readonly secret: WebhookSecret | undefined;
}

async function loadKey(settings: KeySettings, { keyring, at }: Loading): Promise<ChannelKey> {
  const { file, pkcs11 = "", passphraseFile } = settings;
  if (!file) return { settings, kid: settings.kid, key: keyring.tokenKey(pkcs11, at(".")), name: pkcs11 };
  const { key, kid, thumbprint } = await keyring.signingKey(at(file), passphraseFile && at(passphraseFile));
  return { settings, kid: settings.kid ?? kid, key, name: thumbprint };
}

function chooseActive(
  name: string,
  settings: ChannelSettings,
  keys: ChannelKey[],
  { findings }: Loading,
): ActiveKey | undefined {
  const registered = keys.flatMap(({ kid, key }) => (kid ? [{ kid, key }] : []));
  const field = ["channels", name];
  if (new Set(registered.map(({ kid }) => kid)).size < registered.length) {
    findings.problem(
      [...field, "keys"],
      "two keys have the same kid",
      "Give each key the kid that LINE's console gave it.",
    );
  }
  if (settings.activeKid) {
    const active = registered.find(({ kid }) => kid === settings.activeKid);
    if (!active)
      findings.problem([...field, "activeKid"], "no key has this kid", "Name the kid of one of the channel's keys.");
    return active;
  }
  if (registered.length > 1) {
    findings.problem([...field, "activeKid"], "missing, and several keys have a kid", "Name the one to sign with.");
  } else if (registered.length === 0 && (keys.length > 0 || !settings.secretFile)) {
    const hint = `Register its public key in LINE's console, then run: line-signer key activate ${name} --kid KID`;
    findings.warn(field, "no key has a kid, so the channel cannot sign yet", hint);
  }
  return registered[0];
}

export async function loadChannel(name: string, settings: ChannelSettings, loading: Loading): Promise<ChannelKeys> {
  const { findings, keyring, at } = loading;
  const keys: ChannelKey[] = [];
  for (const [index, each] of settings.keys.entries()) {
    const key = await findings.attempt(["channels", name, "keys", index], () => loadKey(each, loading));
    if (key) keys.push(key);
  }
  const { secretFile } = settings;
  return {
    keys,
    active: findings.isFaulty(["channels", name, "keys"]) ? undefined : chooseActive(name, settings, keys, loading),
    secret: secretFile
      ? await findings.attempt(["channels", name, "secretFile"], () => keyring.webhookSecret(at(secretFile)))
      : undefined,
  };
}
