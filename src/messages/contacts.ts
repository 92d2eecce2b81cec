/**
 * Finds phone numbers and LINE IDs in text. It is a tripwire and no promise: a number can be spelt in words. The library
 * decides what is a real number. Its own search reads no Thai digits and cannot pause, so the candidates are found here.
 */
import { unescape as percentDecoded } from "node:querystring";
import { isValidPhoneNumber } from "libphonenumber-js/max";
import type { Piece } from "./blanks.js";
import { parseContactEntry } from "./contact-list.js";
import { type FilledText, findOverlaps, listPieces } from "./filled.js";
import { findPrefilledText } from "./link-list.js";
import { findShownLinks, type Shown } from "./shown.js";
import { shownLinks } from "./text-links.js";

export interface Contact {
  kind: "phone" | "id";
  start: number;
  end: number;
}

/** Undefined stands for a piece of work that found nothing, after which the caller can let other calls through. */
type Findings = Generator<Contact | undefined>;

/** Thailand, Japan and Taiwan. Each takes the place of a leading 0. */
const COUNTRY_CODES = ["+66", "+81", "+886"];
const COUNTRY_CODE = /^\+(66|81|886)0?/;

/** IDs, and numbers as `spellNumber` writes them. */
export type ListedContacts = ReadonlySet<string>;
const NONE: ListedContacts = new Set();

const AT_SIGN = /[@＠﹫]/;
const NINE_DIGITS = /^(?:\P{N}*\p{N}){9}/u;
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
const NUMBER_START = /(?:(?<![a-z\d])|(?<=tel|call))(?=([+0](?:[-._ ()]{0,3}\d){8,15}))/g;
/** In 2026-01-15 or 10:05, no number begins at the 0. */
const WITHIN_DATE = /^\d[-.,:/]\d\d?\D/;
/** A rate, or a sum with a sign. */
const DECIMAL = /^(0\.\d{5}|\+\d{4,}\.\d\d?(?!\d))/;
const NUMBER_SHAPE = /^(0[1-9]\d{7,9}|\+[1-9]\d{8,14})$/;
const LINE_ADDRESS = /line(\.me|\.naver|:)/i;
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

/** A number has one spelling: its digits alone, and with a 0 in place of the code of one of our countries. */
const spellNumber = (digits: string): string => digits.replace(COUNTRY_CODE, "0");

/** The library is slow, so it is asked last. */
function isRealNumber(digits: string): boolean {
  if (digits.startsWith("+")) return isValidPhoneNumber(digits);
  return COUNTRY_CODES.some((code) => isValidPhoneNumber(code + digits.slice(1)));
}

/** The shortest number with which the groups of digits begin. More digits may follow it, such as opening hours. */
function findNumberAt(
  text: string,
  start: number,
  groups: string,
  listed: ListedContacts,
): { end: number; isListed: boolean } | undefined {
  if (DECIMAL.test(groups)) return undefined;
  for (const group of groups.matchAll(/\d+/g)) {
    const end = start + group.index + group[0].length;
    const after = text.slice(end, end + 2);
    const isHourOrSum = group[0].length <= 2 && /^[:,]\d/.test(after);
    const digits = text.slice(start, end).replace(/[-._ ()]/g, "");
    if (/^[a-z\d]/.test(after) || isHourOrSum || !NUMBER_SHAPE.test(digits)) continue;
    const isListed = listed.has(spellNumber(digits));
    if (isListed || isRealNumber(digits)) return { end, isListed };
  }
  return undefined;
}

function* findInPlainText(text: string, listed: ListedContacts): Findings {
  let searchedUntil = 0;
  for (const { index, 1: groups = "" } of text.matchAll(NUMBER_START)) {
    if (index < searchedUntil || (index >= 2 && WITHIN_DATE.test(text.slice(index - 2, index + 3)))) continue;
    const number = findNumberAt(text, index, groups, listed);
    searchedUntil = number?.end ?? searchedUntil;
    yield number && !number.isListed ? { kind: "phone", start: index, end: number.end } : undefined;
  }
  for (const { index, 0: id } of text.matchAll(LINE_ID)) {
    // An email address is a link, and "@100" is a price.
    const isMail = /\w/.test(text.charAt(index - 1)) && !shownLinks(id).next().done;
    const isUnlisted = !isMail && /[a-z]/.test(id) && !listed.has(id);
    yield isUnlisted ? { kind: "id", start: index, end: index + id.length } : undefined;
  }
}

/** A quick test, which most strings of a message fail. */
export const mayHoldContact = (text: string): boolean => AT_SIGN.test(text) || NINE_DIGITS.test(text);

/** Each contact in the text that is not listed. */
export function* findContacts(text: string, listed: ListedContacts = NONE): Findings {
  if (!mayHoldContact(text)) return;
  const aligned = text.replace(UNUSUAL, toPlain).replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
  const plain = aligned.replaceAll(GAP, "").replace(WEB_ADDRESS, (address) => "/".repeat(address.length));
  let offsets: number[] | undefined;
  for (const contact of findInPlainText(plain, listed)) {
    if (!contact) {
      yield;
      continue;
    }
    offsets ??= [...aligned.matchAll(/[^\0]/g)].map(({ index }) => index);
    yield { ...contact, start: offsets[contact.start] ?? 0, end: offsets[contact.end] ?? text.length };
  }
}

/** What a client may show: its `contacts`, and the `tel:` entries of its `links`. */
export function listContacts(contacts: string[], links: string[] = []): ListedContacts {
  const entries = [...contacts, ...links].map(parseContactEntry).filter((entry) => entry.ok);
  return new Set(entries.map(({ text }) => spellNumber(text.replace("tel:", ""))));
}

/** In free text, in a button that calls, and in the text that one of LINE's links puts into a chat. */
export function* findShownContacts(shown: Shown, listed: ListedContacts): Findings {
  if (!shown.isAddress || /^tel:/i.test(shown.text)) yield* findContacts(shown.text, listed);
  if (!LINE_ADDRESS.test(shown.text)) return;
  for (const { url } of findShownLinks(shown)) {
    yield* findContacts((url && findPrefilledText(url)) ?? "", listed);
    yield;
  }
}

/** The file's own text and its `digits` are not judged. Neither is a name, which has been made harmless. */
export const isJudged = ({ part }: Piece): boolean => ["amount", "id", "words", "text"].includes(part.kind);

/** A one-time password or a time must not make a phone number with the reference or the sum beside it. */
const hideDigits = ({ part, text }: Piece): string => (part.kind === "digits" ? "/".repeat(text.length) : text);

/** In the blanks of an approved message. */
export function* findFilledContacts(text: FilledText, listed: ListedContacts): Findings {
  const pieces = listPieces(text);
  if (!pieces.some(isJudged)) return;
  const filled = pieces.map(hideDigits).join("");
  // No blank that stands in a link can hold an `@`, so only the links that fill a chat matter.
  if (LINE_ADDRESS.test(filled) && /\/(share|oaMessage)/i.test(filled)) {
    for (const piece of pieces.filter(isJudged)) yield* findContacts(percentDecoded(piece.text), listed);
  }
  if (text.isAddress) return;
  for (const contact of findContacts(filled, listed)) {
    const overlaps = contact ? findOverlaps(pieces, contact.start, contact.end) : [];
    yield overlaps.some(({ piece }) => isJudged(piece)) ? contact : undefined;
  }
}
