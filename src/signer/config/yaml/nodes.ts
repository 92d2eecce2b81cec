/** One pass over the library's nodes before it turns them into values: it checks them, and notes each field's line. */
import {
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  type LineCounter,
  type Node,
  Pair,
  Scalar,
  YAMLMap,
  YAMLSeq,
} from "yaml";
import { hasLegacyBytes } from "../../../shared/files/legacy-text.js";
import { MAX_DEPTH, TOO_DEEP } from "./syntax.js";
import { type Path, pathKey, type YamlError } from "./values.js";

/** Of all aliases together, counted as if each were written out. */
const MAX_ALIASED_VALUES = 1_000_000;
const MERGE_KEY = "<<";

interface Anchor {
  /** Missing until the anchored node has been checked to its end. */
  checked?: { node: Node; size: number };
}

const canBeMerged = (node: Node): boolean => isMap(node) || (isSeq(node) && node.items.every(isMap));

export class NodeChecker {
  readonly errors: YamlError[] = [];
  /** By `pathKey`. The line of a mapping's value is that of its key. */
  readonly lines: Map<string, number> = new Map();
  /** Each second value of a field that stands twice. */
  readonly repeats: { path: Path; node: Node }[] = [];
  /** The top-level fields that hold an anchor. */
  readonly templates: Set<string> = new Set();

  readonly #lineCounter: LineCounter;
  readonly #anchors = new Map<string, Anchor>();
  #writtenValues = 0;
  #aliasedValues = 0;

  constructor(lineCounter: LineCounter) {
    this.#lineCounter = lineCounter;
  }

  /** Gives the node with null for each value that is refused, and with no alias, repeated key or tagged collection. */
  check(node: unknown, path: Path = [], line = 1): Node {
    if (!this.lines.has(pathKey(path))) this.lines.set(pathKey(path), line);
    if (!isNode(node) || !node.anchor) return this.#checkValue(node, path, line);

    // Of two anchors with one name, the one that begins later counts, also when it stands inside the other.
    const anchor: Anchor = {};
    this.#anchors.set(node.anchor, anchor);
    this.templates.add(String(path[0]));
    const valuesBefore = this.#writtenValues + this.#aliasedValues;
    const checked = this.#checkValue(node, path, line);
    anchor.checked = { node: checked, size: this.#writtenValues + this.#aliasedValues - valuesBefore };
    return checked;
  }

  #checkValue(node: unknown, path: Path, line: number): Node {
    this.#writtenValues++;
    if (path.length > MAX_DEPTH) return this.#refuse(path, line, TOO_DEEP);
    if (isAlias(node)) return this.#findAnchored(node.source, path, line);
    if (isMap(node)) return this.#checkMapping(node, path);
    if (isSeq(node)) return this.#checkList(node, path);
    if (!isScalar(node)) return new Scalar(null);
    if (hasLegacyBytes(String(node.value))) return this.#refuse(path, line, "this value is not UTF-8 text");
    // Numbers stay as they were typed, so that an unquoted channel ID or hash loses no digit.
    return typeof node.value === "number" ? new Scalar(node.source) : node;
  }

  #checkList({ items }: YAMLSeq, path: Path): YAMLSeq {
    const list = new YAMLSeq();
    list.items = items.map((item, index) => this.check(item, [...path, index], this.#findLine(item)));
    return list;
  }

  #checkMapping({ items }: YAMLMap, parent: Path): YAMLMap {
    const mapping = new YAMLMap();
    const names = new Set<string>();
    for (const { key, value } of items) {
      const name = String(isScalar(key) ? key.value : key);
      const path = [...parent, name];
      const line = this.#findLine(key);
      const node = this.check(value, path, line);
      if (names.has(name) || name === "__proto__") {
        this.repeats.push({ path, node });
        this.#refuse(path, line, `"${name}" stands twice, or is a reserved name`);
      } else if (name === MERGE_KEY && !canBeMerged(node)) {
        this.#refuse(parent, line, "a merge key (<<) takes a mapping, or a list of mappings");
      } else {
        names.add(name);
        // With a new key, a quoted "<<" merges too.
        mapping.items.push(new Pair(new Scalar(name), node));
      }
    }
    return mapping;
  }

  /**
   * The library would give up the whole file for one bad alias, and so hide a revocation in another entry. And its
   * `maxAliasCount` counts an anchor's uses and not its size, so it would refuse a large fleet or let a bomb through.
   */
  #findAnchored(name: string, path: Path, line: number): Node {
    const anchor = this.#anchors.get(name);
    if (!anchor) return this.#refuse(path, line, "this alias names no anchor above it");
    if (!anchor.checked) return this.#refuse(path, line, "this alias stands inside the value that it names");
    // The limit is reported once.
    if (this.#aliasedValues > MAX_ALIASED_VALUES) return new Scalar(null);
    this.#aliasedValues += anchor.checked.size;
    if (this.#aliasedValues <= MAX_ALIASED_VALUES) return anchor.checked.node;
    return this.#refuse(path, 1, `the aliases stand for over ${MAX_ALIASED_VALUES} values`);
  }

  #findLine(node: unknown): number {
    const offset = isNode(node) && node.range ? node.range[0] : 0;
    return this.#lineCounter.linePos(offset).line;
  }

  #refuse(path: Path, line: number, cause: string): Node {
    this.errors.push({ path, line, cause });
    return new Scalar(null);
  }
}
