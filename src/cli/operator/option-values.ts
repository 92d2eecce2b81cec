/** The options whose values also stand in signer.yaml. */
import { InvalidArgumentError } from "commander";
import type { FieldChange } from "../../signer/admin/changes.js";
import { gatewayEntry, sha256 } from "../../signer/config/fields.js";

export function hashesOption(text: string, earlier: string[] = []): string[] {
  const { data } = sha256.safeParse(text);
  if (!data) throw new InvalidArgumentError("Give the 64 hex digits from `client list --json` or the audit log.");
  return [...earlier, data];
}

export function allowOption(text: string, earlier: string[] = []): string[] {
  const entries = text.split(",").filter((entry) => entry.trim() !== "");
  const { data, error } = gatewayEntry.array().safeParse(entries);
  if (!data) throw new InvalidArgumentError(`Give ${error.issues[0]?.message}.`);
  return [...new Set([...earlier, ...data])];
}

export function showChanges(name: string, changes: FieldChange[]): string[] {
  const words = (value: unknown): string => (Array.isArray(value) ? `[${value.join(", ")}]` : String(value));
  if (changes.length === 0) return [`"${name}" has these settings already.`];
  return changes.map(
    ({ field, before, after }) => `${name}: ${field} was ${words(before)}, and is now ${words(after)}.`,
  );
}
