/** YAML text to the library's document, or to errors that give the place and never the content. */
import { type Document, Lexer, parseDocument } from "yaml";

export const MAX_DEPTH = 16;
export const TOO_DEEP: string = `the YAML is nested over ${MAX_DEPTH} deep`;

export interface SyntaxProblem {
  /** The index in the text. */
  offset: number;
  cause: string;
}

export type ParsedSyntax = { ok: true; document: Document } | { ok: false; problems: SyntaxProblem[] };

const MAX_PROBLEMS = 5;
const MAX_OPEN_BRACKETS = 1000;

/** Slips that are hard to see, and that the parser trips over only on a later line. */
const SLIPS = [
  { pattern: /^ *\t\s*[^\s#]/, cause: "it is indented with a tab" },
  { pattern: /^(\s*|[^#"']*[:-])[\u00a0\u3000]/, cause: "it has a no-break or full-width space" },
  { pattern: /^[^#"']*(- |: |, |\[)@/, cause: "a value that begins with @ needs quotes" },
  { pattern: /^```/, cause: "it is a Markdown fence" },
];

/** yq writes `!!merge` before each merge key. The tag says nothing more, and the library refuses it on a key. */
export function removeMergeTags(text: string): string {
  return text.replace(/(^ *|[{,] ?)!!merge +(?=<< *:)/gm, "$1");
}

function opensTooManyBrackets(tokens: Iterable<string>): boolean {
  let open = 0;
  for (const token of tokens) {
    if (token === "[" || token === "{") open++;
    if ((token === "]" || token === "}") && open > 0) open--;
    if (open > MAX_OPEN_BRACKETS) return true;
  }
  return false;
}

/** The parser takes seconds and hundreds of megabytes to refuse a long run of brackets or dashes. */
function isTooDeepToParse(text: string): boolean {
  if (/^[ \t]*([-?][ \t]+){64}/m.test(text)) return true;
  // The characters alone clear an ordinary file. Only the lexer knows which brackets are in a comment or a string.
  return opensTooManyBrackets(text) && opensTooManyBrackets(new Lexer().lex(text));
}

function findSlips(text: string): SyntaxProblem[] {
  const problems: SyntaxProblem[] = [];
  for (const { 0: line, index: offset } of text.matchAll(/[^\n]+/g)) {
    const slip = SLIPS.find(({ pattern }) => pattern.test(line.slice(0, 200)));
    if (slip) problems.push({ offset, cause: `not valid YAML: ${slip.cause}` });
  }
  return problems;
}

/** The library's own messages can quote the text, which may be a key that was named by mistake. */
function describeProblems({ errors, warnings }: Document, text: string): SyntaxProblem[] {
  const slips = errors.length > 0 ? findSlips(text) : [];
  if (slips.length > 0) return slips;
  const end = text.trimEnd().length;
  return [...errors, ...warnings].map(({ code, pos }) => ({
    offset: Math.min(pos[0], end),
    cause: `not valid YAML (${code.toLowerCase().replaceAll("_", " ")})`,
  }));
}

/** Undefined for a text that is nested too deep to parse. The document may have errors. */
export function toDocument(text: string): Document | undefined {
  if (isTooDeepToParse(text)) return undefined;
  try {
    return parseDocument(text, {
      // The library's check takes quadratic time, so nodes.ts finds the repeated keys.
      uniqueKeys: false,
      prettyErrors: false,
      stringKeys: true,
      // Any quieter, and a second document would be dropped without an error.
      logLevel: "error",
    });
  } catch {
    // The library reports mistakes in the document. It throws only when its stack overflows.
    return undefined;
  }
}

export function parseSyntax(text: string): ParsedSyntax {
  const document = toDocument(text);
  if (!document) return { ok: false, problems: [{ offset: 0, cause: TOO_DEEP }] };
  const problems = describeProblems(document, text).slice(0, MAX_PROBLEMS);
  return problems.length > 0 ? { ok: false, problems } : { ok: true, document };
}
