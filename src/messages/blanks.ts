/** One string of an approved message: its fixed text and its blanks, and how a given text fills them. */
import { Failure } from "../shared/failure.js";

type RunKind = keyof typeof RUNS;

interface RunBlank {
  kind: RunKind;
  written: string;
  /** In characters. */
  most: number;
}

/** `written` is the blank as the file has it. `options` has each text once, the shortest first. */
export type Blank =
  RunBlank | { kind: "amount"; written: string } | { kind: "oneof"; written: string; options: string[] };

export type Part = Blank | { kind: "fixed"; written: string };

/** What stands for one part in a given text. */
export interface Piece {
  part: Part;
  text: string;
}

const MAX_CHARACTERS = 5000;
const MAX_NAME_CHARACTERS = 1000;
const MAX_BLANKS = 50;
const MAX_OPTIONS = 200;
/** Of one `oneof`. Each of its texts may be compared at each offset of a string, in one piece of work. */
const MAX_OPTIONS_LENGTH = 2000;

const NOT_PLAIN = String.raw`\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}`;
/** With the symbols that show a digit, such as ㍘ and ㎡. */
const ANY_DIGIT = String.raw`\p{N}🔟\u32C0-\u32CB\u3358-\u3370\u3378\u3379\u339F-\u33A6\u33A8\u33AF\u33E0-\u33FE`;

/** The blanks that hold a run of certain characters. */
const RUNS = {
  digits: { run: /^\d*/, holds: "one or more of the digits 0 to 9" },
  id: { run: /^[\w-]*/, holds: "ASCII letters, digits, - and _" },
  words: { run: new RegExp(`^[^${ANY_DIGIT}${NOT_PLAIN}]*`, "u"), holds: "one line with no digit" },
  text: { run: new RegExp(`^[^${NOT_PLAIN}]*`, "u"), holds: "one line" },
  name: { run: /^[^\n-\r\x85\u2028\u2029]*/, holds: "one line" },
};

const AMOUNT_RUN = /^[-\d,.]{0,24}/;
const AMOUNT = /^-?(0|[1-9]\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d{1,8})?$/;

function parseBlank(written: string): Blank {
  if (written === `\${amount}`) return { kind: "amount", written };
  if (written === `\${id}`) return { kind: "id", written, most: 64 };
  const options = /^\$\{oneof:(.*)\}$/s.exec(written)?.[1]?.split("|");
  if (options && options.length <= MAX_OPTIONS && written.length <= MAX_OPTIONS_LENGTH) {
    return { kind: "oneof", written, options: [...new Set(options)].sort((a, b) => a.length - b.length) };
  }
  if (options) {
    const problem = `has a choice of over ${MAX_OPTIONS} texts or ${MAX_OPTIONS_LENGTH} characters`;
    throw new Failure(problem, 'Give whole strings in "$oneOf".');
  }
  const [, kind, count] = /^\$\{(digits|words|text|name):([1-9]\d*)\}$/.exec(written) ?? [];
  const limit = kind === "name" ? MAX_NAME_CHARACTERS : MAX_CHARACTERS;
  if (kind && Number(count) <= limit) return { kind: kind as RunKind, written, most: Number(count) };
  throw new Failure(
    "has a blank that is not known",
    `The blanks are \${amount}, \${id}, \${oneof:a|b}, \${name:N} with N up to ` +
      `${MAX_NAME_CHARACTERS}, and \${digits:N}, \${words:N} and \${text:N} with N up to ${MAX_CHARACTERS}.`,
  );
}

export function parseParts(text: string): Part[] {
  const pieces = text.split(/(\$\{[^}]*\}?)/);
  if (pieces.length > 2 * MAX_BLANKS + 1) throw new Failure(`has over ${MAX_BLANKS} blanks`, "Use fewer.");
  return pieces
    .filter((written) => written !== "")
    .map((written) => (written.startsWith("${") ? parseBlank(written) : { kind: "fixed", written }));
}

/** How much of the text's beginning the blank can hold, in UTF-16 units. */
function measureRun({ kind, most }: RunBlank, text: string): number {
  const run = RUNS[kind].run.exec(text.slice(0, 2 * most))?.[0] ?? "";
  return run.length <= most ? run.length : [...run].slice(0, most).join("").length;
}

/** Whether the value can stand for the part. */
export function fits(part: Part, value: string): boolean {
  if (part.kind === "fixed") return value === part.written;
  if (part.kind === "oneof") return part.options.includes(value);
  if (part.kind === "amount") return AMOUNT_RUN.exec(value)?.[0] === value && AMOUNT.test(value);
  if (part.kind === "digits" && value === "") return false;
  return measureRun(part, value) === value.length;
}

/** Why a value does not fit, without the value. */
export function explainMisfit(blank: Blank, value: string): string {
  if (blank.kind === "oneof") return "holds none of its texts";
  if (blank.kind === "amount") return "must hold a sum, such as 1,250.50, with no leading zero";
  const length = [...value].length;
  if (length > blank.most) return `is given ${length} characters, and holds ${blank.most}`;
  return `must hold ${RUNS[blank.kind].holds}`;
}

const isInsideCharacter = (text: string, at: number): boolean => (text.codePointAt(at - 1) ?? 0) > 0xffff;

function findRunEnds(blank: RunBlank, text: string, starts: number[]): number[] {
  const ends: number[] = [];
  for (const [index, start] of starts.entries()) {
    // A later start has more room, so a run is followed only to the next start. That makes one pass over the text.
    const last = start + measureRun(blank, text.slice(start, starts[index + 1]));
    for (let end = blank.kind === "digits" ? start + 1 : start; end <= last; end++) {
      if (end !== ends.at(-1) && !isInsideCharacter(text, end)) ends.push(end);
    }
  }
  return ends;
}

/** From the offsets at which a part can begin, to all those at which it can end. Both are in rising order. */
export function findEnds(part: Part, text: string, starts: number[]): number[] {
  if (part.kind === "fixed") {
    return starts.filter((start) => text.startsWith(part.written, start)).map((start) => start + part.written.length);
  }
  if (part.kind !== "oneof" && part.kind !== "amount") return findRunEnds(part, text, starts);
  const ends: number[] = [];
  for (const start of starts) {
    if (part.kind === "oneof") {
      for (const option of part.options) if (text.startsWith(option, start)) ends.push(start + option.length);
      continue;
    }
    const run = AMOUNT_RUN.exec(text.slice(start))?.[0] ?? "";
    for (let length = 1; length <= run.length; length++) {
      if (AMOUNT.test(run.slice(0, length))) ends.push(start + length);
    }
  }
  return starts.length === 1 ? ends : [...new Set(ends)].sort((a, b) => a - b);
}

/**
 * The piece for a part that ends at `end`. Where the text splits in several ways, a name takes all that it can, since
 * nothing in a name is refused.
 */
export function cutPiece(part: Part, text: string, starts: number[], end: number): Piece {
  if (part.kind === "fixed") return { part, text: part.written };
  const longest = "most" in part ? 2 * part.most : end;
  const isStart = (start: number): boolean =>
    start <= end && end - start <= longest && fits(part, text.slice(start, end));
  const start = part.kind === "name" ? starts.find(isStart) : starts.findLast(isStart);
  return { part, text: text.slice(start, end) };
}
