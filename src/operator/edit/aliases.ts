/** Separates a YAML node from its aliases and merge keys before it is edited, so that the edit changes nothing else. */
import { type Alias, type Document, isAlias, isCollection, isMap, isNode, isSeq, type Node, visit } from "yaml";
import { Failure } from "../../shared/failure.js";

function copyWithoutAnchors(node: Node): Node {
  const copy = node.clone() as Node;
  visit(copy, {
    Node(_, each) {
      each.anchor = undefined;
    },
  });
  return copy;
}

/** Gives a node the comments of the one whose place it takes. */
export function takeComments<T>(node: T, replaced: unknown): T {
  if (!isNode(node) || !isNode(replaced)) return node;
  const comments = [replaced.commentBefore, replaced.comment].filter(Boolean).join("\n");
  if (!comments) return node;
  // A block has no line of its own at whose end a comment could stand.
  const staysOnOneLine = !isCollection(node) || (node.flow && isCollection(replaced));
  if (staysOnOneLine) node.comment = comments;
  else node.commentBefore = comments;
  return node;
}

interface AliasUse {
  alias: Alias;
  /** Undefined if it names no anchor above it, or stands inside the one that it names. */
  target: Node | undefined;
  document: Document;
}

export class Aliases {
  readonly #documents: () => Document[];
  readonly #onChange: (document: Document) => void;

  /** `documents` gives those that may have anchors or aliases, in the file's order. */
  constructor(documents: () => Document[], onChange: (document: Document) => void) {
    this.#documents = documents;
    this.#onChange = onChange;
  }

  /** A collection's child, as a node that stands nowhere else. */
  ownChild(parent: unknown, key: unknown): unknown {
    if (!isCollection(parent)) return undefined;
    const merged = parent.has(key) ? undefined : this.#mergedFields(parent).get(String(key));
    if (merged) parent.set(key, copyWithoutAnchors(merged));
    const child = parent.get(key, true);
    if (isAlias(child)) parent.set(key, takeComments(copyWithoutAnchors(this.#resolve(child)), child));
    else if (isNode(child)) this.#moveAnchor(child);
    return parent.get(key, true);
  }

  /** Frees a node that is about to be replaced or removed, and all that is in it. */
  release(node: unknown): void {
    if (isNode(node)) visit(node, { Node: (_, each) => this.#moveAnchor(each) });
  }

  /** Before `key` is removed: if a merge key would bring it back, the mapping gets its own copy of each merged field. */
  writeOutMerges(map: unknown, key: unknown): void {
    if (!isMap(map)) return;
    const merged = this.#mergedFields(map);
    if (!merged.has(String(key))) return;
    for (const [name, value] of merged) if (!map.has(name)) map.set(name, value && copyWithoutAnchors(value));
    this.release(map.get("<<", true));
    map.delete("<<");
  }

  #mergedFields(map: Node): Map<string, Node | null> {
    const fields = new Map<string, Node | null>();
    const merged: unknown = isMap(map) ? map.get("<<", true) : undefined;
    const sources = isNode(merged) ? this.#resolve(merged) : undefined;
    for (const item of isSeq(sources) ? sources.items : [sources]) {
      const source = isNode(item) ? this.#resolve(item) : undefined;
      if (!isMap(source)) continue;
      const own = source.items.map(({ key, value }) => [String(key), isNode(value) ? value : null] as const);
      for (const [name, value] of [...own, ...this.#mergedFields(source)]) {
        if (name !== "<<" && !fields.has(name)) fields.set(name, value);
      }
    }
    return fields;
  }

  /** The first alias in the file that passes `test`. */
  #findAlias(test: (use: AliasUse) => boolean): AliasUse | undefined {
    const anchors = new Map<string, Node>();
    let found: AliasUse | undefined;
    for (const document of this.#documents()) {
      visit(document, {
        Node(_, node, ancestors) {
          if (node.anchor) anchors.set(node.anchor, node);
          if (!isAlias(node)) return undefined;
          const target = anchors.get(node.source);
          const use = { alias: node, target: target && ancestors.includes(target) ? undefined : target, document };
          if (!test(use)) return undefined;
          found = use;
          return visit.BREAK;
        },
      });
      if (found) break;
    }
    return found;
  }

  #resolve(node: Node): Node {
    if (!isAlias(node)) return node;
    const target = this.#findAlias(({ alias }) => alias === node)?.target;
    if (target) return target;
    throw new Failure(`the alias *${node.source} names no anchor above it`, "Fix it by hand: `check` shows where.");
  }

  /** The anchor goes to a copy in its first alias's place, so that every alias keeps its value. */
  #moveAnchor(node: Node): void {
    if (!node.anchor) return;
    const first = this.#findAlias(({ target }) => target === node);
    if (first) {
      const copy = node.clone() as Node;
      copy.comment = first.alias.comment;
      visit(first.document, { Alias: (_, alias) => (alias === first.alias ? copy : undefined) });
      this.#onChange(first.document);
    }
    node.anchor = undefined;
  }
}
