/** One piece of YAML text to a plain tree, which can be cached and passed between threads. */
import { type Document, isAlias, isMap, isNode, isScalar, isSeq, Lexer, LineCounter, parseDocument } from "yaml";

/** Lines count from 0 at the piece's first. The line of a mapping's value is that of its key. */
export interface Tree {
  line: number;
  key?: string;
  anchor?: string;
  alias?: string;
  scalar?: unknown;
  items?: Tree[];
  fields?: Tree[];
}

export interface YamlError {
  line: number;
  cause: string;
}

export type ParsedPiece = { tree: Tree } | { errors: YamlError[] };

const MAX_DEPTH = 16;
const MAX_ERRORS = 5;

/** yq writes this tag before each merge key. It says nothing more. */
const MERGE_TAG = /(^ *|[{,] ?)!!merge +(?=<< *:)/gm;

/** The library's check for repeated keys takes quadratic time, so values.ts does that itself. */
export function toDocument(text: string, lineCounter?: LineCounter): Document {
  return parseDocument(text.includes("!!merge") ? text.replace(MERGE_TAG, "$1") : text, {
    lineCounter,
    uniqueKeys: false,
    prettyErrors: false,
    stringKeys: true,
    // Any quieter, and a second document would be dropped without an error.
    logLevel: "error",
  });
}

/** The library takes seconds and hundreds of megabytes to refuse a long run of brackets. Its lexer alone is quick. */
export function isTooDeep(text: string): boolean {
  if (/^[ \t]*([-?][ \t]+){64}/m.test(text)) return true;
  if ((text.match(/[[{]/g)?.length ?? 0) < 1000) return false;
  let depth = 0;
  for (const token of new Lexer().lex(text)) {
    if ((token === "[" || token === "{") && ++depth > 1000) return true;
    if (token === "]" || token === "}") depth = Math.max(0, depth - 1);
  }
  return false;
}

/** Slips that are hard to see, and that the parser trips over only on a later line. */
const SLIPS: [pattern: RegExp, cause: string][] = [
  [/^ *\t\s*[^\s#]/, "it is indented with a tab"],
  [/^(\s*|[^#"']*[:-])[\u00a0\u3000]/, "it has a no-break or full-width space"],
  [/^```/, "it is a Markdown fence"],
];

function slipsIn(text: string): YamlError[] {
  return text.split("\n").flatMap((content, line) => {
    const slip = SLIPS.find(([pattern]) => pattern.test(content.slice(0, 200)));
    return slip ? [{ line, cause: `not valid YAML: ${slip[1]}` }] : [];
  });
}

function treeOf(node: unknown, start: unknown, counter: LineCounter, depth: number): Tree {
  if (depth > MAX_DEPTH) throw new RangeError();
  const offset = isNode(start) ? (start.range?.[0] ?? 0) : 0;
  const tree: Tree = { line: Math.max(0, counter.linePos(offset).line - 1) };
  if (isAlias(node)) {
    tree.alias = node.source;
  } else if (isMap(node)) {
    tree.fields = node.items.map(({ key, value }) => {
      const field = treeOf(value, key, counter, depth + 1);
      field.key = String(isScalar(key) ? key.value : key);
      return field;
    });
  } else if (isSeq(node)) {
    tree.items = node.items.map((item) => treeOf(item, item, counter, depth + 1));
  } else if (isScalar(node)) {
    // Numbers stay as they were typed, so that an unquoted channel ID or hash loses no digit.
    tree.scalar = typeof node.value === "number" ? node.source : node.value;
  }
  if (isNode(node) && node.anchor) tree.anchor = node.anchor;
  return tree;
}

export function parsePiece(text: string): ParsedPiece {
  const counter = new LineCounter();
  try {
    if (isTooDeep(text)) throw new RangeError();
    const document = toDocument(text, counter);
    const slips = document.errors.length > 0 ? slipsIn(text) : [];
    // The library's messages can quote the text, which may be a key that was named by mistake.
    const others = [...document.errors, ...document.warnings].map(({ code, pos }) => ({
      line: Math.max(0, counter.linePos(Math.min(pos[0], text.trimEnd().length)).line - 1),
      cause: `not valid YAML (${code.toLowerCase().replaceAll("_", " ")})`,
    }));
    const errors = (slips.length > 0 ? slips : others).slice(0, MAX_ERRORS);
    return errors.length > 0 ? { errors } : { tree: treeOf(document.contents, document.contents, counter, 0) };
  } catch {
    return { errors: [{ line: 0, cause: `the YAML is nested over ${MAX_DEPTH} deep` }] };
  }
}
