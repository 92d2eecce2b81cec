/** Letting a client or a channel back in. */
import { Coverage } from "../audit/coverage.js";
import { isIssue, recordsOf } from "../audit/queries.js";
import { type Edit, editSettings } from "../config/edit.js";
import type { Location } from "../config/loading.js";
import { identityOf } from "../config/restrictions.js";
import { toFailure } from "../failure.js";
import { serialPrefixes } from "../pki/revocation-mark.js";
import { addMark } from "./revocation.js";

export interface UsedKey {
  keySha256: string;
  serial: string | undefined;
  lastUsed: string;
}

/** The keys that this host's audit log shows for a client, or why it cannot be read. */
export function usedKeys(edit: Edit, name: string): UsedKey[] | string {
  const keys = new Map<string, UsedKey>();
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
    return error instanceof AggregateError ? "`audit` in signer.yaml has a mistake" : toFailure(error).message;
  }
  return [...keys.values()];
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
export function enableClient(location: Location, name: string): Promise<Enabling> {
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

    const used = usedKeys(edit, name);
    const isLive = ({ keySha256 }: UsedKey): boolean =>
      !revoked.has(keySha256) && !issued.some((each) => each.keySha256 === keySha256);
    return {
      isOutside: issued.length === 0,
      issuedKeys: disabled ? issued.map(({ keySha256 }) => keySha256).filter((key) => !revoked.has(key)) : [],
      liveKeys: typeof used === "string" ? [] : used.filter(isLive),
      unread: typeof used === "string" ? used : undefined,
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
