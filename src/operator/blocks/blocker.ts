/** Collects one command's blocks. They are put in force on this host first, and written to signer.yaml second. */
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { stringify } from "yaml";
import { type Failure, toFailure, toFailures } from "../../shared/failure.js";
import type { Facts, Subject } from "../../signer/blocks/facts.js";
import { type Block, decodeBlockId, encodeBlockId, isChannelBlock } from "../../signer/blocks/ids.js";
import { clientIdentity } from "../../signer/blocks/restrictions.js";
import type { Claim } from "../../signer/config/journal.js";
import type { Location } from "../../signer/config/location.js";
import { orderSigners } from "../confirm/control-socket.js";
import { findSigners, type LocalSigners } from "../confirm/find-signers.js";
import { newClaim } from "../edit/notes.js";
import { listName, type NamedBlock } from "./lists.js";
import { newCertificatesId, newNamedId } from "./new-ids.js";
import { storeBlocks } from "./store.js";
import { lookUp, SIGNER_TIMEOUT_MS } from "./views.js";

/** What became of a command's blocks. */
export interface Blocking {
  ids: string[];
  /** Why signer.yaml does not hold all of them. */
  yamlFailures: Failure[];
  /** What to add to signer.yaml by hand in that case. */
  yamlLines: string[];
  /** Why a signer that starts later on this host may not remember them. */
  blockFileFailure: Failure | undefined;
}

/** The same for all blocks of one client, or of one channel. */
const entryKey = ({ id, name }: NamedBlock): string =>
  `${isChannelBlock(decodeBlockId(id)) ? "channel" : "client"} ${name}`;

export class Blocker {
  readonly #location: Location;
  readonly #signers: LocalSigners;
  readonly #claim: Claim | undefined;
  readonly #now = Date.now();
  /** By ID. */
  readonly #added = new Map<string, Block & NamedBlock>();
  /** What this host had open before. */
  #earlier: NamedBlock[] = [];
  #hasNewBlocks = false;
  #blockFileFailure: Failure | undefined;

  private constructor(location: Location, signers: LocalSigners) {
    this.#location = location;
    this.#signers = signers;
    this.#claim = location.author && newClaim(location.author);
  }

  static async create(location: Location): Promise<Blocker> {
    return new Blocker(location, await findSigners(location));
  }

  get blocks(): (Block & NamedBlock)[] {
    return [...this.#added.values()];
  }

  /** What the running signer knows of the subject, and then what signer.yaml says. */
  async *views(subject: Subject): AsyncGenerator<Facts> {
    for await (const view of lookUp(this.#location.config, this.#signers, subject)) {
      this.#earlier = this.#earlier.concat(view.remembered);
      yield view;
    }
  }

  #add(id: string, name: string | undefined): void {
    if (!this.#added.has(id)) this.#hasNewBlocks = true;
    this.#added.set(id, { ...decodeBlockId(id), name });
  }

  #has(kind: Block["kind"], subject: string): boolean {
    return this.blocks.some((block) => block.kind === kind && block.subject === subject);
  }

  /** Blocks the identity, and all that the built-in CA has issued for it so far. */
  addClient(name: string, { identity, open }: Facts): void {
    if (!identity) return;
    // Without this command's own blocks, so that a second view of the identity gives the same IDs.
    const earlierIds = open.filter((id) => !this.#added.has(id));
    const certificates = decodeBlockId(newCertificatesId(clientIdentity(identity), earlierIds, this.#now));
    this.#add(encodeBlockId({ ...certificates, kind: "client" }), name);
    this.#add(certificates.id, name);
  }

  /** A key's ID is its hash, unless a block with that ID has ended. An older file would then end this one too. */
  addKey(name: string | undefined, key: string, endedIds: string[]): void {
    const hasEnded = endedIds.includes(key);
    // An earlier view may not have known of that end.
    if (hasEnded) this.#added.delete(key);
    if (!this.#has("key", key)) this.#add(hasEnded ? newNamedId("key", key) : key, name);
  }

  addChannel(name: string, kind: "channel" | "webhooks", channelId: string): void {
    if (!this.#has(kind, channelId)) this.#add(newNamedId(kind, channelId), name);
  }

  /** Orders the running signer to take the blocks. If none answers, it stores them for the next one to start. */
  async putInForce(): Promise<void> {
    if (!this.#hasNewBlocks) return;
    this.#hasNewBlocks = false;
    const claim = this.#claim;
    const { user, sudoUser, host, reason, at = new Date(this.#now).toISOString() } = claim ?? {};
    const blocks = this.blocks.map(({ id, name }) => ({ id, name, at, user, sudoUser, host, reason }));
    const isTaken = await orderSigners(this.#signers, { blocks, claim }, performance.now() + SIGNER_TIMEOUT_MS);
    if (isTaken) return;

    const { auditDir } = this.#signers;
    // As on an operator's own computer, whose signer.yaml names a server's folder. No signer will start here.
    if (!auditDir || !existsSync(dirname(auditDir))) return;
    try {
      await storeBlocks(auditDir, blocks);
      this.#blockFileFailure = undefined;
    } catch (error) {
      this.#blockFileFailure = toFailure(error, auditDir);
    }
  }

  /** With the earlier blocks of the same client or channel, so that running a command again repairs signer.yaml. */
  blocksToList(): NamedBlock[] {
    const entries = new Set(this.blocks.filter(({ name }) => name).map(entryKey));
    return [...this.#earlier.filter((block) => entries.has(entryKey(block))), ...this.blocks];
  }

  /**
   * Runs the edit of signer.yaml, which returns or throws what it could not save. This never throws, since the blocks
   * may be in force already. `otherFields` are what the edit writes besides the lists.
   */
  async save(otherFields: object, edit: (location: Location) => Promise<Failure[]>): Promise<Blocking> {
    const author = this.#claim && { ...this.#claim, blocks: [...this.#added.keys()] };
    const yamlFailures = await edit({ ...this.#location, author }).catch(toFailures);
    const lists: Record<string, Set<string>> = {};
    for (const { id } of this.blocksToList()) {
      const list = listName(id);
      lists[list] = (lists[list] ?? new Set()).add(id);
    }
    const yaml = stringify({ ...otherFields, ...lists }, { aliasDuplicateObjects: false });
    return {
      ids: [...this.#added.keys()],
      yamlFailures,
      yamlLines: yaml.trimEnd().split("\n"),
      blockFileFailure: this.#blockFileFailure,
    };
  }
}
