/**
 * The entries of one CRL. A CA may list a million, so they stay in the CRL's own bytes, and a table of offsets finds
 * them. Building it yields to requests as it goes.
 */
import { setImmediate as yieldToRequests } from "node:timers/promises";
import { Element } from "../../shared/encoding/der.js";
import { extensionsOf, serialStart } from "./fields.js";

/** `released` is the reason removeFromCRL, which ends a hold. */
export type Listing = "revoked" | "released";

export interface CrlEntries {
  count: number;
  /** An entry has a critical extension that is not understood. */
  hasUnknownExtension: boolean;
  listingOf(serial: Buffer): Listing | undefined;
}

const ENTRIES_PER_TURN = 5000;
const REASON_CODE = "2.5.29.21";
const INVALIDITY_DATE = "2.5.29.24";
const REMOVE_FROM_CRL = 8;
/** No entry is shorter: a one-byte serial number and a time. */
const LEAST_ENTRY_BYTES = 20;
/** A criticality flag that is set, in DER and in BER's most common other spelling. */
const CRITICAL_FLAGS = [Buffer.from("0101ff", "hex"), Buffer.from("010101", "hex")];

/** FNV-1a. The CA chooses the serial numbers, so nobody else can make them collide. */
function hashOf(bytes: Buffer, start: number, end: number): number {
  let hash = 0x811c9dc5;
  for (let index = start; index < end; index++) hash = Math.imul(hash ^ (bytes[index] ?? 0), 0x01000193);
  return hash >>> 0;
}

function hasUnknownExtension(entry: Element, date: Element): boolean {
  if (date.next === entry.end) return false;
  const list = new Element(entry.source, date.next, entry.end);
  if (!CRITICAL_FLAGS.some((flag) => list.content.includes(flag))) return false;
  return [...extensionsOf(list)].some(
    ([id, { isCritical }]) => isCritical && id !== REASON_CODE && id !== INVALIDITY_DATE,
  );
}

function listingIn(entry: Element): Listing {
  try {
    const reason = extensionsOf(entry.children()[2]).get(REASON_CODE);
    return reason?.value.at(-1) === REMOVE_FROM_CRL ? "released" : "revoked";
  } catch {
    return "revoked";
  }
}

export async function indexEntries(list: Element | undefined): Promise<CrlEntries> {
  if (!list) return { count: 0, hasUnknownExtension: false, listingOf: () => undefined };
  const { source } = list;
  // Open addressing, with room to spare. Zero marks a free slot, since no entry is at offset zero.
  const slots = new Uint32Array(2 * Math.ceil((list.end - list.start) / LEAST_ENTRY_BYTES) + 1);
  let count = 0;
  let isUnknown = false;
  for (const entry of list.each()) {
    const serial = new Element(source, entry.start, entry.end);
    const date = new Element(source, serial.next, entry.end);
    if (!date.isTime || entry.next - entry.offset < LEAST_ENTRY_BYTES) throw new RangeError();
    isUnknown ||= hasUnknownExtension(entry, date);
    let slot = hashOf(source, serialStart(serial), serial.end) % slots.length;
    while (slots[slot] !== 0) slot = (slot + 1) % slots.length;
    slots[slot] = entry.offset;
    if (++count % ENTRIES_PER_TURN === 0) await yieldToRequests();
  }

  function listingOf(wanted: Buffer): Listing | undefined {
    let listing: Listing | undefined;
    for (let slot = hashOf(wanted, 0, wanted.length) % slots.length; slots[slot]; slot = (slot + 1) % slots.length) {
      const entry = new Element(source, slots[slot]);
      const serial = new Element(source, entry.start);
      const isMatch = wanted.equals(source.subarray(serialStart(serial), serial.end));
      if (isMatch && listing !== "revoked") listing = listingIn(entry);
    }
    return listing;
  }
  return { count, hasUnknownExtension: isUnknown, listingOf };
}
