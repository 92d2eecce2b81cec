/** A client's `links`: what an entry may be, and which URLs it allows. URLs are compared as a browser parses them. */
import { getDomain } from "tldts";
import { orUndefined } from "../shared/failure.js";

export interface LinkEntry {
  /** The entry in its one spelling. */
  text: string;
  url: URL;
  /** It is for the hosts below its own. */
  isWildcard: boolean;
  /** It has a query, so it is for that URL alone. */
  isExact: boolean;
}

/** On the hosts that LINE shares among all accounts, the beginnings that name one account, or one screen of the app. */
const OWN_PARTS = [
  /^(liff\.line\.me|miniapp\.line\.me|page\.line\.me|lin\.ee)\/[^/]+/,
  /^line\.me(\/R)?\/(ti\/p|oaMessage|app|nv\/recommendOA)\/[^/]+/,
  /^line\.me\/R\/nv\/(camera|cameraRoll|location|profile|settings)(?=\/|$)/,
];

/** They run code, or open any other address. */
const UNSAFE_SCHEMES = ["javascript:", "data:", "blob:", "file:", "intent:"];
/** LINE's own switches, which only choose the browser. */
const BROWSER_SWITCH = /^open(External|InApp)Browser=[01]$/;

export const hostOf = ({ hostname }: URL): string => hostname.toLowerCase().replace(/\.$/, "");

/** Such as `tel:` and `mailto:`, with no `//`. */
export const isOpaque = ({ href, protocol }: URL): boolean => !href.startsWith(`${protocol}//`);

export const isSharedByLine = (url: URL): boolean =>
  url.protocol === "line:" || /(^|\.)(line\.me|lin\.ee|line\.naver\.jp)$/.test(hostOf(url));

/** Of a URL that LINE shares, the beginning that names the account. Undefined if its path names none. */
export function accountPartOf(url: URL): string | undefined {
  const place = `${url.protocol === "line:" ? "line.me/R/" : ""}${url.hostname.replace(/\.$/, "")}${url.pathname}`;
  return OWN_PARTS.map((pattern) => pattern.exec(place)?.[0]).find(Boolean);
}

/** Undefined also for a URL in which another parser, such as a phone's, may find another host. */
export function parseLink(text: string): URL | undefined {
  // No host is that long, and the time to encode one grows with its square.
  if (/^ *(https?|wss?|ftp|file):\/*[^/?#]{400}/i.test(text)) return undefined;
  if (/^[^?#]*\\|\p{Cc}|\p{Cs}/u.test(text)) return undefined;
  const url = orUndefined(() => new URL(text));
  return url?.username || url?.password ? undefined : url;
}

/** Gives the entry, or why the text is none. */
export function parseEntry(given: string): LinkEntry | string {
  const isWildcard = /^https?:\/\/\*\./i.test(given);
  const url = given.length <= 1000 && !/\s/.test(given) && parseLink(isWildcard ? given.replace("*.", "") : given);
  if (!url || (isOpaque(url) && url.protocol.includes("."))) return "it needs a scheme, and no user name or space";
  const isExact = /[?#]/.test(url.href);
  if (/\*|%2a|\$(\{|%7b)/i.test(url.host + url.pathname) || (isWildcard && isExact)) {
    return "* stands only before a host, in an entry with no query, and variables are not expanded";
  }
  if (UNSAFE_SCHEMES.includes(url.protocol)) return "that scheme can open anything";
  if (isOpaque(url) && url.pathname === "") return "give the whole number or address";
  if (isWildcard && !getDomain(hostOf(url), { allowPrivateDomains: true })) return "anybody can get a host below that";
  if (isSharedByLine(url) && (isWildcard || !(isExact || accountPartOf(url)))) {
    return "LINE shares that host among all accounts: add your own ID to the path, or end the URL in ? to allow it alone";
  }
  return { text: isWildcard ? url.href.replace("//", "//*.") : url.href, url, isWildcard, isExact };
}

function queryOf({ search, hash }: URL): string {
  const fields = search.slice(1).split("&");
  return fields.filter((field) => !BROWSER_SWITCH.test(field)).join("&") + hash;
}

function isPathWithin(path: string, base: string): boolean {
  const folder = base.replace(/\/$/, "");
  if (folder === "") return true;
  // Some servers decode these before they resolve the path.
  const mayLeave = /(\/|%2f|%5c)(\.|%2e|%252e){2}(\/|%2f|%5c|%25|;|$)/i.test(path);
  return !mayLeave && `${path}/`.startsWith(`${folder}/`);
}

/** The `@` of an account's ID is written in both ways. */
const pathOf = ({ pathname }: URL): string => pathname.replaceAll("%40", "@");

const dialled = (url: URL): string => (url.protocol === "tel:" ? url.pathname.replace(/[-() ]/g, "") : pathOf(url));

/** Such as `bankapp://`. */
const isWholeApp = ({ href, protocol }: URL): boolean => href === `${protocol}//`;

export function allows({ url: own, isWildcard, isExact }: LinkEntry, url: URL): boolean {
  if (own.protocol !== url.protocol) return false;
  if (isWholeApp(own)) return true;
  if (own.port !== url.port) return false;
  if (isWildcard ? !hostOf(url).endsWith(`.${hostOf(own)}`) : hostOf(url) !== hostOf(own)) return false;
  if (isExact || isOpaque(own)) return dialled(own) === dialled(url) && queryOf(own) === queryOf(url);
  return isPathWithin(pathOf(url), pathOf(own));
}

export function entriesOf(texts: string[]): LinkEntry[] {
  return texts.map(parseEntry).filter((entry) => typeof entry !== "string");
}

function isWithin(inner: LinkEntry, outer: LinkEntry): boolean {
  if ((outer.isExact && !inner.isExact) || (inner.isWildcard && !outer.isWildcard)) return false;
  if (isWholeApp(inner.url)) return inner.text === outer.text;
  const isSameWildcard = inner.isWildcard && hostOf(inner.url) === hostOf(outer.url);
  return allows(isSameWildcard ? { ...outer, isWildcard: false } : outer, inner.url);
}

/** Entries that allow only what both lists do. It is `present` itself if `other` takes nothing away. */
export function commonLinks(present: string[], other: string[]): string[] {
  const within = (texts: string[], bounds: string[]): string[] => {
    const outers = entriesOf(bounds);
    return entriesOf(texts).flatMap((inner) => (outers.some((outer) => isWithin(inner, outer)) ? inner.text : []));
  };
  const kept = within(present, other);
  return kept.length === present.length ? present : [...new Set([...kept, ...within(other, present)])];
}
