/**
 * Finds the links in text: a scheme with `//`, an IP address, or a name that ends in a real top-level domain. LINE does
 * not say which text it turns into a link, so where a link could be read in two ways, both are given.
 */
import { isIP, isIPv6 } from "node:net";
import { parse } from "tldts";
import { parseLink } from "./link-list.js";

export interface Link {
  text: string;
  /** Undefined if nobody can tell where it leads. */
  url: URL | undefined;
  /** It has no scheme, and `url` has https. */
  isBare?: boolean;
  /** It is the host of this email address. */
  mailbox?: string;
  /** More ASCII letters or digits follow in its word, which another program may take for a part of it. */
  mayGoOn?: boolean;
}

/** Scripts that put no space around a link, and symbols. A label ends where these begin or end. */
const UNSPACED = String.raw`[[\p{L}\p{M}\p{Nd}]&&[\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}ーｰﾞﾟ]]\p{So}\p{No}\uFE0F`;
const SPACED = String.raw`[[\p{L}\p{M}\p{Nd}_\-]--[${UNSPACED}]]`;
const LABEL = `(?:${SPACED}+|[${UNSPACED}]+)`;
/** Browsers take the Japanese full stop for a dot. Here it is one only where no new sentence seems to begin. */
const DOT = String.raw`(?:\.|(?<=\w)。(?=[a-z\d]|C[Oo][Mm]\b|\w+\/)|。(?=[a-z]{2,}\/))`;

/** Labels with dots between them. */
const NAME = new RegExp(`${LABEL}(?:${DOT}${LABEL})*`, "gv");
/** What follows `//`, up to the path. */
const AUTHORITY = new RegExp(String.raw`^[${SPACED}.%@:\[\]\\]*`, "v");
const IS_UNSPACED = new RegExp(`^[${UNSPACED}]`, "v");
const IPV4 = /(?<!\d|\d\.)(?:(?:25[0-5]|2[0-4]\d|[01]?\d?\d)[.。]){3}(?:25[0-5]|2[0-4]\d|[01]?\d?\d)(?!\d|\.\d)/;
const IPV6 = /(?<![\w:])[0-9a-f]{1,4}(?::{1,2}[0-9a-f]{1,4}){2,7}(?![\w:])/gi;
/** What follows a host: its port, path, query and fragment. */
const TAIL = /^(?::\d{1,5}(?![\d:]))?(?:[/?#\\][\w.~%/?#=&+:@,;!*$'()[\]\\|^-]*)?/;
const MAIL_USER = /[\w.+%-]+@$/;
const MAX_TAIL = 2000;
/** Some programs end a link at one of these, so what follows is searched again. */
const MAY_END = /[,;!*$'()[\]\\|^]|$/;
/** After these, a browser may read on and find another host. */
const MAY_HIDE = /[%@]|。[a-z]/;
/** `/..`, which leads out of a path. */
const DOT_SEGMENT = /[/\\](?:\.|%2e){2}(?!\.)/gi;
/** They show text in another order than it is written. */
const REORDERING = /[\u061C\u200F\u202B\u202E\u2067]/;
/** The time to normalise a run of marks grows with its square. */
const LONG_MARKS = /([\p{M}ﾞﾟ]{30})[\p{M}ﾞﾟ]+/gu;
/** Anything but ASCII and the usual Thai and Japanese characters. */
const MAY_FOLD = /[^\n -~\u0E01-\u0E5B、。ぁ-ゖァ-ー一-鿿]/;
/** No top-level domain has one letter or begins with a digit. */
const MAY_LINK = /[.。][^\s\d.][^\s.]|\d[.。]\d{1,3}[.。]\d|:\S/;
const INVISIBLE = /[\p{Default_Ignorable_Code_Point}\p{Cf}]|(?![\t-\r])\p{Cc}/gu;

/** Full-width forms become plain ones, except the punctuation that ends a link in Japanese text. */
export function foldText(text: string): string {
  if (!MAY_FOLD.test(text)) return text;
  return text
    .replace(INVISIBLE, "")
    .replace(/[（）［］！，；～①-⑳]/g, "、")
    .replace(LONG_MARKS, "$1")
    .normalize("NFKC");
}

/** A quick test, which most strings of a message fail. */
export const mayHoldLink = (text: string): boolean => MAY_LINK.test(text) || MAY_FOLD.test(text);

/** With `co.`, since a few countries have no names directly below their domain. */
const isTopLevel = (label: string): boolean =>
  label.length > 1 &&
  label.length < 64 &&
  parse(`a.co.${label.toLowerCase()}`, { extractHostname: false }).isIcann === true;

/** The top-level domain with which a label begins, if it does. */
function findTopLevel(label: string, before: string): string | undefined {
  if (/^\d/.test(label)) return undefined;
  if (!IS_UNSPACED.test(label)) return [label, label.split(/[-_\p{M}]/u, 1)[0] ?? ""].find(isTopLevel);
  // "1.ポイント" is an item of a list, and "ธ.ไทยพาณิชย์" is a bank. After Latin letters, no space need follow a domain.
  if (/^\d\d?$/.test(before)) return undefined;
  if (!/[a-z]{2}/i.test(before)) return isTopLevel(label) ? label : undefined;
  return [8, 7, 6, 5, 4, 3, 2].map((length) => label.slice(0, length)).find(isTopLevel);
}

/** Where the host is in a run of labels and dots: up to the last top-level domain, or else an IP address. */
function findHost(name: string): { start: number; end: number } | undefined {
  const labels = name.split(/[.。]/);
  let end = name.length;
  for (let index = labels.length - 1; index > 0; index--) {
    const label = labels[index] ?? "";
    const domain = findTopLevel(label, labels[index - 1] ?? "");
    if (domain) return { start: name.search(/[^-_]/), end: end - label.length + domain.length };
    end -= label.length + 1;
  }
  const address = labels.length > 3 ? IPV4.exec(name) : null;
  return address ? { start: address.index, end: address.index + address[0].length } : undefined;
}

function withoutLastPunctuation(text: string): string {
  let end = text.length;
  while (end > 0 && ".,;:!?*'()[]".includes(text.charAt(end - 1))) end--;
  return text.slice(0, end);
}

/** A stretch of text with no white space, and with a scheme at its start or nowhere. */
interface Stretch {
  text: string;
  /** Where the last `/..` of its whole word ends. It can lead out of the path of a link that seems to end before it. */
  climbsUntil: number;
  /** Where the last ASCII letter or digit of its whole word ends. */
  asciiUntil: number;
}

/** The link whose host ends at `hostEnd`, and the place from which to search on. */
function readLink(
  { text: all, climbsUntil, asciiUntil }: Stretch,
  start: number,
  hostEnd: number,
  isBare: boolean,
): { link: Link; next: number } {
  const rest = all.slice(hostEnd, hostEnd + MAX_TAIL);
  const tail = withoutLastPunctuation(TAIL.exec(rest)?.[0] ?? "");
  const text = all.slice(start, hostEnd) + tail;
  const url = climbsUntil > hostEnd + tail.length ? undefined : parseLink(isBare ? `https://${text}` : text);
  const mayGoOn = asciiUntil > hostEnd + tail.length;
  return { link: { text, url, isBare, mayGoOn }, next: hostEnd + tail.search(MAY_END) };
}

function hasRealHost({ hostname }: URL): boolean {
  const name = hostname.replace(/^\[|[\].]$/g, "");
  // A browser reads a small number, such as 10, as the address 0.0.0.10.
  if (isIP(name)) return !name.startsWith("0.");
  return name.includes(".") && isTopLevel(name.split(".").at(-1) ?? "");
}

/** Where a browser would go if the host went on, past the place where it seems to end, or after an `@`. */
function* findHiddenHosts(text: string, start: number, hostEnd: number): Generator<Link> {
  const rest = /^[^/?#\\]*/.exec(text.slice(hostEnd, hostEnd + MAX_TAIL))?.[0] ?? "";
  if (hostEnd > start && !MAY_HIDE.test(rest)) return;
  const whole = (text.slice(start, hostEnd) + rest).split("@").at(-1) ?? "";
  const untilOtherScript = whole.slice(0, whole.search(/[^!-~][^%。]{0,300}$|$/));
  for (const host of new Set([whole, untilOtherScript].map(withoutLastPunctuation))) {
    const url = parseLink(`https://${host}`);
    if (url && hasRealHost(url)) yield { text: host, url, isBare: true };
  }
}

function findNextName(text: string, from: number): RegExpExecArray | null {
  NAME.lastIndex = from;
  return NAME.exec(text);
}

function* findBareLinks(stretch: Stretch, from: number): Generator<Link> {
  const { text } = stretch;
  let at = from;
  for (let name = findNextName(text, at); name; name = findNextName(text, at)) {
    at = name.index + name[0].length;
    const host = name[0].length > 2 ? findHost(name[0]) : undefined;
    if (!host) continue;
    // The first half of an email address is no host, and the second half is judged.
    const mailHost = text[at] === "@" ? findNextName(text, at + 1) : null;
    if (mailHost?.index === at + 1 && findHost(mailHost[0])) continue;
    const start = name.index + host.start;
    const hostEnd = name.index + host.end;
    const { link, next } = readLink(stretch, start, hostEnd, true);
    const user = text[start - 1] === "@" ? MAIL_USER.exec(text.slice(Math.max(0, start - 100), start))?.[0] : undefined;
    yield user ? { ...link, mailbox: user + link.text } : link;
    if (MAY_HIDE.test(text)) yield* findHiddenHosts(text, start, hostEnd);
    at = next;
  }
}

function* findSchemeLinks(stretch: Stretch): Generator<Link> {
  const { text } = stretch;
  const start = /^[^:]*:[/\\]*/.exec(text)?.[0].length ?? 0;
  const authority = AUTHORITY.exec(text.slice(start))?.[0] ?? "";
  const name = findNextName(text, start);
  const nameLength = name?.index === start ? (findHost(name[0])?.end ?? 0) : 0;
  const plain = /^\[.*\]$/.test(authority) ? authority : withoutLastPunctuation(authority);
  const length = Math.max(plain.length, nameLength);
  const { link, next } = readLink(stretch, 0, start + length, false);
  // "https://" alone, as in advice to customers, leads nowhere. Another scheme may be a host's end: "evil.com://".
  if (length > 0 || !/^https?:/i.test(text)) yield link;
  yield* findHiddenHosts(text, start, start + length);
  yield* findBareLinks(stretch, length > 0 ? next : start);
}

function findSchemeStarts(word: string): number[] {
  const starts: number[] = [];
  for (const { index } of word.matchAll(/:[/\\]{2}|(?<=https?):(?=[\w%/\\])/gi)) {
    const before = word.slice(Math.max(0, index - 40), index);
    const scheme = /https?$/i.exec(before) ?? /[a-z][a-z0-9+.-]*$/i.exec(before);
    if (scheme) starts.push(index - scheme[0].length);
  }
  return starts;
}

/** A word has no white space. It is cut before each scheme, and each stretch is searched apart. */
function* findLinksInWord(word: string): Generator<Link> {
  const lastClimb = [...word.matchAll(DOT_SEGMENT)].at(-1);
  const asciiEnd = word.search(/\w\W*$/) + 1;
  const starts = [0, ...findSchemeStarts(word)];
  for (const [index, start] of starts.entries()) {
    const climbsUntil = lastClimb ? lastClimb.index + lastClimb[0].length - start : 0;
    const stretch = { text: word.slice(start, starts[index + 1]), climbsUntil, asciiUntil: asciiEnd - start };
    if (stretch.text === "") continue;
    yield* index === 0 ? findBareLinks(stretch, 0) : findSchemeLinks(stretch);
  }
  for (const address of word.match(IPV6) ?? []) {
    if (isIPv6(address)) yield { text: address, url: parseLink(`https://[${address}]`), isBare: true };
  }
}

/** The links in the text as it is written. `shownLinks` is the one for a verdict. */
export function* findWrittenLinks(text: string): Generator<Link> {
  if (REORDERING.test(text) && /[.:。]\S/.test(text)) yield { text, url: undefined };
  if (!MAY_LINK.test(text)) return;
  for (const word of text.split(/[\s\u0085]+/)) {
    if (MAY_LINK.test(word)) yield* findLinksInWord(word);
  }
}

/** The links in the text as a person reads it, and as a program does that folds nothing. */
export function* shownLinks(text: string): Generator<Link> {
  const asRead = foldText(text);
  yield* findWrittenLinks(asRead);
  if (asRead !== text) yield* findWrittenLinks(text);
}
