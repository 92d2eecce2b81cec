/** The running signer's memory of the open blocks. A block is in force at once, and is saved and recorded after that. */
import { existsSync } from "node:fs";
import { access } from "node:fs/promises";
import { Failure, toFailure } from "../../shared/failure.js";
import type { Loaded } from "../config/load/snapshot.js";
import type { AuditWriter } from "../log/writer.js";
import { type BlockRecord, type BlockState, blockFileIn, readBlocks, reserveSpace, writeBlocks } from "./file.js";
import { blockOf, isForChannel } from "./ids.js";
import { impliedBlocks, movedBlocks, namesIn, openBlocks } from "./narrowing.js";

export class BlockKeeper {
  readonly #folder: string;
  readonly #audit: AuditWriter;
  readonly #open: Map<string, BlockRecord>;
  readonly #endedKeys: Set<string>;
  /** Given to the audit log, and not yet known to be on its disk. */
  readonly #noted = new Set<BlockRecord>();
  /** Each change counts the first up. The second follows it with each write. */
  #changes = 0;
  #savedChanges = 0;
  #turn: Promise<void>;
  #isQueued = false;
  /** Why the last write failed, if it did. */
  failure: Failure | undefined;

  /** The caller holds the folder's lock. Throws if the stored blocks cannot be read. */
  constructor(folder: string, audit: AuditWriter) {
    const state = readBlocks(folder);
    this.#folder = folder;
    this.#audit = audit;
    this.#open = new Map(state.open.map((record) => [record.id, record]));
    this.#endedKeys = new Set(state.endedKeys);
    this.#turn = existsSync(blockFileIn(folder)) ? reserveSpace(folder, state) : Promise.resolve();
  }

  get ids(): string[] {
    return [...this.#open.keys()];
  }

  get state(): BlockState {
    return { open: [...this.#open.values()], endedKeys: [...this.#endedKeys] };
  }

  get isSaved(): boolean {
    return this.#savedChanges === this.#changes;
  }

  /** Opens the blocks that signer.yaml holds, and ends those in its `unblocked`. Absence ends none. */
  takeUp({ written, journal }: Loaded, now: number): void {
    for (const id of written.unblocked) this.#end(id);
    const implied = [
      ...impliedBlocks(written, (id) => this.#open.has(id)),
      ...movedBlocks(written, this.#open.values()),
    ];
    const fresh = openBlocks(written, implied).filter((id) => !this.#open.has(id));
    const notes = new Map(journal.notes.flatMap((note) => note.blocks?.map((id) => [id, note] as const) ?? []));
    const nameOf = namesIn(written);
    this.begin(
      fresh.map((id) => {
        const { at = new Date(now).toISOString(), user, sudoUser, host, reason } = notes.get(id) ?? {};
        return { id, name: nameOf(blockOf(id)), at, user, sudoUser, host, reason };
      }),
    );
    void this.save();
  }

  begin(records: BlockRecord[]): void {
    for (const record of records) {
      if (this.#open.has(record.id)) continue;
      this.#open.set(record.id, { ...record, isUnrecorded: true });
      this.#changes++;
    }
    // Also those that a command stored while no signer ran.
    for (const record of this.#open.values()) {
      if (!record.isUnrecorded || this.#noted.has(record)) continue;
      const { at, user, sudoUser, host, reason } = record;
      this.#audit.note({ event: "block.began", ...fieldsOf(record), at, user, sudoUser, host, reason });
      this.#noted.add(record);
    }
  }

  #end(id: string): void {
    if (blockOf(id).subject === id && !this.#endedKeys.has(id)) {
      this.#endedKeys.add(id);
      this.#changes++;
    }
    const record = this.#open.get(id);
    if (!record) return;
    this.#open.delete(id);
    this.#changes++;
    this.#audit.note({ event: "block.ended", ...fieldsOf(record) });
  }

  /** Never rejects. Call it each second: it also tries again, and puts back a file that was deleted. */
  save(): Promise<void> {
    // One at a time, and one waiting, so that a hung disk cannot take up every I/O thread.
    if (!this.#isQueued) this.#turn = this.#turn.then(() => this.#saveNow());
    this.#isQueued = true;
    return this.#turn;
  }

  async #saveNow(): Promise<void> {
    this.#isQueued = false;
    const isMissing = await access(blockFileIn(this.#folder)).then(
      () => false,
      () => true,
    );
    if (isMissing && this.isSaved) this.#changes++;
    await this.#write();
    const noted = [...this.#noted];
    if (noted.length === 0 || this.#audit.fault || !(await this.#audit.record("checkpoint"))) return;
    for (const record of noted) {
      record.isUnrecorded = undefined;
      this.#noted.delete(record);
    }
    // If this write fails, the next start records these blocks once more. Nothing is lost, so it is no fault.
    await writeBlocks(this.#folder, this.state).catch(() => {});
  }

  async #write(): Promise<void> {
    if (this.isSaved) return;
    const changes = this.#changes;
    try {
      // Without its lock, the folder may be another signer's.
      if (!(await this.#audit.holdsFolder()))
        throw new Failure(`${this.#folder} is gone or locked`, "Check the folder.");
      await writeBlocks(this.#folder, this.state);
      this.#savedChanges = changes;
      this.failure = undefined;
    } catch (error) {
      this.failure = this.#open.size > 0 ? toFailure(error, blockFileIn(this.#folder)) : undefined;
    }
  }
}

/** With the fields by which `audit search` finds it. */
function fieldsOf({ id, name }: BlockRecord): { id: string; kind: string; client?: string; channel?: string } {
  const block = blockOf(id);
  return { id, kind: block.kind, [isForChannel(block) ? "channel" : "client"]: name };
}
