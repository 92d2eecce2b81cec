/**
 * A shown text, cut into the file's own text and what the bot put into the blanks, and whether that adds a link. The
 * text's outline has a made-up word in each blank. The filled text may have only the links that its outline has.
 */
import { unescape as percentDecoded } from "node:querystring";
import type { Part, Piece } from "./blanks.js";
import { findAccountPath, isLogin, isOpaque, isSharedByLine, parseLink } from "./link-list.js";
import type { Place } from "./shown.js";
import { findWrittenLinks, foldText, type Link, mayHoldLink, shownLinks } from "./text-links.js";

/** One string of a message. */
export interface Filling {
  place: Place | undefined;
  pieces: Piece[];
}

/** What a reader sees as one text. It has one filling, or one for each span of a Flex text. */
export interface FilledText {
  place: Place | undefined;
  isAddress: boolean;
  fillings: Filling[];
}

const MARKS = /xblank(\d+)x/g;
export const makeMark = (index: number): string => `xblank${index}x`;
export const hasMark = (text: string): boolean => /xblank\d+x/.test(text);

export function listPieces({ fillings }: FilledText): Piece[] {
  const all: Piece[] = [];
  for (const { pieces } of fillings) all.push(...pieces);
  return all;
}

export const joinPieces = (pieces: Piece[]): string => pieces.map(({ text }) => text).join("");

/** The pieces that lie between two offsets of their joined text, each with the range within it. */
export function findOverlaps(
  pieces: Piece[],
  start: number,
  end: number,
): { piece: Piece; from: number; to: number }[] {
  const overlaps = [];
  let offset = 0;
  for (const piece of pieces) {
    const from = Math.max(start - offset, 0);
    const to = Math.min(end - offset, piece.text.length);
    if (from < to) overlaps.push({ piece, from, to });
    offset += piece.text.length;
  }
  return overlaps;
}

/** Each mark has the index of its piece in `listPieces`. `seam` goes between the spans. */
function makeOutline({ fillings }: FilledText, seam: string): string {
  let outline = "";
  let index = 0;
  for (const { pieces } of fillings) {
    if (index > 0) outline += seam;
    for (const { part } of pieces) {
      outline += part.kind === "fixed" ? part.written : makeMark(index);
      index++;
    }
  }
  return outline;
}

function findLinks(text: string, isAddress: boolean): Iterable<Link> {
  return isAddress ? [{ text, url: parseLink(text) }] : findWrittenLinks(text);
}

function findMarkedPieces(text: string, pieces: Piece[]): Piece[] {
  return [...text.matchAll(MARKS)].map(([, index]) => pieces[Number(index)]).filter((piece) => piece !== undefined);
}

/** Within a link, a blank stays one piece of its path or its query, also once it is decoded. */
function staysInPlace({ part, text }: Piece): boolean {
  return part.kind === "amount" || !/[/\\?#&=@:.。%\p{Cc}]/u.test(foldText(percentDecoded(text)));
}

const asWritten = (text: string): string => text;
const readOrigin = ({ url }: Link): string => (url ? `${url.protocol}//${url.host}` : "");

function isFillingOfLink(link: Link, written: Link, pieces: Piece[], read: (text: string) => string): boolean {
  if (readOrigin(link) !== readOrigin(written) || !isOwnerFixed(written)) return false;
  if (!findMarkedPieces(written.text, pieces).every(staysInPlace)) return false;
  const filled = written.text.replace(MARKS, (_, index) => pieces[Number(index)]?.text ?? "");
  // A link in text ends at a Thai or Japanese letter, so it can be the shorter.
  return read(filled).startsWith(link.text);
}

/**
 * Whether the text has a link that the file does not. Unless `joinsSpans`, each of the file's links must stand within one
 * span. Then no repeat or choice of spans can put a new link together.
 */
export function addsLink(text: FilledText, joinsSpans: boolean): boolean {
  const pieces = listPieces(text);
  const filled = joinPieces(pieces);
  if (!text.isAddress && !mayHoldLink(filled)) return false;
  const outline = makeOutline(text, joinsSpans ? "" : " ");
  // As a person reads it, and as a program does that folds nothing.
  const readings = foldText(filled) === filled ? [foldText] : [foldText, asWritten];
  for (const read of readings) {
    const written = findLinks(read(outline), text.isAddress)[Symbol.iterator]();
    for (const link of findLinks(read(filled), text.isAddress)) {
      const next = written.next();
      if (next.done || !isFillingOfLink(link, next.value, pieces, read)) return true;
    }
  }
  return false;
}

/** Whether no blank can change whose link it is. */
function isOwnerFixed({ text, url }: Link): boolean {
  if (!hasMark(text)) return true;
  if (!url || hasMark(url.protocol + url.host) || (isOpaque(url) && hasMark(url.pathname))) return false;
  if (!isSharedByLine(url)) return true;
  const account = findAccountPath(url);
  if (account) return !hasMark(account);
  const query = url.searchParams;
  const fields = [...query.keys()].join();
  if (hasMark(url.pathname + fields)) return false;
  if (query.has("id")) return !hasMark(query.getAll("id").join());
  if (isLogin(url)) return !hasMark([...query.getAll("client_id"), ...query.getAll("redirect_uri")].join());
  return url.pathname === "/R/share" && fields === "text";
}

function mayStandInLink(part: Part): boolean {
  if (part.kind === "oneof") return part.options.every((text) => staysInPlace({ part, text }));
  return part.kind !== "name";
}

/** For a file that is being loaded: why its blanks do not suit the links of this text, if they do not. */
export function findLinkProblem(text: FilledText): { problem: string; hint: string } | undefined {
  const pieces = listPieces(text);
  const outline = makeOutline(text, "");
  const linksAsRead = [...findLinks(foldText(outline), text.isAddress)];
  const links = [...linksAsRead, ...findLinks(outline, text.isAddress)];
  const inLinks = new Set(links.flatMap((link) => findMarkedPieces(link.text, pieces)));
  // A blank just after a name hides that name from the search.
  const apart = outline.replace(MARKS, (mark, index) => (inLinks.has(pieces[Number(index)] as Piece) ? mark : " "));
  if (!links.every(isOwnerFixed) || [...findLinks(foldText(apart), text.isAddress)].length !== linksAsRead.length) {
    return {
      problem: "has a blank in a link's scheme or host, or where the link names an account or a number",
      hint: 'Write that part out, or give whole strings in "$oneOf". If it is no link, put a space after the dot.',
    };
  }
  if (![...inLinks].every(({ part }) => mayStandInLink(part))) {
    return {
      problem: "has a name in a link, or a choice there with any of / \\ ? # & = @ : .",
      hint: `Use \${id}, or give whole strings in "$oneOf". Put a space between a link and a name.`,
    };
  }
  const options = pieces.flatMap(({ part }) => (part.kind === "oneof" ? part.options : []));
  if (options.some((option) => [...shownLinks(option)].length > 0)) {
    return { problem: `has a link in \${oneof:…}`, hint: 'Give whole strings in "$oneOf".' };
  }
  return undefined;
}
