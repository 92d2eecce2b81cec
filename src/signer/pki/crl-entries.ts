/** Reads the entries of one CRL. A CA may list a million, so this yields to requests as it goes. */
import { setImmediate as yieldToRequests } from "node:timers/promises";
import type { Element } from "../../shared/encoding/der.js";
import { orUndefined } from "../../shared/failure.js";
import { readExtensions, readSerial } from "./fields.js";

/** `released` is the reason removeFromCRL, which ends a hold. */
type Listing = "revoked" | "released";

export interface CrlEntries {
  count: number;
  /** By serial number, as `readSerial` gives it. */
  listings: ReadonlyMap<string, Listing>;
  /** An entry has a critical extension that is not understood. */
  hasUnknownExtension: boolean;
}

const ENTRIES_PER_TURN = 1000;
const REASON_CODE = "2.5.29.21";
const INVALIDITY_DATE = "2.5.29.24";
const REMOVE_FROM_CRL = 8;
/** A one-byte serial number and a time. With the limit on a file's size, this bounds the number of entries. */
const MIN_ENTRY_BYTES = 20;

/** Throws RangeError for a malformed entry. */
export async function readEntries(list: Element | undefined): Promise<CrlEntries> {
  const listings = new Map<string, Listing>();
  let hasUnknownExtension = false;
  let count = 0;
  for (const entry of list?.each() ?? []) {
    const [number, date, extensionList] = entry.children();
    if (!number || !date?.isTime || entry.next - entry.offset < MIN_ENTRY_BYTES) throw new RangeError();
    // An entry whose extensions cannot be read still revokes. It must not void the other entries.
    const extensions = orUndefined(() => readExtensions(extensionList));
    for (const [id, { isCritical }] of extensions ?? []) {
      if (isCritical && id !== REASON_CODE && id !== INVALIDITY_DATE) hasUnknownExtension = true;
    }
    const serial = readSerial(number);
    const isReleased = extensions?.get(REASON_CODE)?.value.at(-1) === REMOVE_FROM_CRL;
    // If a serial number is listed twice, the entry that revokes it counts.
    if (!isReleased) listings.set(serial, "revoked");
    else if (!listings.has(serial)) listings.set(serial, "released");

    count++;
    if (count % ENTRIES_PER_TURN === 0) await yieldToRequests();
  }
  return { count, listings, hasUnknownExtension };
}
