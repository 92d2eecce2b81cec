/**
 * Finds phone numbers and LINE IDs in text. It is a tripwire and no promise: a number can be spelt in words. The library
 * decides what is a real number. Its own search reads no Thai digits and cannot pause, so the candidates are found here.
 */
import { unescape as percentDecoded } from "node:querystring";
import { parsePhoneNumberFromString } from "libphonenumber-js/max";
import { parseContactEntry } from "./contact-list.js";
import { type FilledText, findOverlaps, joinPieces, listPieces } from "./filled.js";
import { findPrefilledText } from "./link-list.js";
import { findShownLinks, type Shown } from "./shown.js";

export interface Contact {
  kind: "phone" | "id";
  start: number;
  end: number;
  /** The ID, or the number in its international form for each country in which it is valid. */
  readings: string[];
}

/** Undefined stands for a piece of work that found nothing, after which the caller can let other calls through. */
type Findings = Generator<Contact | undefined>;

/** Thailand, Japan and Taiwan. Each takes the place of a leading 0. */
const COUNTRY_CODES = ["+66", "+81", "+886"];

const MAY_HOLD_CONTACT = /[@＠﹫]|^(?:\P{N}*\p{N}){9}/u;
/** Anything but ASCII and the usual Thai and Japanese letters. */
const UNUSUAL = /[^\n -~ก-๏ぁ-ヺ一-鿿]/gu;
const INVISIBLE = /[\p{Default_Ignorable_Code_Point}\p{Cf}\p{Me}\0]/u;
const DASH = /[\p{Pd}−ーｰ・]/u;
const DIGIT = /\p{Nd}/u;
/** Holds the place of a character that is dropped, so that offsets can be traced back. */
const GAP = "\0";

/** The links are judged apart, and their paths are full of digits and `@`. */
const WEB_ADDRESS = /https?:\/\/[a-z][\w-]*\.[\w.~%/?#=&+:@-]+/g;
/** Latin letters beside digits make a reference, such as TX0812345678. */
const NUMBER_START = /(?:(?<![a-z\d])|(?<=tel|call))(?=([+0](?:[-. ()]{0,3}\d){8,15}))/g;
/** In 2026-01-15 or 10:05, no number begins at the 0. */
const WITHIN_DATE = /^\d[-.,:/]\d\d?\D/;
/** A rate, or a sum with a sign. */
const DECIMAL = /^(0\.\d{5}|\+\d{4,}\.\d\d?(?!\d))/;
const NUMBER_SHAPE = /^(0[1-9]\d{7,9}|\+[1-9]\d{8,14})$/;
const LINE_ID = /@[a-z\d][a-z\d._-]+[a-z\d_]/g;

/** Unicode keeps the digits of each script in a row, from zero. */
function readDigit(digit: string): number {
  const code = digit.codePointAt(0) ?? 0;
  let zero = code;
  while (DIGIT.test(String.fromCodePoint(zero - 1))) zero--;
  return (code - zero) % 10;
}

/** The ASCII character that it looks like, if any, in as many UTF-16 units. */
function toPlain(character: string): string {
  const normal = character.normalize("NFKC");
  let plain = character;
  if (INVISIBLE.test(character)) plain = "";
  else if (DIGIT.test(character)) plain = String(readDigit(character));
  else if (DASH.test(character)) plain = "-";
  else if (/^[\t -~]$/.test(normal)) plain = normal.replace("\t", " ");
  return plain.padEnd(character.length, GAP);
}

function readNumber(digits: string): string[] {
  if (!NUMBER_SHAPE.test(digits)) return [];
  const readings = digits.startsWith("+") ? [digits] : COUNTRY_CODES.map((code) => code + digits.slice(1));
  return readings
    .map((reading) => parsePhoneNumberFromString(reading, { extract: false }))
    .filter((phone) => phone !== undefined)
    .filter((phone) => phone.isValid())
    .map((phone) => phone.number);
}

/** The shortest real number with which the groups of digits begin. More digits may follow it, such as opening hours. */
function findNumberAt(text: string, start: number, groups: string): Contact | undefined {
  if (DECIMAL.test(groups)) return undefined;
  for (const group of groups.matchAll(/\d+/g)) {
    const end = start + group.index + group[0].length;
    const after = text.slice(end, end + 2);
    const isHourOrSum = group[0].length <= 2 && /^[:,]\d/.test(after);
    if (/^[a-z\d]/.test(after) || isHourOrSum) continue;
    const readings = readNumber(text.slice(start, end).replace(/[-. ()]/g, ""));
    if (readings.length > 0) return { kind: "phone", start, end, readings };
  }
  return undefined;
}

function* findInPlainText(text: string): Findings {
  let searchedUntil = 0;
  for (const { index, 1: groups = "" } of text.matchAll(NUMBER_START)) {
    if (index < searchedUntil || (index >= 2 && WITHIN_DATE.test(text.slice(index - 2, index + 3)))) continue;
    const contact = findNumberAt(text, index, groups);
    searchedUntil = contact?.end ?? searchedUntil;
    yield contact;
  }
  for (const { index, 0: id } of text.matchAll(LINE_ID)) {
    // An email address is a link, and "@100" is a price.
    const isMail = /\w/.test(text.charAt(index - 1)) && /\.[a-z]{2}/.test(id);
    if (!isMail && /[a-z]/.test(id)) yield { kind: "id", start: index, end: index + id.length, readings: [id] };
  }
}

/** A quick test, which most strings of a message fail. */
export const mayHoldContact = (text: string): boolean => MAY_HOLD_CONTACT.test(text);

export function* findContacts(text: string): Findings {
  if (!mayHoldContact(text)) return;
  const aligned = text.replace(UNUSUAL, toPlain).replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
  const plain = aligned.replaceAll(GAP, "").replace(WEB_ADDRESS, (address) => "/".repeat(address.length));
  let offsets: number[] | undefined;
  for (const contact of findInPlainText(plain)) {
    if (!contact) {
      yield;
      continue;
    }
    offsets ??= [...aligned.matchAll(/[^\0]/g)].map(({ index }) => index);
    yield { ...contact, start: offsets[contact.start] ?? 0, end: offsets[contact.end] ?? text.length };
  }
}

/** The readings that a client may show: its `contacts`, and the `tel:` entries of its `links`. */
export function listAllowedContacts(contacts: string[], links: string[] = []): Set<string> {
  const entries = [...contacts, ...links].map(parseContactEntry).filter((entry) => entry.ok);
  return new Set(
    entries.flatMap(({ text }) => (text.startsWith("@") ? [text] : readNumber(text.slice("tel:".length)))),
  );
}

export const isContactAllowed = (allowed: Set<string>, { readings }: Contact): boolean =>
  readings.some((reading) => allowed.has(reading));

/** In free text, and in the text that one of LINE's links puts into a chat. */
export function* findShownContacts(shown: Shown): Findings {
  if (!shown.isAddress) yield* findContacts(shown.text);
  if (!/line(\.me|\.naver|:)/i.test(shown.text)) return;
  for (const { url } of findShownLinks(shown)) {
    yield* findContacts((url && findPrefilledText(url)) ?? "");
    yield;
  }
}

/** In an approved message. What the file itself says is not judged, and neither are its `digits`. */
export function* findFilledContacts(text: FilledText): Findings {
  const pieces = listPieces(text);
  const judged = new Set(pieces.filter(({ part }) => !["fixed", "oneof", "digits"].includes(part.kind)));
  if (judged.size === 0) return;
  const filled = joinPieces(pieces);
  // No blank that stands in a link can hold an `@`, so only the links that fill a chat matter.
  if (/\/(share|oaMessage)/i.test(filled)) {
    for (const piece of judged) yield* findContacts(percentDecoded(piece.text));
  }
  if (text.isAddress) return;
  for (const contact of findContacts(filled)) {
    const overlaps = contact ? findOverlaps(pieces, contact.start, contact.end) : [];
    yield overlaps.some(({ piece }) => judged.has(piece)) ? contact : undefined;
  }
}
