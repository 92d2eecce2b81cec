/** A command's change to signer.yaml and the files beside it. It may add no problem; one elsewhere does not block it. */
import { existsSync, statSync } from "node:fs";
import { dirname, sep } from "node:path";
import type { Access } from "../../shared/files/access.js";
import { Sources } from "../../shared/files/sources.js";
import type { Problem } from "../../signer/config/findings.js";
import type { ChannelKeys } from "../../signer/config/load/channel.js";
import { loadFiles } from "../../signer/config/load/files.js";
import { findSealFile, type Location, pathFrom } from "../../signer/config/location.js";
import type { ChannelSettings, ClientSettings, PartialSettings, Settings } from "../../signer/config/schema.js";
import { parseSettings } from "../../signer/config/settings.js";
import type { Path } from "../../signer/config/yaml/values.js";
import { Keyring } from "../seal/keyring.js";
import { Seal } from "../seal/seal.js";
import { existing, type Kind, requireNewName } from "./names.js";
import { refuseNewProblems } from "./problems.js";
import { rewriteConfig, withConfigLock } from "./save.js";
import type { Transaction } from "./transaction.js";
import type { YamlEditor } from "./yaml-editor.js";

/** A text and its files, as a signer would find them. */
interface Inspection {
  settings: PartialSettings;
  /** Empty for an edit that reads no files. */
  channels: ReadonlyMap<string, ChannelKeys>;
  /** Of the text itself. */
  mistakes: Problem[];
  /** Of the text and of the files. */
  problems: Problem[];
}

async function inspect(location: Location, text: string, sources: Sources | undefined): Promise<Inspection> {
  const { settings, findings } = await parseSettings(text, location.config);
  const mistakes = [...findings.problems];
  const files = sources && (await loadFiles(location, settings, { findings, sources }));
  return { settings, channels: files?.channels ?? new Map(), mistakes, problems: findings.problems };
}

export class Edit {
  /** As they were before this edit, without any part that has a mistake. */
  readonly settings: PartialSettings;
  readonly location: Location;
  readonly yaml: YamlEditor;
  readonly files: Transaction;
  readonly keyring: Keyring;
  /** What the user should be told once the edit is saved. */
  readonly remarks: string[] = [];
  readonly #before: Inspection;

  constructor(location: Location, before: Inspection, yaml: YamlEditor, files: Transaction, sources: Sources) {
    this.location = location;
    this.settings = before.settings;
    this.yaml = yaml;
    this.files = files;
    this.keyring = new Keyring(sources, findSealFile(location, before.settings));
    this.#before = before;
  }

  at(path: string): string {
    return pathFrom(this.location, path);
  }

  /** Throws the mistakes in a part of the text that this edit depends on. */
  requireSound(path: Path): void {
    const isAbove = (mistake: Problem): boolean =>
      mistake.path.length > 0 && mistake.path.every((part, index) => part === path[index]);
    const mistakes = this.#before.mistakes.filter((mistake) => mistake.isUnder(path) || isAbove(mistake));
    if (mistakes.length > 0) throw new AggregateError(mistakes);
  }

  tls(): Settings["tls"] {
    this.requireSound(["tls"]);
    if (!this.settings.tls) throw new AggregateError(this.#before.mistakes);
    return this.settings.tls;
  }

  client(name: string): ClientSettings {
    this.requireSound(["clients", name]);
    return existing("client", this.settings.clients, name);
  }

  channelSettings(name: string): ChannelSettings {
    this.requireSound(["channels", name]);
    return existing("channel", this.settings.channels, name);
  }

  channel(name: string): ChannelKeys {
    this.requireSound(["channels", name]);
    return existing("channel", this.#before.channels, name);
  }

  /** Why a channel's key did not load. */
  keyFailure(channel: string): AggregateError {
    const isCause = (problem: Problem): boolean => problem.isUnder(["channels", channel]) || problem.isUnder(["seal"]);
    const causes = this.#before.problems.filter(isCause);
    return new AggregateError(causes.length > 0 ? causes : this.#before.problems);
  }

  requireNew(kind: Kind, name: string): void {
    this.requireSound([`${kind}s`, name]);
    requireNewName(kind, this.settings[`${kind}s`], name);
  }

  /** Checks the text as it stands so far, and gives its settings. */
  async validate(): Promise<PartialSettings> {
    const { settings, findings } = await parseSettings(this.yaml.text(), this.location.config);
    refuseNewProblems(this.#before.mistakes, findings.problems);
    return settings;
  }

  /** Creates a file under the first free name that `name(1)`, `name(2)`... give, and returns that name. */
  create(name: (index: number) => string, content: string, kind: "secret" | "public"): string {
    let index = 1;
    while (existsSync(this.at(name(index)))) index++;
    const path = this.at(name(index));
    this.files.create(path, content, this.#chooseAccess(path, kind));
    return name(index);
  }

  /** A hand-written configuration gets a seal key when something first needs sealing. */
  seal(): Seal {
    this.requireSound(["seal"]);
    if (findSealFile(this.location, this.settings)) return this.keyring.seal();
    const seal = Seal.generate();
    const file = this.create((index) => (index === 1 ? "seal.key" : `seal-${index}.key`), seal.serialize(), "secret");
    this.yaml.set(["seal"], file);
    this.remarks.push(`Made the seal key ${this.at(file)}. Back it up: nothing sealed opens without it.`);
    return seal;
  }

  /** A new file follows one of its kind that the signer reads already: one beside it, if there is one. */
  #chooseAccess(path: string, kind: "secret" | "public"): Access {
    const { tls, audit, channels } = this.settings;
    const ofChannels = [...channels.values()].flatMap(({ keys, secretFile }) => [
      ...keys.map(({ file }) => file),
      secretFile,
    ]);
    const named = kind === "public" ? [tls?.cert] : [...ofChannels, audit?.checkpointKey, tls?.key];
    const models = named
      .filter((file) => file !== undefined)
      .map((file) => this.at(file))
      .filter((file) => existsSync(file));
    const like =
      models.find((file) => dirname(file) === dirname(path)) ??
      models.find((file) => file.startsWith(this.at(".") + sep));
    if (like) return { like };
    const { config } = this.location;
    if (kind === "public") return { like: config };
    // Its group may read the configuration and others may not, so the service reads through that group.
    const isForGroup = (statSync(config).mode & 0o044) === 0o040;
    return { like: config, mode: isForGroup ? 0o640 : 0o600 };
  }
}

type Change<T> = (edit: Edit) => Promise<T>;

function runEdit<T>(location: Location, change: Change<T>, readsFiles: boolean): Promise<T & { remarks: string[] }> {
  return withConfigLock(location, () =>
    rewriteConfig(location, async (yaml, text, files) => {
      const sources = new Sources({ keepsLastGood: false });
      const before = await inspect(location, text, readsFiles ? sources : undefined);
      const edit = new Edit(location, before, yaml, files, sources);
      const result = await change(edit);
      const after = await inspect(location, yaml.text(), readsFiles ? sources : undefined);
      refuseNewProblems(before.problems, after.problems);
      return { ...result, remarks: edit.remarks };
    }),
  );
}

export function editConfig<T>(location: Location, change: Change<T>): Promise<T & { remarks: string[] }> {
  return runEdit(location, change, true);
}

/** For a change that names no new file, and so needs no key to be opened. */
export function editSettings<T>(location: Location, change: Change<T>): Promise<T> {
  return runEdit(location, change, false);
}
