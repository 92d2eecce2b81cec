/**
 * Makes what stands in `${name:N}` harmless. Only what a reader could follow is replaced, and the text keeps its length
 * in UTF-16, by which LINE places emojis.
 */
import type { Piece } from "./blanks.js";
import { type Contact, findContacts } from "./contacts.js";
import { addsLink, type FilledText, findOverlaps, joinPieces, listPieces } from "./filled.js";
import type { Work } from "./match.js";
import { shownLinks } from "./text-links.js";

const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}]/gu;
const LINK_PUNCTUATION = /[.。:/\\@]/;
/** One replacement can call for another: 081.234.5678 becomes xxx.xxx.xxxx, and .xxx is a top-level domain. */
const MAX_ROUNDS = 5;

/**
 * What to replace by spaces first, in the order in which it is tried. A name can make a link with the text beside it, as
 * "Kim" does after "Mr.". Then its end is cut off from that text, and at the worst all of it goes.
 */
const CUTS = [/^/, /.$/su, /^./su, /^.|.$/gsu, /./gsu];

const toSpaces = (text: string): string => " ".repeat(text.length);
const toCrosses = (text: string): string => "x".repeat(text.length);

function breakLinks(name: string): string {
  return name.replace(UNPRINTABLE, " ").replace(/[^ ]+/g, (word) => {
    if (shownLinks(word).next().done) return word;
    return word.replace(/./gsu, (each) => (LINK_PUNCTUATION.test(each.normalize("NFKC")) ? toSpaces(each) : each));
  });
}

/** A name can also hold just the `+` of a number, or what joins its digits. */
const breakNumber = (text: string): string => text.replace(/\p{N}/u.test(text) ? /\p{N}/gu : /./gsu, toCrosses);

/** Replaces as much of the contact as stands in names. */
function breakContact({ kind, start, end }: Contact, pieces: Piece[]): void {
  for (const { piece, from, to } of findOverlaps(pieces, start, end)) {
    if (piece.part.kind !== "name") continue;
    const inside = piece.text.slice(from, to);
    const broken = kind === "phone" ? breakNumber(inside) : inside.replace(/^./su, toSpaces);
    piece.text = piece.text.slice(0, from) + broken + piece.text.slice(to);
  }
}

/** Gives whether a round found nothing more to replace. */
function* cleanUntilStable(pieces: Piece[], names: Piece[]): Work<boolean> {
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const before = joinPieces(names);
    for (const name of names) {
      name.text = breakLinks(name.text);
      yield;
    }
    // In the whole text, since what stands beside a name can complete a contact.
    for (const contact of findContacts(joinPieces(pieces))) {
      if (contact) breakContact(contact, pieces);
      yield;
    }
    if (joinPieces(names) === before) return true;
  }
  return false;
}

/** Changes the text's own pieces. A link that another blank adds is left for the caller to refuse. */
export function* makeNamesHarmless(text: FilledText, joinsSpans: boolean): Work<void> {
  const pieces = listPieces(text);
  const names = pieces.filter(({ part }) => part.kind === "name");
  if (names.length === 0) return;
  const given = names.map((name) => ({ name, original: name.text }));
  for (const cut of CUTS) {
    for (const { name, original } of given) name.text = original.replace(cut, toSpaces);
    if ((yield* cleanUntilStable(pieces, names)) && !addsLink(text, joinsSpans)) return;
  }
}
