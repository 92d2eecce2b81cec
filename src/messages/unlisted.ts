/** Which links a client's `links` do not allow, and which entry would allow one. */
import {
  allows,
  findAccountPath,
  findPrefilledText,
  isLogin,
  isOpaque,
  isShare,
  isSharedByLine,
  type LinkEntry,
  parseLink,
  parseLinkEntry,
  SHARE_ENTRY,
} from "./link-list.js";
import { type Link, shownLinks } from "./text-links.js";

/** Links inside links. Each level searches the text again. */
const MAX_DEPTH = 3;
const MAX_SUGGESTION_LENGTH = 300;

/** The entry for a channel's login. Undefined if the link is none, or names its channel or its way back twice. */
function findLoginEntry(url: URL): string | undefined {
  const isPlain = ["client_id", "redirect_uri"].every((field) => url.searchParams.getAll(field).length === 1);
  if (!isLogin(url) || !isPlain) return undefined;
  return `${url.origin}${url.pathname}?${new URLSearchParams({ client_id: url.searchParams.get("client_id") ?? "" })}`;
}

function isMailboxListed(entries: LinkEntry[], mailbox: string | undefined): boolean {
  return mailbox !== undefined && entries.some(({ text }) => text.toLowerCase() === `mailto:${mailbox.toLowerCase()}`);
}

/** The links that a listed link carries, which must be listed too. Undefined if the link is not listed. */
function findCarriedLinks(entries: LinkEntry[], { url, isBare, mailbox }: Link): Iterable<Link> | undefined {
  if (!url) return undefined;
  if (isMailboxListed(entries, mailbox)) return [];
  const forms = isBare ? [url, new URL(url.href.replace("https", "http"))] : [url];
  if (forms.some((form) => entries.some((entry) => allows(entry, form)))) {
    // An entry for one share link has its whole text, which the operator has read.
    return isShare(url) ? [] : shownLinks(findPrefilledText(url) ?? "");
  }
  const isEntry = (wanted: string | undefined): boolean => entries.some(({ text }) => text === wanted);
  if (isShare(url) && isEntry(SHARE_ENTRY)) return shownLinks(findPrefilledText(url) ?? "");
  if (!isEntry(findLoginEntry(url))) return undefined;
  const wayBack = url.searchParams.get("redirect_uri") ?? "";
  return [{ text: wayBack, url: parseLink(wayBack) }];
}

/** What such a link shares, or where it leads on to, can stand in the part that was not read. */
function isCutShort({ url, mayGoOn }: Link): boolean {
  return mayGoOn === true && url !== undefined && (isLogin(url) || findPrefilledText(url) !== undefined);
}

/** Gives undefined for each link that is listed, so that the caller can let other calls through. */
export function* findUnlistedLinks(
  entries: LinkEntry[],
  links: Iterable<Link>,
  depth = 0,
): Generator<Link | undefined> {
  for (const link of links) {
    if (depth > MAX_DEPTH || isCutShort(link)) return yield { text: link.text, url: undefined };
    const carried = findCarriedLinks(entries, link);
    yield carried ? undefined : link;
    if (carried) yield* findUnlistedLinks(entries, carried, depth + 1);
  }
}

function chooseEntry(url: URL, mailbox: string | undefined): string {
  if (mailbox) return `mailto:${mailbox}`;
  if (isOpaque(url)) return url.href;
  if (isShare(url)) return SHARE_ENTRY;
  if (!isSharedByLine(url)) return `${url.protocol}//${url.host}`;
  const account = findAccountPath(url);
  if (account)
    return url.protocol === "line:" ? account.replace("line.me/R/", "line://") : `${url.protocol}//${account}`;
  return findLoginEntry(url) ?? (/[?#]/.test(url.href) ? url.href : `${url.href}?`);
}

/** A valid entry that lists the link, if there is one. It can hold a part of the link, so it is for no log. */
export function suggestEntry(link: Link): string | undefined {
  const text = link.url ? chooseEntry(link.url, link.mailbox) : "";
  const parsed = parseLinkEntry(text);
  const isUseful =
    parsed.ok && text.length <= MAX_SUGGESTION_LENGTH && findCarriedLinks([parsed.entry], link) !== undefined;
  return isUseful ? text : undefined;
}
