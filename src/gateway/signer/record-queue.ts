/** Sends records to the signer, one request at a time. All that arrive during one request share the next. */
import { type Replicas, SignerError } from "../../client/internal.js";
import {
  RECORD_LIMITS,
  RECORDS_PATH,
  type RecordEntry,
  type RecordResult,
  type RecordsReply,
} from "../../shared/call-records.js";
import { GATEWAY_LIMITS } from "../limits.js";

interface Waiting {
  channelId: string;
  json: string;
  since: number;
  resolve(result: RecordResult): void;
  reject(error: unknown): void;
}

/** Room for what a request holds besides its records, which is mostly IDs in `unsent`. */
const ENVELOPE_BYTES = 1024 + RECORD_LIMITS.unsent * 40;

export class RecordQueue {
  readonly #signer: Replicas;
  /** These go first, so that no load from the bot keeps them out. */
  readonly #webhooks: Waiting[] = [];
  readonly #others: Waiting[] = [];
  /** The IDs of calls that sent nothing. They go with each request, until a signer has answered one. */
  readonly #unsent = new Set<string>();
  #signerTakesUnsent = false;
  #isSending = false;

  constructor(signer: Replicas) {
    this.#signer = signer;
  }

  /** Gives the signer's verdict on the record, or rejects with a `SignerError`. */
  send(channelId: string, entry: RecordEntry): Promise<RecordResult> {
    if (!this.#isSending) {
      this.#isSending = true;
      // On the next turn of the event loop, so that all that arrived in this one share the request.
      setImmediate(() => this.#sendAll());
    }
    const queue = entry.kind === "webhook" ? this.#webhooks : this.#others;
    return new Promise((resolve, reject) => {
      queue.push({ channelId, json: JSON.stringify(entry), since: performance.now(), resolve, reject });
    });
  }

  /** The next request asks the signer to give this call's count back. The ID must not be used again. */
  noteUnsent(callId: string): void {
    if (this.#unsent.size < GATEWAY_LIMITS.unsent) this.#unsent.add(callId);
  }

  /** For IDs that no request with records has taken along. After a failure they wait for the next one. */
  async flushUnsent(channelId: string): Promise<void> {
    if (this.#unsent.size > 0 && this.#signerTakesUnsent) await this.#post(channelId, []).catch(() => {});
  }

  async #sendAll(): Promise<void> {
    for (let batch = this.#takeBatch(); batch[0]; batch = this.#takeBatch()) {
      try {
        const results = await this.#post(batch[0].channelId, batch);
        for (const [index, result] of results.entries()) batch[index]?.resolve(result);
      } catch (error) {
        for (const { reject } of batch) reject(error);
      }
    }
    this.#isSending = false;
  }

  /** As many records of one channel as fit into a request. */
  #takeBatch(): Waiting[] {
    const batch: Waiting[] = [];
    const oldestAllowed = performance.now() - GATEWAY_LIMITS.waitMs;
    let bytes = ENVELOPE_BYTES;
    for (const queue of [this.#webhooks, this.#others]) {
      while (queue[0] && queue[0].since < oldestAllowed) {
        queue.shift()?.reject(new SignerError("overloaded", "Too many records wait for the signer", "Try again."));
      }
      while (queue[0] && batch.length < RECORD_LIMITS.records) {
        const next = queue[0];
        bytes += Buffer.byteLength(next.json) + 1;
        if (batch[0] && (bytes > RECORD_LIMITS.bytes || next.channelId !== batch[0].channelId)) return batch;
        batch.push(next);
        queue.shift();
      }
    }
    return batch;
  }

  /** Each replica has the whole timeout: a slow one may wait for two syncs, of up to 2 seconds each. */
  async #post(channelId: string, batch: Waiting[]): Promise<RecordResult[]> {
    const channel = JSON.stringify(channelId);
    const records = batch.map(({ json }) => json).join(",");
    const unsent = [...this.#unsent].slice(0, RECORD_LIMITS.unsent);
    const { body } = await this.#signer.call<RecordsReply>({
      path: RECORDS_PATH,
      headers: { "content-type": "application/json" },
      body: Buffer.from(`{"channel":${channel},"records":[${records}],"unsent":${JSON.stringify(unsent)}}`),
      accepts: ({ results }) =>
        Array.isArray(results) && results.length === batch.length && results.every((each) => each?.verdict),
    });
    for (const id of unsent) this.#unsent.delete(id);
    this.#signerTakesUnsent = body.takes_unsent === true;
    return body.results;
  }
}
