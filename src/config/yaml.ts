/** YAML text to plain values, with the line of each. */
import { type Document, isMap, isScalar, isSeq, LineCounter, parseDocument } from "yaml";

export type Path = readonly PropertyKey[];

export interface ParsedYaml {
  value: unknown;
  /** By `pathKey`. */
  lines: Map<string, number>;
  errors: { line: number; cause: string }[];
}

const MAX_DEPTH = 16;
const MAX_ALIASES = 100;

export const pathKey = (path: Path): string => path.join("/");

/** The library's check for repeated keys takes quadratic time, so `parseYaml` does that itself. */
export function toDocument(text: string, lineCounter?: LineCounter): Document {
  return parseDocument(text, {
    lineCounter,
    uniqueKeys: false,
    prettyErrors: false,
    stringKeys: true,
    // Any quieter, and a second document would be dropped without an error.
    logLevel: "error",
  });
}

/** Slips that are hard to see, and that the parser trips over only on a later line. */
const SLIPS: [pattern: RegExp, cause: string][] = [
  [/^ *\t\s*[^\s#]/, "it is indented with a tab"],
  [/^(\s*|[^#"']*[:-])[\u00a0\u3000]/, "it has a no-break or full-width space"],
  [/^```/, "it is a Markdown fence"],
];

function slipsIn(text: string): ParsedYaml["errors"] {
  return text.split("\n").flatMap((content, index) => {
    const slip = SLIPS.find(([pattern]) => pattern.test(content.slice(0, 200)));
    return slip ? [{ line: index + 1, cause: `not valid YAML: ${slip[1]}` }] : [];
  });
}

/** Numbers come out as they were typed, so that an unquoted channel ID or hash loses no digit. */
export function parseYaml(text: string): ParsedYaml {
  const counter = new LineCounter();
  const lines = new Map<string, number>();
  const errors: ParsedYaml["errors"] = [];
  const lineOf = (node: unknown): number => counter.linePos((node as { range?: number[] })?.range?.[0] ?? 0).line || 1;

  function walk(node: unknown, path: Path): void {
    if (path.length > MAX_DEPTH) throw new RangeError();
    if (isScalar(node) && typeof node.value === "number") node.value = node.source;
    const children = isMap(node)
      ? node.items.map(({ key, value }) => [String(isScalar(key) ? key.value : key), key, value] as const)
      : isSeq(node)
        ? node.items.map((item, index) => [index, item, item] as const)
        : [];
    const seen = new Set<string | number>(["__proto__"]);
    for (const [name, start, child] of children) {
      if (seen.has(name)) errors.push({ line: lineOf(start), cause: `"${name}" stands twice, or is a reserved name` });
      seen.add(name);
      lines.set(pathKey([...path, name]), lineOf(start));
      walk(child, [...path, name]);
    }
  }

  try {
    const document = toDocument(text, counter);
    const slips = document.errors.length > 0 ? slipsIn(text).slice(0, 5) : [];
    if (slips.length > 0) return { value: undefined, lines, errors: slips };
    // The library's messages can quote the text, which may be a key that was named by mistake.
    for (const { code, pos } of [...document.errors, ...document.warnings].slice(0, 5)) {
      errors.push({
        line: counter.linePos(pos[0]).line,
        cause: `not valid YAML (${code.toLowerCase().replaceAll("_", " ")})`,
      });
    }
    if (errors.length === 0) walk(document.contents, []);
    if (errors.length === 0) return { value: document.toJS({ maxAliasCount: MAX_ALIASES }), lines, errors };
  } catch {
    const cause = `the YAML is nested over ${MAX_DEPTH} deep, or has an unknown alias or over ${MAX_ALIASES} uses of one`;
    errors.push({ line: 1, cause });
  }
  return { value: undefined, lines, errors };
}
