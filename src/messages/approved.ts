/** An approved message: whether it is fit to be one, and whether a bot's message is a filling of it. */
import { Failure, toFailure } from "../shared/failure.js";
import { type Blank, type Form, fills, parseForm, staysInPlace } from "./blanks.js";
import { isObject, type Json, type JsonObject } from "./json.js";
import { findAccountPath, isOpaque, isSharedByLine, parseLink } from "./link-list.js";
import { describePlace, listShown, type Place, type Shown } from "./shown.js";
import { findWrittenLinks, foldText, type Link, mayHoldLink } from "./text-links.js";

/** Where a message first differs, and how many of its values were right until then. */
export interface Difference {
  place: Place | undefined;
  matched: number;
  addsLink: boolean;
}

/** In the sample of a message, a word stands in each blank. So the links that are found show which blanks they hold. */
const markOf = ({ index }: Blank): string => `xblank${index}x`;
const MARKS = /xblank(\d+)x/g;
const hasMark = (text: string): boolean => /xblank\d+x/.test(text);
const findMarks = (text: string): number[] => [...text.matchAll(MARKS)].map(([, index]) => Number(index));

const asWritten = (text: string): string => text;
const READINGS = [foldText, asWritten];
const originOf = ({ url }: Link): string => (url ? `${url.protocol}//${url.host}` : "");

function findLinks({ isAddress }: Shown, text: string): Link[] {
  return isAddress ? [{ text, url: parseLink(text) }] : [...findWrittenLinks(text)];
}

/** A shown string of the sample that has blanks. */
interface Opening {
  shown: Shown;
  /** For each of the readings. */
  links: Link[][];
  /** The blanks that stand in those. */
  inLinks: number[];
  /** Its fixed texts, with the number of a blank between each two. */
  pieces: string[];
}

/** Whether no blank can change whose link it is. */
function isOwnerFixed({ text, url }: Link): boolean {
  if (!hasMark(text)) return true;
  if (!url || hasMark(url.protocol + url.host) || (isOpaque(url) && hasMark(url.pathname))) return false;
  if (!isSharedByLine(url)) return true;
  const own = findAccountPath(url);
  if (!own && hasMark([...url.searchParams.keys()].join())) return false;
  const account = own ?? (url.searchParams.has("id") && url.pathname + url.searchParams.getAll("id"));
  if (account) return !hasMark(account);
  return url.pathname === "/R/share" && [...url.searchParams.keys()].join() === "text";
}

function openingOf(shown: Shown): Opening {
  const links = READINGS.map((read) => findLinks(shown, read(shown.text)));
  const inLinks = links.flat().flatMap(({ text }) => findMarks(text));
  // A blank just after a name hides that name from the search.
  const apart = shown.text.replace(MARKS, (mark, index) => (inLinks.includes(Number(index)) ? mark : " "));
  if (links.flat().every(isOwnerFixed) && findLinks(shown, foldText(apart)).length === links[0]?.length) {
    return { shown, links, inLinks: [...new Set(inLinks)], pieces: shown.text.split(MARKS) };
  }
  throw new Failure(
    `${describePlace(shown.place)} has a blank in a link's scheme or host, or where the link names an account or a number`,
    "Write that part out. If it is no link, put a space after the dot.",
  );
}

export class Approved {
  readonly blanks: Blank[] = [];
  readonly #sample: JsonObject;
  /** Each string that has blanks, by its text in the sample. */
  readonly #forms = new Map<string, Form>();
  readonly #openings: Opening[];

  /** Throws if the message is not fit to be approved. */
  constructor(message: Json) {
    if (!isObject(message) || typeof message.type !== "string") {
      const hint = 'Give one message, such as {"type": "text", "text": "Hello"}, or a list of them. Leave out "to".';
      throw new Failure("it is not one of LINE's message objects", hint);
    }
    const { quoteToken: _, ...rest } = message;
    this.#sample = this.#sampleOf(rest, undefined) as JsonObject;
    this.#openings = listShown(this.#sample, undefined, true)
      .filter(({ text }) => hasMark(text))
      .map(openingOf);
  }

  #sampleOf(value: Json, place: Place | undefined): Json {
    if (Array.isArray(value)) return value.map((item, key) => this.#sampleOf(item, { key, within: place }));
    if (isObject(value)) {
      const fields = Object.entries(value).map(([key, inner]) => [key, this.#sampleOf(inner, { key, within: place })]);
      return Object.fromEntries(fields);
    }
    if (typeof value !== "string" || !(value.includes("${") || hasMark(value))) return value;
    try {
      if (place?.key === "type" || hasMark(value)) throw new Failure("cannot hold that", "Write it in another way.");
      const form = parseForm(value, this.blanks);
      const sample = form.map((part) => (typeof part === "string" ? part : markOf(part))).join("");
      this.#forms.set(sample, form);
      return sample;
    } catch (error) {
      const { message, hint } = toFailure(error);
      throw new Failure(`${describePlace(place)} ${message}`, hint);
    }
  }

  /** Undefined if the message is a filling of this one. */
  differenceFrom(message: Json, root: Place): Difference | undefined {
    const values: string[] = [];
    let matched = 0;

    /** The way to the first difference. */
    const compare = (wanted: Json | undefined, given: Json | undefined): Place["key"][] | undefined => {
      if (typeof wanted !== "object" || wanted === null) {
        const form = typeof wanted === "string" ? this.#forms.get(wanted) : undefined;
        if (form ? typeof given !== "string" || !fills(form, given, values) : wanted !== given) return [];
        matched++;
        return undefined;
      }
      if (Array.isArray(wanted)) {
        if (!Array.isArray(given)) return [];
        for (let index = 0; index < Math.max(wanted.length, given.length); index++) {
          const way = index < wanted.length ? compare(wanted[index], given[index]) : [];
          if (way) return [index, ...way];
        }
        return undefined;
      }
      if (!isObject(given)) return [];
      for (const key in wanted) {
        const way = Object.hasOwn(given, key) ? compare(wanted[key], given[key]) : [];
        if (way) return [key, ...way];
      }
      for (const key in given) {
        const isQuote = given === message && key === "quoteToken" && typeof given[key] === "string";
        if (!Object.hasOwn(wanted, key) && !isQuote) return [key];
      }
      return undefined;
    };

    const place = compare(this.#sample, message)?.reduce((within: Place, key) => ({ key, within }), root);
    if (place) return { place, matched, addsLink: false };
    const opened = this.#openings.find((opening) => this.#changesLinks(opening, values));
    const rooted = (inner: Place | undefined): Place =>
      inner ? { key: inner.key, within: rooted(inner.within) } : root;
    return opened && { place: rooted(opened.shown.place), matched: Infinity, addsLink: true };
  }

  /** The filled string must have the sample's links, with nothing more than their own blanks in them. */
  #changesLinks({ shown, links, inLinks, pieces }: Opening, values: string[]): boolean {
    const fill = (text: string): string => text.replace(MARKS, (_, index) => values[index] ?? "");
    const filled = pieces.reduce((text, piece, at) => text + (at % 2 === 0 ? piece : (values[Number(piece)] ?? "")));
    if (!shown.isAddress && !mayHoldLink(filled)) return links.some((found) => found.length > 0);
    if (!inLinks.every((index) => staysInPlace(this.blanks[index] as Blank, values[index] ?? ""))) return true;
    const asRead = foldText(filled);
    const linksAsRead = findLinks(shown, asRead);
    return READINGS.some((read, reading) => {
      const wanted = links[reading] ?? [];
      const found = read === foldText || asRead === filled ? linksAsRead : findLinks(shown, filled);
      const isKept = (link: Link, index: number): boolean =>
        originOf(link) === originOf(wanted[index] as Link) &&
        read(fill(wanted[index]?.text ?? "")).startsWith(link.text);
      return found.length !== wanted.length || !found.every(isKept);
    });
  }
}
