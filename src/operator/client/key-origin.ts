/**
 * Who made a certificate's key. This is a stored format: it stands in the milliseconds of `expires` in a client's
 * `issued`, because version 0.1 refuses a file with a field that it does not know. A certificate ends on a whole second,
 * so those digits are free.
 */
import type { Issued } from "../../signer/ops/in-use.js";

/** `unknown` is what version 0.1 wrote. */
const ORIGINS_BY_MILLISECOND = ["unknown", "signer", "request"] as const;

type KeyOrigin = (typeof ORIGINS_BY_MILLISECOND)[number];

/** Gives the text for `expires`. */
export function encodeKeyOrigin(notAfter: number, origin: KeyOrigin): string {
  return new Date(notAfter + ORIGINS_BY_MILLISECOND.indexOf(origin)).toISOString();
}

export function decodeKeyOrigin({ expires }: Issued): KeyOrigin {
  return ORIGINS_BY_MILLISECOND[expires % 1000] ?? "unknown";
}
