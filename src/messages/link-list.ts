/** A client's `links`: what an entry may be, and which URLs it allows. URLs are compared as a browser parses them. */
import { unescape as percentDecoded } from "node:querystring";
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
const ACCOUNT_PATHS = [
  /^(liff\.line\.me|miniapp\.line\.me|page\.line\.me|lin\.ee)\/[^/]+/,
  /^shop\.line\.me\/(@|%40)[^/]+/,
  /^line\.me(\/R)?\/(ti\/p|oaMessage|app|nv\/recommendOA)\/[^/]+/,
  /^line\.me\/R\/nv\/(camera|cameraRoll|location|profile|settings)(?=\/|$)/,
];

/** The entry that allows sharing, in each of its forms. */
export const SHARE_ENTRY = "https://line.me/R/share";
const SHARE_PATH = /^(line\.me(\/R)?\/(share\/?$|msg\/text(\/|$))|social-plugins\.line\.me\/lineit\/share$)/;
const CHAT_PATH = /^line\.me(\/R)?\/oaMessage\/[^/]*/i;

/** Domains below which a cloud gives hosts to anybody, but which are not public suffixes themselves. */
const CLOUD_DOMAINS = new Set([
  ...["amazonaws.com", "on.aws", "windows.net", "azure.com", "azure.net", "sharepoint.com", "google.com"],
  ...["googleusercontent.com", "aliyuncs.com", "myqcloud.com", "oraclecloud.com", "digitaloceanspaces.com"],
  ...["linodeobjects.com", "backblazeb2.com", "wasabisys.com", "cloudflarestorage.com", "fastly.net", "sakura.ne.jp"],
]);

const MAX_ENTRY_LENGTH = 1000;
const STAR_OR_VARIABLE = /\*|%2a|\$(\{|%7b)/i;
/** They run code, or open any other address. */
const UNSAFE_SCHEMES = ["javascript:", "data:", "blob:", "file:", "intent:"];
/** LINE's own switches, which only choose the browser. */
const BROWSER_SWITCH = /^open(External|InApp)Browser=[01]$/;

export const normalHost = ({ hostname }: URL): string => hostname.toLowerCase().replace(/\.$/, "");

/** Such as `tel:` and `mailto:`, with no `//`. */
export const isOpaque = ({ href, protocol }: URL): boolean => !href.startsWith(`${protocol}//`);

export const isSharedByLine = (url: URL): boolean =>
  url.protocol === "line:" || /(^|\.)(line\.me|lin\.ee|line\.naver\.jp)$/.test(normalHost(url));

/** The host and the path. `line://` is an older way to write `line.me/R/`. */
function readAddress(url: URL): string {
  const hostAndPath = url.hostname.replace(/\.$/, "") + url.pathname;
  return url.protocol === "line:" ? `line.me/R/${hostAndPath}` : hostAndPath;
}

/** Of a URL that LINE shares, the beginning that names the account. Undefined if its path names none. */
export function findAccountPath(url: URL): string | undefined {
  const address = readAddress(url);
  return ACCOUNT_PATHS.map((pattern) => pattern.exec(address)?.[0]).find(Boolean);
}

export const isShare = (url: URL): boolean =>
  ["https:", "http:", "line:"].includes(url.protocol) && url.port === "" && SHARE_PATH.test(readAddress(url));

export const isLogin = ({ origin, pathname }: URL): boolean =>
  origin === "https://access.line.me" && pathname === "/oauth2/v2.1/authorize";

const isLoginEntry = (url: URL): boolean => isLogin(url) && [...url.searchParams.keys()].join() === "client_id";

/** Some of LINE's own URLs put the rest of the URL into a chat, as text. */
export function findPrefilledText(url: URL): string | undefined {
  const address = readAddress(url);
  const start = SHARE_PATH.exec(address) ?? CHAT_PATH.exec(address);
  if (!start) return undefined;
  const rest = address.slice(start[0].length) + url.search + url.hash;
  if (!isShare(url)) return percentDecoded(rest);
  // Each field, such as `url` and `text`, is a text of its own. LINE may also read them as a form's, where + is a space.
  const asWritten = percentDecoded(rest.replace(/[?&](text|url)=/g, "\n"));
  return [...new Set([...asWritten.split("\n"), ...url.searchParams.values()])].join("\n");
}

/** Undefined also for a URL in which another parser, such as a phone's, may find another host. */
export function parseLink(text: string): URL | undefined {
  // No host is that long, and the time to encode one grows with its square.
  if (/^ *(https?|wss?|ftp|file):\/*[^/?#]{400}/i.test(text)) return undefined;
  // Parsers disagree on a backslash before the query, and on control characters.
  if (/^[^?#]*\\|\p{Cc}|\p{Cs}/u.test(text)) return undefined;
  const url = orUndefined(() => new URL(text));
  return url?.username || url?.password ? undefined : url;
}

export type ParsedEntry = { ok: true; entry: LinkEntry } | { ok: false; reason: string };

const invalid = (reason: string): ParsedEntry => ({ ok: false, reason });

export function parseLinkEntry(given: string): ParsedEntry {
  const isWildcard = /^https?:\/\/\*\./i.test(given);
  const isOneWord = given.length <= MAX_ENTRY_LENGTH && !/\s/.test(given);
  const url = isOneWord ? parseLink(isWildcard ? given.replace("*.", "") : given) : undefined;
  // In "bank.example.com:443", the host reads as a scheme.
  if (!url || (isOpaque(url) && url.protocol.includes("."))) {
    return invalid("it needs a scheme, and no user name or space");
  }
  const isExact = /[?#]/.test(url.href);
  if (STAR_OR_VARIABLE.test(url.host + url.pathname) || (isWildcard && isExact)) {
    return invalid("* stands only before a host, in an entry with no query, and variables are not expanded");
  }
  if (UNSAFE_SCHEMES.includes(url.protocol)) return invalid("that scheme can open anything");
  if (isOpaque(url) && url.pathname === "") return invalid("give the whole number or address");
  if (isWildcard && !getDomain(normalHost(url), { allowPrivateDomains: true })) {
    return invalid("anybody can get a host below that");
  }
  const namesOneOwner = !isWildcard && (isExact || url.href === SHARE_ENTRY || findAccountPath(url) !== undefined);
  if (isSharedByLine(url) && !namesOneOwner) {
    return invalid(
      "LINE shares that host among all accounts: add your own ID to the path, or end the URL in ? to allow it alone",
    );
  }
  const text = isWildcard ? url.href.replace("//", "//*.") : url.href;
  return { ok: true, entry: { text, url, isWildcard, isExact } };
}

/** Whether a wildcard also allows hosts that anybody can rent. It knows the large clouds only. */
export function isTooWide({ url, isWildcard }: LinkEntry): boolean {
  return isWildcard && CLOUD_DOMAINS.has(getDomain(normalHost(url), { allowPrivateDomains: true }) ?? "");
}

/** Whether a gateway of version 0.3.0 would refuse the links for which the entry is meant. */
export function isNewEntry({ text, url, isExact }: LinkEntry): boolean {
  return text === SHARE_ENTRY || isLoginEntry(url) || (normalHost(url) === "shop.line.me" && !isExact);
}

const normalEscapes = (text: string): string => text.replace(/%[\da-f]{2}/gi, (code) => code.toUpperCase());

function normalQuery({ search, hash }: URL): string {
  const fields = search.slice(1).split("&");
  return normalEscapes(fields.filter((field) => !BROWSER_SWITCH.test(field)).join("&") + hash);
}

function isPathWithin(path: string, base: string): boolean {
  const folder = base.replace(/\/$/, "");
  if (folder === "") return true;
  // Some servers decode these before they resolve the path.
  const mayLeave = /(\/|%2f|%5c)(\.|%2e|%252e){2}(\/|%2f|%5c|%25|;|$)/i.test(path);
  return !mayLeave && `${path}/`.startsWith(`${folder}/`);
}

/** The `@` of an account's ID is written in both ways. */
const normalPath = ({ pathname }: URL): string => normalEscapes(pathname).replaceAll("%40", "@");

function normalTarget(url: URL): string {
  return url.protocol === "tel:" ? url.pathname.replace(/[-() ]/g, "") : normalPath(url);
}

/** Such as `bankapp://`. */
const isWholeApp = ({ href, protocol }: URL): boolean => href === `${protocol}//`;

/** By the URL alone. `findUnlistedLinks` gives the verdict, and also judges what a link shares or leads on to. */
export function allows({ text, url: own, isWildcard, isExact }: LinkEntry, url: URL): boolean {
  if (text === SHARE_ENTRY) return false;
  if (own.protocol !== url.protocol) return false;
  if (isWholeApp(own)) return true;
  if (own.port !== url.port) return false;
  const isOwnHost = isWildcard ? normalHost(url).endsWith(`.${normalHost(own)}`) : normalHost(url) === normalHost(own);
  if (!isOwnHost) return false;
  if (isExact || isOpaque(own)) return normalTarget(own) === normalTarget(url) && normalQuery(own) === normalQuery(url);
  return isPathWithin(normalPath(url), normalPath(own));
}

/** A text that is no entry allows nothing. */
export function parseLinkEntries(texts: string[]): LinkEntry[] {
  return texts
    .map(parseLinkEntry)
    .filter((parsed) => parsed.ok)
    .map(({ entry }) => entry);
}

/** Whether `outer` allows all that `inner` does. */
function isWithin(inner: LinkEntry, outer: LinkEntry): boolean {
  if (inner.text === outer.text) return true;
  // Each allows more than its own URL.
  if (inner.text === SHARE_ENTRY || isLoginEntry(inner.url)) return false;
  if (inner.url.protocol === "mailto:" && !inner.isExact) return false;
  if ((outer.isExact && !inner.isExact) || (inner.isWildcard && !outer.isWildcard)) return false;
  if (isWholeApp(inner.url)) return false;
  const isSameWildcard = inner.isWildcard && normalHost(inner.url) === normalHost(outer.url);
  return allows(isSameWildcard ? { ...outer, isWildcard: false } : outer, inner.url);
}

function keepEntriesWithin(texts: string[], bounds: string[]): string[] {
  const outers = parseLinkEntries(bounds);
  return parseLinkEntries(texts)
    .filter((inner) => outers.some((outer) => isWithin(inner, outer)))
    .map(({ text }) => text);
}

/** Entries that allow only what both lists do. It is `present` itself if `other` takes nothing away. */
export function commonLinks(present: string[], other: string[]): string[] {
  const kept = keepEntriesWithin(present, other);
  if (kept.length === present.length) return present;
  return [...new Set([...kept, ...keepEntriesWithin(other, present)])];
}
