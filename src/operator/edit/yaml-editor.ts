/** Edits signer.yaml's text. Only the pieces that change are written anew, and an edit changes no alias's value. */
import { type Document, isCollection, isMap, isNode, isPair, isScalar, isSeq, type Node, visit, YAMLSeq } from "yaml";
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
    () => this.#documentsWithAliases(),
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
    if (!(value instanceof Object)) {
      // The library keeps the comments and the quotes of a scalar whose value it replaces.
      document.setIn(rest, value);
      return;
    }
    const node = document.createNode(value, { flow: Array.isArray(value) });
    keepLayout(node, replaced);
    takeComments(node, replaced);
    for (const field of inline) {
      const child = isCollection(node) && node.get(field);
      if (isCollection(child)) child.flow = true;
    }
    document.setIn(rest, node);
  }

  append(path: Path, value: unknown, comment?: string): void {
    const { document, rest } = this.#open(path);
    const found = this.#aliases.ownChild(findParent(document, rest), rest.at(-1));
    const list = isSeq(found) ? found : new YAMLSeq();
    if (list !== found) {
      // One text alone counts as a list of one.
      if (isEmpty(found)) takeComments(list, found);
      else list.add(found);
      document.setIn(rest, list);
    }
    const item: Node = document.createNode(value);
    if (comment) item.comment = ` ${comment}`;
    if (comment || list.items.length === 0) list.flow = false;
    list.add(item);
  }

  remove(path: Path): void {
    const { document, rest } = this.#open(path);
    this.#aliases.writeOutMerges(findParent(document, rest), rest.at(-1));
    this.#aliases.release(document.getIn(rest, true));
    document.deleteIn(rest);
  }

  /** `items` is the list as it was read. They go one by one, so that the comments on the others stay. */
  removeItems(path: Path, items: string[], unwanted: string[]): void {
    const indexes = [...items.keys()].filter((index) => unwanted.includes(items[index] ?? ""));
    if (indexes.length === items.length && indexes.length > 0) this.set(path, []);
    else for (const index of indexes.reverse()) this.remove([...path, index]);
  }

  text(): string {
    return this.#pieces.map((piece) => piece.lead + this.#writeBody(piece)).join("");
  }

  #writeBody(piece: Piece): string {
    const document = this.#documents.get(piece);
    if (!document || !this.#changed.has(document)) return piece.body;
    if (isMap(document.contents) && document.contents.items.length === 0) return "";
    const lines = document.toString(STYLE).split("\n");
    return lines.map((line) => line && " ".repeat(piece.indent) + line).join("\n");
  }

  #documentsWithAliases(): Document[] {
    const pieces = this.#pieces.filter(({ body }) => /[&*]/.test(body));
    return pieces.map((piece) => this.#parse(piece)).filter((document) => document !== undefined);
  }

  /** Undefined for a piece that is not valid YAML. */
  #parse(piece: Piece): Document | undefined {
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

  /** The piece that holds a path. One that is missing is added, after the others of its kind. */
  #findOrAddPiece([field, name]: Path): Piece {
    const entries = this.#pieces.filter(({ path }) => path.length === 2 && path[0] === field);
    const [firstEntry] = entries;
    const last = this.#pieces.findLast(({ path }) => path[0] === field);
    if (name !== undefined && firstEntry && last?.path.length === 2) {
      const entry = entries.find(({ path }) => path[1] === name);
      return entry ?? this.#addPiece([field, name], firstEntry.indent, this.#pieces.indexOf(last) + 1);
    }
    const topLevel = this.#pieces.find(({ path }) => path.length === 0 || path[0] === field);
    return topLevel ?? this.#addPiece([field], this.#pieces[0]?.indent ?? 0, this.#pieces.length);
  }

  #addPiece(path: unknown[], indent: number, index: number): Piece {
    const piece = { lead: "", body: "", line: 0, indent, path: path.map(String) };
    this.#pieces.splice(index, 0, piece);
    return piece;
  }

  /** The document that holds a path, with each collection on the way present and shared with nothing. */
  #open(path: Path): { document: Document; rest: Path } {
    const piece = this.#findOrAddPiece(path);
    const document = this.#parse(piece);
    const field = path.slice(0, 2).join(".");
    if (!document) {
      throw new Failure(`${field} is not valid YAML, so it cannot be edited`, "Fix it by hand: `check` shows where.");
    }
    this.#changed.add(document);
    document.contents ??= document.createNode({});
    const rest = piece.path.length === 2 ? path.slice(1) : path;
    for (let length = 1; length < rest.length; length++) {
      const prefix = rest.slice(0, length);
      const node = this.#aliases.ownChild(findParent(document, prefix), prefix.at(-1));
      if (isEmpty(node)) document.setIn(prefix, takeComments(document.createNode({}), node));
      else if (!isCollection(node)) throw new Failure(`${field} is not a mapping`, "Fix it by hand: see `check`.");
      // An empty collection is opened up, so that it grows line by line.
      else if (node.items.length === 0 && isMap(node)) node.flow = false;
    }
    return { document, rest };
  }
}

/** A list's item, or a field's key. */
const labelNode = (item: unknown): unknown => (isPair(item) ? item.key : item);

const labelText = (item: unknown): string => String(labelNode(item)).toLowerCase();

function copyComments(to: unknown, from: unknown): void {
  if (!isNode(to) || !isNode(from)) return;
  to.comment = from.comment;
  to.commentBefore = from.commentBefore;
}

/** Gives a new list or mapping the style of the old one, and each entry that stays its comments. */
function keepLayout(node: unknown, old: unknown): void {
  if (!isCollection(node) || !isCollection(old) || isMap(node) !== isMap(old) || old.items.length === 0) return;
  node.flow = old.flow === true || node.items.length === 0;
  for (const item of node.items) {
    const former = old.items.find((each) => labelText(each) === labelText(item));
    copyComments(labelNode(item), labelNode(former));
    if (!isPair(item) || !isPair(former)) continue;
    keepLayout(item.value, former.value);
    copyComments(item.value, former.value);
  }
}

function findParent(document: Document, path: Path): unknown {
  return path.length === 1 ? document.contents : document.getIn(path.slice(0, -1), true);
}

function isEmpty(node: unknown): boolean {
  return !isNode(node) || (isScalar(node) && node.value === null);
}
