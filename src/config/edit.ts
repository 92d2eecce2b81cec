/** Changes signer.yaml and the files beside it: under a lock, validated first, and all or nothing. */
import { existsSync, realpathSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { type Document, isCollection, isSeq, visit } from "yaml";
import { Failure } from "../failure.js";
import { lockFolder } from "../files/lock.js";
import { decodeExactText, readBytes } from "../files/read.js";
import { Sources } from "../files/sources.js";
import { Transaction } from "../files/transaction.js";
import { SECRET } from "../files/write.js";
import { Keyring } from "../keys/keyring.js";
import { Seal } from "../keys/seal.js";
import { asUnsaved } from "./findings.js";
import { type Location, loadSnapshot, pathFrom, sealFileOf } from "./load.js";
import type { Settings } from "./schema.js";
import { validSettings } from "./settings.js";
import { type Path, toDocument } from "./yaml.js";

const LOCK_PATIENCE_MS = 30_000;

export class Edit {
  /** As they were before this edit. */
  readonly settings: Settings;
  readonly location: Location;
  readonly files: Transaction;
  readonly sources: Sources = new Sources();
  readonly keyring: Keyring;
  /** What the user should be told once the edit is saved. */
  readonly remarks: string[] = [];
  readonly #document: Document;

  constructor(location: Location, settings: Settings, document: Document, files: Transaction) {
    this.location = location;
    this.settings = settings;
    this.files = files;
    this.#document = document;
    // Otherwise `cn: 0042` would be saved as `cn: 42`.
    visit(document, {
      Scalar(_, node) {
        if (typeof node.value === "number" && String(node.value) !== node.source) node.value = node.source;
      },
    });
    this.keyring = new Keyring(this.sources, sealFileOf(location, settings));
  }

  at(path: string): string {
    return pathFrom(this.location, path);
  }

  /** `inline` lists the fields of `value` to write on one line. */
  set(path: Path, value: unknown, inline: string[] = []): void {
    this.#openCollection(path.slice(0, -1), {});
    const node = value instanceof Object ? this.#document.createNode(value) : value;
    for (const field of inline) {
      const child = isCollection(node) && node.get(field);
      if (isCollection(child)) child.flow = true;
    }
    this.#document.setIn(path, node);
  }

  append(path: Path, value: unknown): void {
    this.#openCollection(path, []);
    const list = this.#document.getIn(path);
    if (isSeq(list)) list.add(this.#document.createNode(value));
  }

  remove(path: Path): void {
    if (this.#document.hasIn(path)) this.#document.deleteIn(path);
  }

  text(): string {
    return this.#document.toString({ lineWidth: 0, flowCollectionPadding: false });
  }

  /** Checks the settings as they stand so far. */
  async validate(): Promise<void> {
    await validSettings(this.text(), this.location.config).catch(asUnsaved);
  }

  /** Makes a missing or empty collection one that grows line by line. */
  #openCollection(path: Path, empty: object): void {
    if (path.length === 0) return;
    const node = this.#document.getIn(path);
    if (isCollection(node)) {
      if (node.items.length === 0) node.flow = false;
    } else if (node === undefined || node === null) {
      this.set(path, empty);
    } else {
      throw new Failure(`${path.join(".")} is a YAML alias`, "Write it out in full, so that it can be edited alone.");
    }
  }

  /** Creates a file under the first free name that `name(1)`, `name(2)`... give, and returns that name. */
  create(name: (index: number) => string, content: string, mode: number): string {
    let index = 1;
    while (existsSync(this.at(name(index)))) index++;
    this.files.create(this.at(name(index)), content, mode, statSync(this.location.config));
    return name(index);
  }

  /** A hand-written configuration gets a seal key when something first needs sealing. */
  seal(): Seal {
    if (sealFileOf(this.location, this.settings)) return this.keyring.seal();
    const seal = Seal.generate();
    const file = this.create((index) => (index === 1 ? "seal.key" : `seal-${index}.key`), seal.serialize(), SECRET);
    this.set(["seal"], file);
    this.remarks.push(`Made the seal key ${this.at(file)}. Back it up: nothing sealed opens without it.`);
    return seal;
  }
}

/** Runs `work` while no other command changes the configuration or its files. */
export async function withConfigLock<T>(
  location: Location,
  work: (text: string, crlf: boolean) => Promise<T>,
): Promise<T> {
  const lock = await lockFolder(dirname(realpathSync(location.config)), "config", LOCK_PATIENCE_MS);
  if (!lock)
    throw new Failure(`another command is still editing ${location.config}`, "Try again when it has finished.");
  try {
    const bytes = readBytes(location.config);
    return await work(decodeExactText(bytes, location.config), bytes.includes("\r\n"));
  } finally {
    lock.release();
  }
}

/**
 * Saves the edit only if the signer would load the result. An `urgent` edit needs valid settings alone, so that
 * a revocation does not wait for the seal key.
 */
export function editConfig<T>(
  location: Location,
  change: (edit: Edit) => Promise<T>,
  urgent = false,
): Promise<T & { remarks: string[] }> {
  return withConfigLock(location, (text, crlf) =>
    Transaction.run(async (files) => {
      const edit = new Edit(location, await validSettings(text, location.config), toDocument(text), files);
      const result = await change(edit);
      const edited = edit.text();
      await (urgent ? edit.validate() : loadSnapshot(location, { text: edited, sources: edit.sources }));
      files.replace(location.config, crlf ? edited.replaceAll("\n", "\r\n") : edited);
      return { ...result, remarks: edit.remarks };
    }),
  );
}
