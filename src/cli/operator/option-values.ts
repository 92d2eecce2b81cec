/** Parses the options whose values also stand in signer.yaml. */
import { InvalidArgumentError } from "commander";
import { gatewayEntry, sha256 } from "../../signer/config/fields.js";

export function hashOption(text: string): string {
  const { data } = sha256.safeParse(text);
  if (!data) throw new InvalidArgumentError("Give the 64 hex digits from `client list --json` or the audit log.");
  return data;
}

export function allowOption(text: string, earlier: string[] = []): string[] {
  const entries = text.split(",").filter((entry) => entry.trim() !== "");
  const { data, error } = gatewayEntry.array().safeParse(entries);
  if (!data) throw new InvalidArgumentError(`Give ${error.issues[0]?.message}.`);
  return [...new Set([...earlier, ...data])];
}
