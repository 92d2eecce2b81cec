/** Parts a YAML node from its aliases and merge keys before it is edited, so that the edit changes nothing else. */
import { type Alias, type Document, isAlias, isCollection, isMap, isNode, isSeq, type Node, visit } from "yaml";
import { Failure } from "../../shared/failure.js";

function copyWithoutAnchors(node: Node): Node {
  const copy = node.clone() as Node;
  visit(copy, { Node: (_, each) => void Reflect.deleteProperty(each, "anchor") });
  return copy;
}

/** Gives a node the comments of the one whose place it takes. */
export function takeComments<T>(node: T, replaced: unknown): T {
  if (!isNode(node) || !isNode(replaced)) return node;
  const comments = [replaced.commentBefore, replaced.comment].filter(Boolean).join("\n");
  if (comments)
    node[isCollection(node) && !(node.flow && isCollection(replaced)) ? "commentBefore" : "comment"] = comments;
  return node;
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

  /** Calls `use` for each alias with its anchor's node, until `use` gives true or a node to put in its place. */
  #findAlias(use: (alias: Alias, target: Node | undefined) => Node | boolean): void {
    const anchors = new Map<string, Node>();
    let isDone = false;
    for (const document of this.#documents()) {
      visit(document, {
        Node: (_, node, ancestors) => {
          if (isDone) return visit.BREAK;
          if (node.anchor) anchors.set(node.anchor, node);
          if (!isAlias(node)) return undefined;
          const target = anchors.get(node.source);
          const outcome = use(node, target && ancestors.includes(target) ? undefined : target);
          isDone = outcome !== false;
          if (!isNode(outcome)) return undefined;
          this.#onChange(document);
          return outcome;
        },
      });
      if (isDone) return;
    }
  }

  #resolve(node: Node): Node {
    if (!isAlias(node)) return node;
    let found: Node | undefined;
    this.#findAlias((alias, target) => {
      if (alias === node) found = target;
      return alias === node;
    });
    if (found) return found;
    throw new Failure(`the alias *${node.source} names no anchor above it`, "Fix it by hand: `check` shows where.");
  }

  /** The anchor goes to a copy in its first alias's place, so that every alias keeps its value. */
  #moveAnchor(node: Node): void {
    if (!node.anchor) return;
    this.#findAlias((alias, target) => {
      if (target !== node) return false;
      return Object.assign(node.clone() as Node, { comment: alias.comment });
    });
    node.anchor = undefined;
  }
}
