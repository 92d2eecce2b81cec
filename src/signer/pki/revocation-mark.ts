/**
 * How `client revoke` shuts out every certificate that the built-in CA has issued for an identity, also one that
 * signer.yaml does not list.
 *
 * It adds a mark to `revokedKeys`: 16 times `f`, 36 hex digits of the identity's SHA-256, and a 12-digit stamp. From
 * then on the CA puts the latest stamp at the start of each serial number, and the signer refuses the CA's other
 * certificates for that identity. The mark has the shape of a key's hash so that version 0.1 loads it, and it outlives
 * the client's entry.
 */
import { hash } from "node:crypto";

const FLAG = "f".repeat(16);
const STAMP_DIGITS = 12;

const headOf = (identity: string): string => FLAG + hash("sha256", identity).slice(0, 36);

export const isMark = (entry: string): boolean => entry.startsWith(FLAG);

/** Gives the digits that an identity's serial numbers must begin with, or undefined if it was never revoked. */
export function serialPrefixes(revokedKeys: readonly string[]): (identity: string) => string | undefined {
  // Sorted, so that the latest stamp of each identity comes last, and stays.
  const marks = revokedKeys.filter(isMark).sort();
  const stamps = new Map(marks.map((mark) => [mark.slice(0, -STAMP_DIGITS), mark.slice(-STAMP_DIGITS)]));
  return (identity) => {
    const stamp = stamps.size > 0 ? stamps.get(headOf(identity)) : undefined;
    // The 4 keeps the number positive, and of full length.
    return stamp && `4${stamp.toUpperCase()}`;
  };
}

/** The stamp is the time, or just after the last one if the clock has been set back. */
export function newMark(identity: string, revokedKeys: readonly string[], now: number): string {
  const last = Number.parseInt(serialPrefixes(revokedKeys)(identity)?.slice(1) ?? "0", 16);
  return (
    headOf(identity) +
    Math.max(now, last + 1)
      .toString(16)
      .padStart(STAMP_DIGITS, "0")
  );
}
