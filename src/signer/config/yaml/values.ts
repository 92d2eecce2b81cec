/** The pieces of signer.yaml to one plain value, with aliases and merge keys resolved. */
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { hasLegacyBytes } from "../../../shared/files/legacy-text.js";
import { outline, type Piece } from "./outline.js";
import { type ParsedPiece, parsePiece, type Tree, type YamlError } from "./tree.js";

export type Path = readonly PropertyKey[];

/** Parsed pieces by their text. It holds those of the latest reading alone. */
export type PieceCache = Map<string, ParsedPiece>;

export interface ParsedYaml {
  /** Without the pieces that are broken. Of a field that stands twice, it has the first. */
  value: unknown;
  errors: (YamlError & { path: Path })[];
  broken: Piece[];
  /** Each second value of a field that stands twice. */
  repeats: { path: Path; value: unknown }[];
  /** The top-level fields that hold an anchor. */
  templates: Set<string>;
  /** A field that is missing takes the line of its parent. */
  lineOf(path: Path): number;
}

interface Anchor {
  /** Missing until the anchored value has been read to its end. */
  read?: { value: unknown; size: number };
}

const THREAD_ABOVE_CHARACTERS = 64 * 1024;
const THREAD_HEAP_MB = 512;
/** Of all aliases together, counted as if each were written out. */
const MAX_ALIASED_VALUES = 1_000_000;

export const isMapping = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

export function valueAt(root: unknown, path: Path): unknown {
  let value = root;
  for (const part of path) {
    value = value instanceof Object && Object.hasOwn(value, part) ? Reflect.get(value, part) : undefined;
  }
  return value;
}

async function parseInThread(texts: string[]): Promise<ParsedPiece[]> {
  const thread = new Worker(new URL("./thread.js", import.meta.url), {
    workerData: texts,
    resourceLimits: { maxOldGenerationSizeMb: THREAD_HEAP_MB, maxYoungGenerationSizeMb: 16 },
  });
  const parsed: ParsedPiece[] = [];
  thread.on("message", (piece) => parsed.push(piece));
  await once(thread, "exit").catch(() => {});
  return parsed;
}

/** A piece that the thread had no room for is missing from the cache afterwards. */
async function refresh(cache: PieceCache, pieces: Piece[]): Promise<void> {
  const texts = new Set(pieces.map(({ body }) => body));
  for (const text of cache.keys()) if (!texts.has(text)) cache.delete(text);
  const fresh = [...texts].filter((text) => !cache.has(text));
  const isLarge = fresh.reduce((sum, text) => sum + text.length, 0) > THREAD_ABOVE_CHARACTERS;
  const parsed = isLarge ? await parseInThread(fresh) : fresh.map(parsePiece);
  for (const [index, piece] of parsed.entries()) cache.set(fresh[index] ?? "", piece);
}

/** The pieces' trees as one. Each field that was a piece is noted in `firstLines`. */
function assemble(pieces: Piece[], cache: PieceCache, firstLines: Map<Tree, number>, result: ParsedYaml): Tree {
  const top: Tree[] = [];
  let entries: Tree[] = [];
  for (const piece of pieces) {
    const tooLarge = { line: 0, cause: `the YAML needs over ${THREAD_HEAP_MB} MB to parse` };
    let parsed = cache.get(piece.body) ?? { errors: [tooLarge] };
    if ("tree" in parsed && piece.path.length > 0 && !parsed.tree.fields) {
      parsed = { errors: [{ line: 0, cause: "not valid YAML (a field was expected)" }] };
    }
    if ("errors" in parsed) {
      result.broken.push(piece);
      for (const { line, cause } of parsed.errors) {
        result.errors.push({ path: piece.path, line: piece.line + line, cause });
      }
    } else if (piece.path.length === 0) {
      return parsed.tree;
    } else {
      if (piece.isHeading) entries = [];
      for (const field of parsed.tree.fields ?? []) {
        // A copy, since two pieces with the same text share one tree.
        const placed = piece.isHeading ? { line: 0, key: field.key, fields: entries } : { ...field };
        firstLines.set(placed, piece.line);
        (piece.path.length === 1 ? top : entries).push(placed);
      }
    }
  }
  return { line: 0, fields: top };
}

/** The values of mappings that have no anchor, alias or mistake in them. An unchanged entry keeps its identity. */
const plainValues = new WeakMap<Tree[], { value: unknown; size: number }>();

function resolve(root: Tree, firstLines: Map<Tree, number>, result: ParsedYaml): unknown {
  const anchors = new Map<string, Anchor>();
  const path: PropertyKey[] = [];
  let count = 0;
  let aliased = 0;
  let links = 0;

  function refuse(line: number, cause: string): null {
    result.errors.push({ path: [...path], line, cause });
    return null;
  }

  function aliasValue(name: string, line: number): unknown {
    const anchor = anchors.get(name);
    if (!anchor) return refuse(line, "this alias names no anchor above it");
    if (!anchor.read) return refuse(line, "this alias stands inside the value that it names");
    if (aliased > MAX_ALIASED_VALUES) return null;
    aliased += anchor.read.size;
    count += anchor.read.size;
    if (aliased > MAX_ALIASED_VALUES) return refuse(1, `the aliases stand for over ${MAX_ALIASED_VALUES} values`);
    return anchor.read.value;
  }

  function mappingValue(fields: Tree[], firstLine: number): unknown {
    const own: Record<string, unknown> = {};
    for (const field of fields) {
      const { key = "" } = field;
      const line = (firstLines.get(field) ?? firstLine) + field.line;
      const value = childValue(key, field, firstLine);
      if (key === "__proto__" || Object.hasOwn(own, key)) {
        path.push(key);
        result.repeats.push({ path: [...path], value });
        refuse(line, `"${key}" stands twice, or is a reserved name`);
        path.pop();
      } else if (key === "<<" && ![value].flat().every(isMapping)) {
        refuse(line, "a merge key (<<) takes a mapping, or a list of mappings");
      } else {
        own[key] = value;
      }
    }
    if (!Object.hasOwn(own, "<<")) return own;
    const { "<<": merged, ...rest } = own;
    return Object.assign({}, ...[merged].flat().reverse(), rest);
  }

  function entryValue(fields: Tree[], firstLine: number): unknown {
    const known = plainValues.get(fields);
    if (known) {
      count += known.size;
      return known.value;
    }
    const before = { count, links, errors: result.errors.length };
    const value = mappingValue(fields, firstLine);
    const isPlain = links === before.links && result.errors.length === before.errors;
    if (isPlain) plainValues.set(fields, { value, size: count - before.count });
    return value;
  }

  function childValue(key: PropertyKey, tree: Tree, firstLine: number): unknown {
    path.push(key);
    const value = treeValue(tree, firstLines.get(tree) ?? firstLine);
    path.pop();
    return value;
  }

  function treeValue(tree: Tree, firstLine: number): unknown {
    const before = count++;
    let value: unknown = tree.scalar ?? null;
    // Of two anchors with one name, the one that begins later counts, also when it stands inside the other.
    const anchor: Anchor = {};
    if (tree.anchor) anchors.set(tree.anchor, anchor);
    if (tree.anchor) result.templates.add(String(path[0]));
    if (tree.anchor || tree.alias !== undefined) links++;
    if (tree.alias !== undefined) value = aliasValue(tree.alias, firstLine + tree.line);
    else if (tree.fields && path.length === 2) value = entryValue(tree.fields, firstLine);
    else if (tree.fields) value = mappingValue(tree.fields, firstLine);
    else if (tree.items) value = tree.items.map((item, index) => childValue(index, item, firstLine));
    else if (hasLegacyBytes(String(value))) value = refuse(firstLine + tree.line, "this value is not UTF-8 text");
    if (tree.anchor) anchor.read = { value, size: count - before };
    return value;
  }

  return treeValue(root, 1);
}

function lineFinder(root: Tree, firstLines: Map<Tree, number>): ParsedYaml["lineOf"] {
  const indexes = new Map<Tree, Map<PropertyKey | undefined, Tree>>();
  function childOf(tree: Tree, part: PropertyKey): Tree | undefined {
    if (!tree.fields) return tree.items?.[Number(part)];
    if (!indexes.has(tree)) indexes.set(tree, new Map(tree.fields.map((field) => [field.key, field])));
    return indexes.get(tree)?.get(part);
  }
  return (path) => {
    let tree = root;
    let firstLine = 1;
    for (const part of path) {
      const child = childOf(tree, part);
      if (!child) break;
      tree = child;
      firstLine = firstLines.get(child) ?? firstLine;
    }
    return tree === root ? 1 : firstLine + tree.line;
  };
}

export async function parseYaml(pieces: Piece[], cache: PieceCache = new Map()): Promise<ParsedYaml> {
  await refresh(cache, pieces);
  const result: ParsedYaml = {
    value: null,
    errors: [],
    broken: [],
    repeats: [],
    templates: new Set(),
    lineOf: () => 1,
  };
  const firstLines = new Map<Tree, number>();
  const root = assemble(pieces, cache, firstLines, result);
  result.value = resolve(root, firstLines, result);
  result.lineOf = lineFinder(root, firstLines);
  return result;
}

/**
 * Some top-level fields of a text, whatever mistakes the rest has. Of `clients` it parses only the pieces that mention
 * `client`, which are far fewer than a large file has.
 */
export function parsePart(text: string, fields: string[], client?: string): Promise<ParsedYaml> {
  const isWanted = ({ path: [field, entry], body }: Piece): boolean => {
    if (field === undefined || body.includes("&")) return true;
    if (field !== "clients" || entry === undefined) return fields.includes(field);
    return client !== undefined && body.includes(client);
  };
  return parseYaml(outline(text).filter(isWanted));
}
