/**
 * The call log: a second chain, from the audit log's own writer. It opens only once a client has `record`. The audit log
 * notes its head, so that a reader can tell when a call log is cut short, wiped or left out.
 */
import { statfs } from "node:fs/promises";
import { errorCode, toFailure } from "../../shared/failure.js";
import { type Window, WindowCounter } from "../../shared/windows.js";
import { type AuditEvent, type CallEvent, type Counted, IDLE_ANCHOR_MS } from "./format.js";
import { Tally } from "./tally.js";
import { AuditWriter, type WriterOptions } from "./writer.js";

/** Calls stop while less than this is free, or a quarter of a small disk, so that the audit log can go on. */
const RESERVE_BYTES = 256 * 1024 * 1024;
const ANCHOR_MS = 60_000;
const DAY_MS = 86_400_000;
/** About what the chain adds to each event: its number, its time and the hash of the line before. */
const CHAIN_BYTES = 150;

export type RefusedCall = CallEvent & { event: "call.refused" };

export class CallLog {
  readonly #options: WriterOptions;
  readonly #audit: AuditWriter;
  readonly #tally: Tally;
  #writer: AuditWriter | undefined;
  /** The audit log has the head of this run. */
  #isAnchored = false;
  #anchor = { seq: 0, at: 0 };
  #failure: string | undefined;
  /** Bytes that could still be written when the disk was measured, and those that were written since. */
  #room = 0;
  #taken = 0;
  #isFull = false;
  /** The bytes that each client has written, in windows of a day. */
  readonly #written = new WindowCounter();
  /** The clients that are stopped so that the others can go on. */
  readonly stoppedClients: Set<string> = new Set();
  #preparing: Promise<void> | undefined;

  constructor(options: Omit<WriterOptions, "mirror" | "onHealth">, audit: AuditWriter) {
    this.#options = { ...options, holds: "calls", mirror() {}, onHealth() {} };
    this.#audit = audit;
    this.#tally = new Tally(options.now);
  }

  /** Why nothing can be recorded just now, if that is so. */
  get fault(): string | undefined {
    return this.#failure ?? this.#writer?.fault ?? (this.#isFull ? "the disk is almost full" : undefined);
  }

  /** Call it at least every second. */
  tick(isWanted: boolean): void {
    if (isWanted) {
      void this.#prepare();
    } else {
      this.#failure = undefined;
      this.#isFull = false;
      this.stoppedClients.clear();
    }
    this.#writer?.tick();
    const hasMoved = this.#writer?.seq !== this.#anchor.seq;
    const age = Math.abs(this.#options.now() - this.#anchor.at);
    if (this.#isAnchored && age >= (hasMoved ? ANCHOR_MS : IDLE_ANCHOR_MS)) this.#audit.note(this.#nextAnchor());
  }

  /**
   * Whether the client's events can be written now. If other clients share the log, it stops once it has written more
   * today than the disk has room left. So the one that writes most stops first, and leaves half of the room.
   */
  async hasRoom(client: string, isShared: boolean): Promise<boolean> {
    if (!this.#isAnchored) await this.#prepare();
    const left = this.#room - this.#taken;
    this.#isFull ||= left < 0;
    if (this.fault || !this.#isAnchored) return false;
    if (!isShared) this.stoppedClients.clear();
    else if (this.#writtenToday(client).count > left) this.stoppedClients.add(client);
    return !this.stoppedClients.has(client);
  }

  /** True once all are on disk. */
  async record(events: CallEvent[]): Promise<boolean> {
    for (const event of events) this.#countBytes(event);
    const written = await Promise.all(events.map((event) => this.#writer?.record(event)));
    return written.every(Boolean);
  }

  /** Within the same bounds as the signer's own refusals. With a count, it is only counted. */
  refused(event: RefusedCall, count: number | undefined): void {
    const kind: Counted = { event: "call.summary", client: event.client, channel: event.channel, reason: event.reason };
    if (count === undefined && this.#tally.admits(kind)) {
      this.#countBytes(event);
      this.#writer?.note(event);
    } else {
      this.#tally.count(kind, event.address, count);
    }
  }

  #writtenToday(client: string): Window {
    return this.#written.current(client, DAY_MS, performance.now());
  }

  #countBytes(event: CallEvent): void {
    const bytes = JSON.stringify(event).length + CHAIN_BYTES;
    this.#taken += bytes;
    this.#writtenToday(event.client).count += bytes;
  }

  summarise(): void {
    if (this.fault) return;
    for (const summary of this.#tally.summaries()) this.#writer?.note(summary);
  }

  async close(signal: string): Promise<void> {
    if (!this.#writer) return;
    this.summarise();
    this.#writer.note({ event: "server.stopped", signal });
    await this.#writer.close();
    this.#audit.note(this.#nextAnchor());
  }

  #nextAnchor(): AuditEvent {
    const { seq = 0, hash = "" } = this.#writer?.head ?? {};
    this.#anchor = { seq, at: this.#options.now() };
    return { event: "log.calls", lastSeq: seq, head: hash };
  }

  /** One at a time, so that a hung disk cannot take up every I/O thread. */
  #prepare(): Promise<void> {
    this.#preparing ??= this.#openAndMeasure()
      .catch((error) => errorCode(error) ?? toFailure(error).message)
      .then((failure) => {
        this.#failure = failure;
        this.#preparing = undefined;
      });
    return this.#preparing;
  }

  /** Gives what stands in the way. */
  async #openAndMeasure(): Promise<string | undefined> {
    this.#writer ??= await AuditWriter.open(this.#options);
    const takenBefore = this.#taken;
    const { bavail, bsize, blocks } = await statfs(this.#options.folder);
    const reserve = Math.min(RESERVE_BYTES, (blocks * bsize) / 4);
    this.#room = bavail * bsize - reserve;
    this.#taken -= takenBefore;
    // Once calls have stopped, a little room is not enough. They would start and stop again at each measurement.
    this.#isFull = this.#room < (this.#isFull ? reserve / 4 : 0);
    for (const client of this.stoppedClients) {
      if (this.#room > this.#writtenToday(client).count * 1.25) this.stoppedClients.delete(client);
    }
    if (this.#isAnchored) return undefined;
    if (!(await this.#writer.record("checkpoint"))) return this.#writer.fault;
    this.#isAnchored = !this.#audit.fault && (await this.#audit.record(this.#nextAnchor()));
    return this.#isAnchored ? undefined : "the audit log cannot be written";
  }
}
