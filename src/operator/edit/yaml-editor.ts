/** Edits signer.yaml's text. Only the pieces that change are written anew, and an edit changes no alias's value. */
import { type Document, isCollection, isMap, isNode, isPair, isScalar, isSeq, type Node, visit } from "yaml";
import { Failure } from "../../shared/failure.js";
import { outline, type Piece } from "../../signer/config/yaml/outline.js";
import { removeMergeTags, toDocument } from "../../signer/config/yaml/syntax.js";
import type { Path } from "../../signer/config/yaml/values.js";
import { Aliases, takeComments } from "./aliases.js";

const STYLE = { lineWidth: 0, flowCollectionPadding: false, verifyAliasOrder: false };

export class YamlEditor {
  readonly #pieces: Piece[];
  readonly #documents = new Map<Piece, Document>();
  readonly #changed = new Set<Document>();
  readonly #aliases = new Aliases(
    () => this.#pieces.flatMap((piece) => (/[&*]/.test(piece.body) && this.#documentOf(piece)) || []),
    (document) => this.#changed.add(document),
  );

  constructor(text: string) {
    this.#pieces = outline(text === "" || text.endsWith("\n") ? text : `${text}\n`);
  }

  /** A list is written on one line, and so is each field of `value` that `inline` names. */
  set(path: Path, value: unknown, inline: string[] = []): void {
    const { document, rest } = this.#open(path);
    const replaced = document.getIn(rest, true);
    this.#aliases.release(replaced);
    const node =
      value instanceof Object
        ? takeComments(keepInner(document.createNode(value, { flow: Array.isArray(value) }), replaced), replaced)
        : value;
    for (const field of inline) {
      const child = isCollection(node) && node.get(field);
      if (isCollection(child)) child.flow = true;
    }
    document.setIn(rest, node);
  }

  append(path: Path, value: unknown, comment?: string): void {
    const { document, rest } = this.#open(path);
    const found = this.#aliases.ownChild(parentOf(document, rest), rest.at(-1));
    const list = isSeq(found) ? found : document.createNode(isEmpty(found) ? [] : [found]);
    if (list !== found) document.setIn(rest, list);
    if (list !== found && isEmpty(found)) takeComments(list, found);
    if (!isSeq(list)) return;
    const item: Node = document.createNode(value);
    if (comment) item.comment = ` ${comment}`;
    if (comment || list.items.length === 0) list.flow = false;
    list.add(item);
  }

  remove(path: Path): void {
    const { document, rest } = this.#open(path);
    this.#aliases.writeOutMerges(parentOf(document, rest), rest.at(-1));
    this.#aliases.release(document.getIn(rest, true));
    document.deleteIn(rest);
  }

  /** `items` is the list as it was read. They go one by one, so that the comments on the others stay. */
  removeItems(path: Path, items: string[], unwanted: string[]): void {
    const indexes = items.flatMap((item, index) => (unwanted.includes(item) ? [index] : []));
    if (indexes.length === items.length && indexes.length > 0) this.set(path, []);
    else for (const index of indexes.reverse()) this.remove([...path, index]);
  }

  text(): string {
    return this.#pieces.map((piece) => piece.lead + this.#bodyOf(piece)).join("");
  }

  #bodyOf(piece: Piece): string {
    const document = this.#documents.get(piece);
    if (!document || !this.#changed.has(document)) return piece.body;
    if (isMap(document.contents) && document.contents.items.length === 0) return "";
    const lines = document.toString(STYLE).split("\n");
    return lines.map((line) => line && " ".repeat(piece.indent) + line).join("\n");
  }

  /** Undefined for a piece that is not valid YAML. */
  #documentOf(piece: Piece): Document | undefined {
    if (this.#documents.has(piece)) return this.#documents.get(piece);
    const document = toDocument(removeMergeTags(piece.body));
    if (!document || document.errors.length > 0) return undefined;
    // Otherwise `cn: 0042` would be saved as `cn: 42`.
    visit(document, {
      Scalar(_, node) {
        if (typeof node.value === "number" && String(node.value) !== node.source) node.value = node.source;
      },
    });
    this.#documents.set(piece, document);
    return document;
  }

  /** The piece that holds a path, or a new one in the right place. */
  #pieceFor([field, name]: Path): Piece {
    const last = this.#pieces.findLast(({ path }) => path[0] === field);
    const hasEntries = last?.path.length === 2 && name !== undefined;
    const found = hasEntries
      ? this.#pieces.find(({ path }) => path[1] === name && path[0] === field)
      : this.#pieces.find(({ path }) => path.length === 0 || path[0] === field);
    if (found) return found;
    const sibling = this.#pieces.find(({ path }) => !hasEntries || (path.length === 2 && path[0] === field));
    const path = (hasEntries ? [field, name] : [field]).map(String);
    const added = { lead: "", body: "", line: 0, indent: sibling?.indent ?? 0, path };
    this.#pieces.splice(hasEntries ? this.#pieces.indexOf(last) + 1 : this.#pieces.length, 0, added);
    return added;
  }

  /** The document that holds a path, with each collection on the way present and shared with nothing. */
  #open(path: Path): { document: Document; rest: Path } {
    const piece = this.#pieceFor(path);
    const document = this.#documentOf(piece);
    const field = path.slice(0, 2).join(".");
    if (!document) {
      throw new Failure(`${field} is not valid YAML, so it cannot be edited`, "Fix it by hand: `check` shows where.");
    }
    this.#changed.add(document);
    document.contents ??= document.createNode({});
    const rest = piece.path.length === 2 ? path.slice(1) : path;
    for (let length = 1; length < rest.length; length++) {
      const way = rest.slice(0, length);
      const node = this.#aliases.ownChild(parentOf(document, way), way.at(-1));
      if (isEmpty(node)) document.setIn(way, takeComments(document.createNode({}), node));
      else if (!isCollection(node)) throw new Failure(`${field} is not a mapping`, "Fix it by hand: see `check`.");
      // An empty collection is opened up, so that it grows line by line.
      else if (node.items.length === 0 && isMap(node)) node.flow = false;
    }
    return { document, rest };
  }
}

/** Gives a new list or mapping the style of the old one, and each entry that stays its comments. */
function keepInner<T>(node: T, old: unknown): T {
  if (!isCollection(node) || !isCollection(old) || isMap(node) !== isMap(old) || old.items.length === 0) return node;
  node.flow = old.flow === true || node.items.length === 0;
  const headOf = (item: unknown): unknown => (isPair(item) ? item.key : item);
  const isSame = (a: unknown, b: unknown): boolean =>
    String(headOf(a)).toLowerCase() === String(headOf(b)).toLowerCase();
  const copyComments = (to: unknown, from: unknown): void => {
    if (isNode(to) && isNode(from)) Object.assign(to, { comment: from.comment, commentBefore: from.commentBefore });
  };
  for (const item of node.items) {
    const former = old.items.find((each) => isSame(each, item));
    copyComments(headOf(item), headOf(former));
    if (isPair(item) && isPair(former)) copyComments(keepInner(item.value, former.value), former.value);
  }
  return node;
}

function parentOf(document: Document, path: Path): unknown {
  return path.length === 1 ? document.contents : document.getIn(path.slice(0, -1), true);
}

function isEmpty(node: unknown): boolean {
  return !isNode(node) || (isScalar(node) && node.value === null);
}
