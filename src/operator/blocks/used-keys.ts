/** Finds the keys that a client has used, which for an outside PKI is the only way to know them. */
import { LogWalk } from "../../auditor/read/walk.js";
import { toFailure } from "../../shared/failure.js";
import type { Usage } from "../../signer/ops/in-use.js";
import type { Edit } from "../edit/edit.js";

export interface UsedKey {
  keySha256: string;
  /** The audit log has these two, except for a key that only verified webhooks or asked who it is. */
  serial?: string | undefined;
  lastUsed?: string;
}

interface UsedKeys {
  used: UsedKey[];
  whyLogUnread: string | undefined;
}

/** The keys that this host has seen a client use. */
export function findUsedKeys(edit: Edit, name: string, usage: Usage): UsedKeys {
  const keys = new Map<string, UsedKey>(usage.get(name)?.map(({ keySha256 }) => [keySha256, { keySha256 }]));
  let whyLogUnread: string | undefined;
  try {
    edit.requireSound(["audit"]);
    for (const { event: record } of new LogWalk([edit.at(edit.settings.audit?.dir ?? "")]).events()) {
      if (record.event !== "assertion.issued" && record.event !== "request.refused") continue;
      const { keySha256, serial } = record.peer;
      if (record.client !== name || keySha256 === undefined) continue;
      // Such a certificate is from the built-in CA, and its `certificates` block keeps it out.
      if ("reason" in record && record.reason === "issued_before_revocation") keys.delete(keySha256);
      else keys.set(keySha256, { keySha256, serial, lastUsed: record.time });
    }
  } catch (error) {
    whyLogUnread = error instanceof AggregateError ? "`audit` in signer.yaml has a mistake" : toFailure(error).message;
  }
  return { used: [...keys.values()], whyLogUnread };
}
