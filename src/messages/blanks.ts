/** One string of an approved message: its fixed text, its blanks, and which strings fill it. */
import { unescape as percentDecoded } from "node:querystring";
import { Failure } from "../shared/failure.js";
import { foldText } from "./text-links.js";

export interface Blank {
  kind: "digits" | "amount" | "id" | "words" | "text";
  /** In characters. */
  most: number;
  /** Its number within the message. */
  index: number;
}

/** Fixed text and blanks, in their order. */
export type Form = (string | Blank)[];

const MAX_CHARACTERS = 5000;
const MAX_BLANKS = 50;
const ONE_LINE = /[^\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/u;

const KINDS: Record<Blank["kind"], { character: RegExp; least: number; isSound?(value: string): boolean }> = {
  digits: { character: /\d/, least: 1 },
  amount: {
    character: /[-\d,.]/,
    least: 1,
    isSound: (value) => /^-?(0|[1-9]\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d{1,8})?$/.test(value),
  },
  id: { character: /[\w-]/, least: 0 },
  words: {
    character: /[^\p{N}\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/u,
    least: 0,
    // Some symbols show a digit.
    isSound: (value) => !/\p{N}|🔟/u.test(foldText(value)),
  },
  text: { character: ONE_LINE, least: 0 },
};

function parseBlank(words: string, index: number): Blank {
  if (words === "amount") return { kind: words, most: 24, index };
  if (words === "id") return { kind: words, most: 64, index };
  const [, kind, count] = /^(digits|words|text):([1-9]\d*)$/.exec(words) ?? [];
  if (kind && Number(count) <= MAX_CHARACTERS) return { kind: kind as Blank["kind"], most: Number(count), index };
  const hint = `The blanks are \${digits:N}, \${amount}, \${id}, \${words:N} and \${text:N}, with N up to ${MAX_CHARACTERS}.`;
  throw new Failure("has a blank that is not known", hint);
}

/** Adds the string's blanks to those of its message. */
export function parseForm(text: string, blanks: Blank[]): Form {
  const pieces = text.split(/\$\{([^}]*\}?)/);
  if (pieces.length > 2 * MAX_BLANKS + 1) throw new Failure(`has over ${MAX_BLANKS} blanks`, "Use fewer.");
  return pieces.map((piece, position) => {
    if (position % 2 === 0) return piece;
    const blank = parseBlank(piece.endsWith("}") ? piece.slice(0, -1) : "", blanks.length);
    blanks.push(blank);
    return blank;
  });
}

/** From the places at which a part can begin, to those at which it can end, each with its beginning. */
function step(part: string | Blank, text: string, starts: Map<number, number>): Map<number, number> {
  const ends = new Map<number, number>();
  if (typeof part === "string") {
    for (const start of starts.keys()) if (text.startsWith(part, start)) ends.set(start + part.length, start);
    return ends;
  }
  const { character, least } = KINDS[part.kind];
  // One pass, since the latest beginning always has the most room. A regular expression would try every split.
  let [start, room, reached] = [0, 0, -1];
  for (const first of starts.keys()) {
    if (first <= reached) continue;
    for (reached = first; ; room--) {
      if (starts.has(reached)) [start, room] = [reached, part.most];
      if (starts.has(reached) && least === 0 && !ends.has(reached)) ends.set(reached, reached);
      const next = reached < text.length ? String.fromCodePoint(text.codePointAt(reached) ?? 0) : "";
      if (room === 0 || !character.test(next)) break;
      reached += next.length;
      ends.set(reached, start);
    }
  }
  return ends;
}

/** Most strings have one blank, which then has only one place. */
function fillsOne([before, blank, after]: [string, Blank, string], text: string, values: string[]): boolean {
  if (text.length < before.length + after.length || !text.startsWith(before) || !text.endsWith(after)) return false;
  const value = text.slice(before.length, text.length - after.length);
  const { character, least, isSound } = KINDS[blank.kind];
  let count = 0;
  for (const each of value) if (++count > blank.most || !character.test(each)) return false;
  values[blank.index] = value;
  return count >= least && isSound?.(value) !== false;
}

/** Whether the text fills the form. If so, `values` has what stands in each blank. */
export function fills(form: Form, text: string, values: string[]): boolean {
  if (form.length === 3) return fillsOne(form as [string, Blank, string], text, values);
  const steps: Map<number, number>[] = [];
  for (const part of form) steps.push(step(part, text, steps.at(-1) ?? new Map([[0, 0]])));
  let end = text.length;
  for (const part of form.toReversed()) {
    const start = steps.pop()?.get(end);
    if (start === undefined) return false;
    if (typeof part !== "string") {
      values[part.index] = text.slice(start, end);
      if (KINDS[part.kind].isSound?.(text.slice(start, end)) === false) return false;
    }
    end = start;
  }
  return true;
}

/** Within a link, a blank stays one piece of its path or its query, also once it is decoded. */
export function staysInPlace({ kind }: Blank, value: string): boolean {
  return kind === "amount" || !/[/\\?#&=@:.。%\p{Cc}]/u.test(foldText(percentDecoded(value)));
}
