/** The running signer's memory of the open blocks. A block is in force at once, and is saved and recorded after that. */
import { existsSync } from "node:fs";
import { access } from "node:fs/promises";
import { Failure, toFailure } from "../../shared/failure.js";
import type { Loaded } from "../config/load/snapshot.js";
import type { AuditWriter } from "../log/writer.js";
import { type BlockRecord, type BlockState, blockFilePath, readBlocks, reserveSpace, writeBlocks } from "./file.js";
import { decodeBlockId, isChannelBlock } from "./ids.js";
import { activeBlockIds, impliedBlocks, movedBlocks, nameFinder } from "./narrowing.js";

/** The fields by which `audit search` finds a block's records. */
function auditFields({ id, name }: BlockRecord): { id: string; kind: string; client?: string; channel?: string } {
  const block = decodeBlockId(id);
  return { id, kind: block.kind, [isChannelBlock(block) ? "channel" : "client"]: name };
}

export class BlockKeeper {
  readonly #folder: string;
  readonly #audit: AuditWriter;
  readonly #open: Map<string, BlockRecord>;
  readonly #endedKeys: Set<string>;
  /** Given to the audit log, and not yet known to be on its disk. */
  readonly #beingRecorded = new Set<BlockRecord>();
  /** Counts the changes in memory. The file is up to date while `#savedRevision` is the same. */
  #revision = 0;
  #savedRevision = 0;
  #lastSave: Promise<void>;
  #isSaveWaiting = false;
  /** Why the last write failed, if it did. */
  failure: Failure | undefined;

  /** The caller holds the folder's lock. Throws if the stored blocks cannot be read. */
  constructor(folder: string, audit: AuditWriter) {
    const state = readBlocks(folder);
    this.#folder = folder;
    this.#audit = audit;
    this.#open = new Map(state.open.map((record) => [record.id, record]));
    this.#endedKeys = new Set(state.endedKeys);
    this.#lastSave = existsSync(blockFilePath(folder)) ? reserveSpace(folder, state) : Promise.resolve();
  }

  get ids(): string[] {
    return [...this.#open.keys()];
  }

  get state(): BlockState {
    return { open: [...this.#open.values()], endedKeys: [...this.#endedKeys] };
  }

  get isSaved(): boolean {
    return this.#savedRevision === this.#revision;
  }

  /** Opens the blocks that signer.yaml holds, and ends those in its `unblocked`. A block that it omits stays open. */
  takeUp({ written, journal }: Loaded, now: number): void {
    for (const id of written.unblocked) this.#end(id);

    const isOpen = (id: string): boolean => this.#open.has(id);
    const unlisted = [...impliedBlocks(written, isOpen), ...movedBlocks(written, this.#open.values())];
    const newIds = activeBlockIds(written, unlisted).filter((id) => !isOpen(id));
    // A command's note in signer.yaml tells a replica who made a block, and why.
    const notes = new Map(journal.notes.flatMap((note) => (note.blocks ?? []).map((id) => [id, note] as const)));
    const findName = nameFinder(written);
    const records = newIds.map((id) => {
      const { at = new Date(now).toISOString(), user, sudoUser, host, reason } = notes.get(id) ?? {};
      return { id, name: findName(decodeBlockId(id)), at, user, sudoUser, host, reason };
    });
    this.begin(records);
    void this.save();
  }

  /** Opens these blocks. It records them, and also those that a command stored while no signer ran. */
  begin(records: BlockRecord[]): void {
    for (const record of records) {
      if (this.#open.has(record.id)) continue;
      this.#open.set(record.id, { ...record, isUnrecorded: true });
      this.#revision++;
    }
    for (const record of this.#open.values()) {
      if (!record.isUnrecorded || this.#beingRecorded.has(record)) continue;
      const { at, user, sudoUser, host, reason } = record;
      this.#audit.note({ event: "block.began", ...auditFields(record), at, user, sudoUser, host, reason });
      this.#beingRecorded.add(record);
    }
  }

  #end(id: string): void {
    const isKeyHash = decodeBlockId(id).stamp === undefined;
    if (isKeyHash && !this.#endedKeys.has(id)) {
      this.#endedKeys.add(id);
      this.#revision++;
    }
    const record = this.#open.get(id);
    if (!record) return;
    this.#open.delete(id);
    this.#revision++;
    this.#audit.note({ event: "block.ended", ...auditFields(record) });
  }

  /** Never rejects. Call it each second: it also tries a failed write again, and puts back a file that was deleted. */
  save(): Promise<void> {
    // One runs and one waits, so that a hung disk cannot take up every I/O thread.
    if (this.#isSaveWaiting) return this.#lastSave;
    this.#isSaveWaiting = true;
    this.#lastSave = this.#lastSave.then(async () => {
      this.#isSaveWaiting = false;
      await this.#writeChanges();
      await this.#markRecorded();
    });
    return this.#lastSave;
  }

  async #writeChanges(): Promise<void> {
    const file = blockFilePath(this.#folder);
    // A deleted file counts as a change.
    await access(file).catch(() => this.#revision++);
    if (this.isSaved) return;
    const revision = this.#revision;
    try {
      // Without its lock, the folder may be another signer's.
      const holdsFolder = await this.#audit.holdsFolder();
      if (!holdsFolder) throw new Failure(`${this.#folder} is gone or locked`, "Check the folder.");
      await writeBlocks(this.#folder, this.state);
      this.#savedRevision = revision;
      this.failure = undefined;
    } catch (error) {
      this.failure = this.#open.size > 0 ? toFailure(error, file) : undefined;
    }
  }

  /** Once the audit log has a block's beginning on its disk, no later start needs to record it. */
  async #markRecorded(): Promise<void> {
    const records = [...this.#beingRecorded];
    if (records.length === 0 || this.#audit.fault) return;
    if (!(await this.#audit.record("checkpoint"))) return;
    for (const record of records) {
      record.isUnrecorded = undefined;
      this.#beingRecorded.delete(record);
    }
    // If this write fails, the next start records these blocks once more. Nothing is lost, so it is no fault.
    await writeBlocks(this.#folder, this.state).catch(() => {});
  }
}
