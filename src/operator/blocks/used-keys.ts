import { isIssue, recordsOf } from "../../auditor/queries/queries.js";
import { Coverage } from "../../auditor/read/coverage.js";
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
