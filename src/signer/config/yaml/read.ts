/** The text of signer.yaml to plain data. Of a text that does not parse, it keeps each piece that does. */
import { Document, isMap, LineCounter, Pair, visit, YAMLMap } from "yaml";
import { NodeChecker } from "./nodes.js";
import { outline, type Piece } from "./outline.js";
import { type ParsedSyntax, parseSyntax, removeMergeTags } from "./syntax.js";
import type { Path, YamlError } from "./values.js";

export interface ParsedYaml {
  /** Without the pieces that are broken. Of a field that stands twice, it has the first. */
  value: unknown;
  errors: YamlError[];
  broken: Piece[];
  /** Each second value of a field that stands twice. */
  repeats: { path: Path; value: unknown }[];
  /** The top-level fields that hold an anchor. */
  templates: Set<string>;
  /** The line of each value, by `pathKey`. */
  lines: Map<string, number>;
}

interface Nodes {
  root: unknown;
  errors: YamlError[];
  broken: Piece[];
}

function countLines(text: string): LineCounter {
  const counter = new LineCounter();
  counter.addNewLine(0);
  for (const { index } of text.matchAll(/\n/g)) counter.addNewLine(index + 1);
  return counter;
}

function parsePiece({ body, path }: Piece): ParsedSyntax {
  const parsed = parseSyntax(body);
  if (!parsed.ok || path.length === 0 || isMap(parsed.document.contents)) return parsed;
  return { ok: false, problems: [{ offset: 0, cause: "not valid YAML (a field was expected)" }] };
}

/** The fields of a piece, at their places in the whole text. */
function placeFields(document: Document, start: number): Pair[] {
  visit(document, {
    Node(_, node) {
      if (node.range) node.range[0] += start;
    },
  });
  return isMap(document.contents) ? document.contents.items : [];
}

/** Joins the pieces that parse, so that a mistake in one entry hides no revocation in another. */
function parseByPieces(text: string, counter: LineCounter): Nodes {
  const root = new YAMLMap();
  const errors: YamlError[] = [];
  const broken: Piece[] = [];
  let section = new YAMLMap();
  for (const piece of outline(text)) {
    const start = counter.lineStarts[piece.line - 1] ?? 0;
    const parsed = parsePiece(piece);
    if (piece.isHeading) section = new YAMLMap();
    if (!parsed.ok) {
      broken.push(piece);
      for (const { offset, cause } of parsed.problems) {
        errors.push({ path: piece.path, line: counter.linePos(start + offset).line, cause });
      }
      continue;
    }
    const parent = piece.path.length === 2 ? section : root;
    for (const field of placeFields(parsed.document, start)) {
      parent.items.push(piece.isHeading ? new Pair(field.key, section) : field);
    }
  }
  return { root, errors, broken };
}

function parseNodes(text: string, counter: LineCounter): Nodes {
  const whole = parseSyntax(text);
  return whole.ok ? { root: whole.document.contents, errors: [], broken: [] } : parseByPieces(text, counter);
}

export function readYaml(given: string): ParsedYaml {
  const text = removeMergeTags(given);
  const counter = countLines(text);
  const { root, errors, broken } = parseNodes(text, counter);
  const checker = new NodeChecker(counter);
  const checked = checker.check(root);
  // `toJS` takes its options from a document.
  const withMergeKeys = new Document(null, { merge: true });
  return {
    value: checked.toJS(withMergeKeys),
    errors: [...errors, ...checker.errors],
    broken,
    repeats: checker.repeats.map(({ path, node }) => ({ path, value: node.toJS(withMergeKeys) })),
    templates: checker.templates,
    lines: checker.lines,
  };
}
