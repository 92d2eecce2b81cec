/** One command's blocks. They are put in force on this host first, and written to signer.yaml second. */
import { hash } from "node:crypto";
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { stringify } from "yaml";
import { Failure, orUndefined, toFailure, toFailures } from "../../shared/failure.js";
import { type Facts, factsOf, type Subject } from "../../signer/blocks/facts.js";
import { addBlocks, readBlocks } from "../../signer/blocks/file.js";
import { blockOf, clientIdOf, isForChannel, newCertificatesId, newNamedId } from "../../signer/blocks/ids.js";
import { openBlocks } from "../../signer/blocks/narrowing.js";
import { entriesOf, fieldOf } from "../../signer/blocks/read-restrictions.js";
import { identityOf } from "../../signer/blocks/restrictions.js";
import type { Claim } from "../../signer/config/journal.js";
import type { Location } from "../../signer/config/location.js";
import { FIELDS } from "../../signer/config/schema.js";
import { parseSettings, readConfigText } from "../../signer/config/settings.js";
import { valueAt } from "../../signer/config/yaml/values.js";
import { readUsage } from "../../signer/ops/in-use.js";
import { askSigners, orderSigners, type Whereabouts, whereaboutsOf } from "../confirm/local-signer.js";
import { claimOf } from "../edit/notes.js";
import type { YamlEditor } from "../edit/yaml-editor.js";
import { type Lists, listBlocks, listOf, type NamedBlock } from "./lists.js";

/** For each step that waits for the signer. A frozen one must not hold up the edit for long. */
const PATIENCE_MS = 2000;

export interface Blocking {
  ids: string[];
  /** Why signer.yaml does not hold all of it. */
  unsaved: Failure[];
  /** What to add to signer.yaml by hand then. */
  lines: string[];
  /** Why a signer that starts later on this host may not remember it. */
  unstored: Failure | undefined;
}

export class Blocker {
  readonly #location: Location;
  readonly #where: Whereabouts;
  readonly #claim: Claim | undefined;
  readonly #now = Date.now();
  readonly #own = new Map<string, NamedBlock>();
  /** What this host had open before. */
  readonly #earlier: NamedBlock[] = [];
  #imposed = "";
  #unstored: Failure | undefined;

  private constructor(location: Location, where: Whereabouts) {
    this.#location = location;
    this.#where = where;
    this.#claim = location.author && claimOf(location.author);
  }

  static async at(location: Location): Promise<Blocker> {
    return new Blocker(location, await whereaboutsOf(location));
  }

  get ids(): string[] {
    return [...this.#own.keys()];
  }

  /**
   * What the running signer knows, and then what signer.yaml says, unless that is the same. A name can stand for
   * another bot in each of the two, and then both are blocked.
   */
  async *facts(subject: Subject): AsyncGenerator<Facts> {
    const outcomes = await askSigners(this.#where, { subject }, performance.now() + PATIENCE_MS);
    const answers = outcomes.flatMap((each) =>
      each instanceof Failure || !each.facts ? [] : { ...each, facts: each.facts },
    );
    for (const { facts, status } of answers) {
      for (const block of status.blocks ?? []) this.#earlier.push(block);
      yield facts;
    }
    let text: string;
    try {
      text = readConfigText(this.#location.config);
    } catch (error) {
      if (answers.length > 0) return;
      const { message, hint } = toFailure(error);
      throw new Failure(
        `nothing was blocked, since no signer answers and ${message}`,
        `Check --config or LINE_SIGNER_CONFIG. ${hint}`,
      );
    }
    const sha256 = hash("sha256", text);
    if (!answers.some(({ status: { config } }) => config.valid && config.sha256 === sha256))
      yield this.#factsIn(text, subject);
  }

  async #factsIn(text: string, subject: Subject): Promise<Facts> {
    const { settings, yaml } = await parseSettings(text, this.#location.config);
    const { auditDir } = this.#where;
    const { open = [], endedKeys = [] } = (auditDir && orUndefined(() => readBlocks(auditDir))) || {};
    for (const block of open) this.#earlier.push(block);
    const usage = auditDir ? readUsage(auditDir) : new Map();
    const facts = factsOf(settings, subject, {
      usage,
      open: openBlocks(
        settings,
        open.map(({ id }) => id),
      ),
      endedKeys,
    });
    // The settings lack each entry that has a grave mistake.
    const entriesIn = (section: string): [string, unknown][] => [
      ...entriesOf(valueAt(yaml.value, [section])),
      ...yaml.broken.flatMap(({ path }): [string, unknown][] =>
        path[0] === section && path[1] ? [[path[1], {}]] : [],
      ),
    ];
    const clients = new Map(entriesIn("clients"));
    return {
      ...facts,
      identity: fieldOf(clients.get(subject.client ?? ""), "identity", FIELDS.client.identity),
      clients: [...clients.keys()],
      channels: entriesIn("channels").map(([name, entry]) => ({ name, id: fieldOf(entry, "id", FIELDS.channel.id) })),
    };
  }

  /** Blocks the identity, and all that the built-in CA has issued for it so far. */
  addClient(name: string, { identity, open }: Facts): void {
    if (!identity) return;
    const others = open.filter((id) => !this.#own.has(id));
    const id = newCertificatesId(identityOf(identity), others, this.#now);
    for (const each of [clientIdOf(id), id]) this.#own.set(each, { id: each, name });
  }

  addKey(name: string | undefined, key: string, ended: string[]): void {
    if (ended.includes(key)) this.#own.delete(key);
    if (this.ids.some((id) => blockOf(id).subject === key)) return;
    const id = ended.includes(key) ? newNamedId("key", key) : key;
    this.#own.set(id, { id, name });
  }

  addChannel(name: string, kind: "channel" | "webhooks", channelId: string): void {
    if (this.ids.some((id) => id.startsWith(`${kind}-${channelId}-`))) return;
    const id = newNamedId(kind, channelId);
    this.#own.set(id, { id, name });
  }

  /** Puts what was added in force: in the running signer, or else in the file that the next one starts from. */
  async impose(): Promise<void> {
    if (this.ids.join() === this.#imposed) return;
    const { user, sudoUser, host, reason, at = new Date(this.#now).toISOString() } = this.#claim ?? {};
    const blocks = [...this.#own.values()].map((block) => ({ ...block, at, user, sudoUser, host, reason }));
    const order = { blocks, claim: this.#claim };
    this.#imposed = this.ids.join();
    const { auditDir } = this.#where;
    if (await orderSigners(this.#where, order, performance.now() + PATIENCE_MS)) return;
    // As on an operator's own computer, whose signer.yaml names a server's folder. No signer will start here.
    if (!auditDir || !existsSync(dirname(auditDir))) return;
    try {
      await addBlocks(auditDir, blocks);
      this.#unstored = undefined;
    } catch (error) {
      this.#unstored = toFailure(error, auditDir);
    }
  }

  /** With the earlier blocks of the same client or channel, so that running a command again repairs the file. */
  #toList(): NamedBlock[] {
    const holderOf = (block: NamedBlock): string => `${isForChannel(blockOf(block.id))} ${block.name}`;
    const own = [...this.#own.values()];
    const holders = new Set(own.filter(({ name }) => name).map(holderOf));
    return [...this.#earlier.filter((block) => holders.has(holderOf(block))), ...own];
  }

  list(yaml: YamlEditor, lists: Lists): void {
    listBlocks(yaml, lists, this.#toList());
  }

  /** `edit` gives or throws what it could not save. `entries` are the changes that it makes besides the lists. */
  async save(entries: object, edit: (location: Location) => Promise<Failure[]>): Promise<Blocking> {
    const author = this.#claim && { ...this.#claim, blocks: this.ids };
    const unsaved = await edit({ ...this.#location, author }).catch(toFailures);
    const lists: Partial<Lists> = {};
    for (const id of new Set(this.#toList().map((block) => block.id)))
      lists[listOf(id)] = [...(lists[listOf(id)] ?? []), id];
    const lines = stringify({ ...entries, ...lists }, { aliasDuplicateObjects: false })
      .trimEnd()
      .split("\n");
    return { ids: this.ids, unsaved, lines, unstored: this.#unstored };
  }
}
