/** Follows one signer through its log: when it did not serve, and which blocks it saw. */
import type { Block, LogEvent } from "./events.js";
import type { Span } from "./period.js";

export type BlockSpan = Span & Block;

export interface Outage extends Span {
  folder: string;
  cause: string;
}

export const STOPPED = "the signer was stopped";
const CRASHED = "the signer crashed or was killed during this time";
const REJECTED = "a change to signer.yaml was rejected, so it may not be in force";

/** These can follow a stop, or come before a start. */
const BOOKKEEPING = ["checkpoint", "log.opened", "log.calls", "log.missing", "log.recovered", "other"];

export class Service {
  readonly outages: Outage[] = [];
  /** Such as a signer.yaml that lacks a block. They stop no service. */
  readonly blockFaults: Outage[] = [];
  /** When the log could not be written. What happened then was recorded at the end, unless it was `dropped`. */
  readonly writeFaults: (Span & { dropped: number })[] = [];
  readonly blocks: BlockSpan[] = [];
  /** For each start with no stop before it, the time since the record before. */
  readonly silences: Span[] = [];
  /** The times of its starts. */
  readonly starts: string[] = [];
  /** The records begin with a start, and not in the middle of a run. */
  beginsWithStart = false;
  /** When it last showed that it was running. */
  lastTime = "";
  /** Anyone can add a record after this time. */
  lastCheckpoint: string | undefined;
  #lastRecordTime: string | undefined;
  readonly #folder: string;
  readonly #openBlocks = new Map<string, BlockSpan>();
  /** By cause. */
  readonly #openOutages = new Map<string, Outage>();

  constructor(folder: string) {
    this.#folder = folder;
  }

  get isStopped(): boolean {
    return this.#openOutages.has(STOPPED);
  }

  add(event: LogEvent): void {
    const { time } = event;
    switch (event.event) {
      case "log.opened":
        if (event.reason === "start" && this.#lastRecordTime && !this.isStopped) {
          this.silences.push({ from: this.#lastRecordTime, to: time });
        }
        break;
      case "server.started":
        this.#start(time);
        break;
      case "server.stopped":
        this.outages.push(this.#begin(STOPPED, time));
        break;
      case "config.rejected":
        if (!this.#openOutages.has(REJECTED)) this.outages.push(this.#begin(REJECTED, time));
        break;
      case "config.loaded":
        this.#end(REJECTED, time);
        break;
      case "log.recovered": {
        const cause = `the log could not be written (${event.cause})`;
        this.outages.push({ folder: this.#folder, from: event.since, to: time, cause });
        this.writeFaults.push({ from: event.since, to: time, dropped: event.dropped });
        break;
      }
      case "fault.began": {
        const words = `a fault, which may have stopped part of the service: ${event.cause}`;
        if (event.part === "block") this.blockFaults.push(this.#begin(event.cause, time));
        else if (event.part !== "redis") this.outages.push(this.#begin(event.cause, time, words));
        break;
      }
      case "fault.ended":
        this.#end(event.cause, time);
        break;
      case "block.began":
        this.#openBlock(event.block, time);
        break;
      case "block.ended":
        this.#openBlock(event.block, null).to = time;
        this.#openBlocks.delete(event.block.id);
        break;
      case "checkpoint":
        this.lastCheckpoint = time;
    }
    this.#lastRecordTime = time;
    if (!BOOKKEEPING.includes(event.event)) this.lastTime = time;
  }

  #start(time: string): void {
    this.starts.push(time);
    if (this.lastTime === "") this.beginsWithStart = true;
    else if (!this.isStopped)
      this.outages.push({ folder: this.#folder, from: this.lastTime, to: time, cause: CRASHED });
    for (const cause of this.#openOutages.keys()) this.#end(cause, time);
  }

  #begin(cause: string, time: string, words = cause): Outage {
    const outage = { folder: this.#folder, from: time, to: null, cause: words };
    this.#openOutages.set(cause, outage);
    return outage;
  }

  #end(cause: string, time: string): void {
    const outage = this.#openOutages.get(cause);
    if (outage) outage.to = time;
    this.#openOutages.delete(cause);
  }

  /** After a crash a beginning may stand twice, and an end may have its beginning in an archive. */
  #openBlock(block: Block, from: string | null): BlockSpan {
    let span = this.#openBlocks.get(block.id);
    if (!span) {
      span = { ...block, from, to: null };
      this.blocks.push(span);
      this.#openBlocks.set(block.id, span);
    }
    return span;
  }
}
