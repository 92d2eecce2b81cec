/** Letting a client or a channel back in. */

import { toFailure } from "../../shared/failure.js";
import { Coverage } from "../audit/coverage.js";
import { isIssue, recordsOf } from "../audit/queries.js";
import { type Edit, editSettings } from "../config/edit/edit.js";
import { identityOf } from "../config/load/restrictions.js";
import type { Location } from "../config/location.js";
import type { Usage } from "../control/in-use.js";
import { currentUsage } from "../control/local-signer.js";
import { serialPrefixes } from "../pki/revocation-mark.js";
import { addMark } from "./revocation.js";

export interface UsedKey {
  keySha256: string;
  /** The audit log has these two, except for a key that only verified webhooks or asked who it is. */
  serial?: string | undefined;
  lastUsed?: string;
}

interface UsedKeys {
  used: UsedKey[];
  /** Why the audit log could not be read, if so. */
  unread: string | undefined;
}

/** The keys that this host has seen a client use. */
export function usedKeys(edit: Edit, name: string, usage: Usage): UsedKeys {
  const keys = new Map<string, UsedKey>(usage.get(name)?.map(({ keySha256 }) => [keySha256, { keySha256 }]));
  let unread: string | undefined;
  try {
    edit.requireSound(["audit"]);
    for (const { record } of recordsOf([edit.at(edit.settings.audit?.dir ?? "")], new Coverage())) {
      if (record.client !== name || !(isIssue(record) || record.event === "request.refused")) continue;
      const { keySha256, serial } = Object(record.peer);
      // The signer knew these for the built-in CA's, and refuses them still.
      if (record.reason === "issued_before_revocation") keys.delete(keySha256);
      else if (typeof keySha256 === "string") keys.set(keySha256, { keySha256, serial, lastUsed: record.time });
    }
  } catch (error) {
    unread = error instanceof AggregateError ? "`audit` in signer.yaml has a mistake" : toFailure(error).message;
  }
  return { used: [...keys.values()], unread };
}

export interface Enabling {
  /** The built-in CA has issued nothing for it, as far as signer.yaml knows. */
  isOutside: boolean;
  /** Keys that the built-in CA certified for it, and that work again. */
  issuedKeys: string[];
  /** Keys that it used, that are not revoked and that the built-in CA is not known to have certified. */
  liveKeys: UsedKey[];
  /** Why the audit log could not be read, if so. */
  unread: string | undefined;
}

/** Its revoked keys stay revoked. */
export async function enableClient(location: Location, name: string): Promise<Enabling> {
  const usage = await currentUsage(location);
  return editSettings(location, async (edit) => {
    const { identity, issued, disabled } = edit.client(name);
    edit.requireSound(["revokedKeys"]);
    const { revokedKeys } = edit.settings;
    const revoked = new Set(revokedKeys);
    edit.yaml.remove(["clients", name, "disabled"]);
    // Version 0.1 revoked the listed keys, and left no mark.
    const wasRevoked = disabled && issued.length > 0 && issued.every(({ keySha256 }) => revoked.has(keySha256));
    if (wasRevoked && !serialPrefixes(revokedKeys)(identityOf(identity)))
      addMark(edit.yaml, name, identity, revokedKeys);

    const { used, unread } = usedKeys(edit, name, usage);
    const isLive = ({ keySha256 }: UsedKey): boolean =>
      !revoked.has(keySha256) && !issued.some((each) => each.keySha256 === keySha256);
    return {
      isOutside: issued.length === 0,
      issuedKeys: disabled ? issued.map(({ keySha256 }) => keySha256).filter((key) => !revoked.has(key)) : [],
      liveKeys: used.filter(isLive),
      unread,
    };
  });
}

export function enableChannel(location: Location, name: string): Promise<object> {
  return editSettings(location, async (edit) => {
    edit.channelSettings(name);
    edit.yaml.remove(["channels", name, "disabled"]);
    return {};
  });
}
