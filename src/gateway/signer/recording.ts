/** Has the signer record each call and webhook before it goes on. All that arrive during one request share the next. */
import { type Replicas, SignerError } from "../../client/internal.js";
import {
  type CallEntry,
  RECORD_LIMITS,
  RECORDS_PATH,
  type RecordEntry,
  type RecordResult,
  type RecordsReply,
  type RefusalEntry,
  SHAPES,
} from "../../shared/call-records.js";
import { GATEWAY_LIMITS } from "../limits.js";
import { entriesOf, withoutCodes } from "../policy/facts.js";
import { overLimit, Refusal, RULES_CHANGED } from "../refusal.js";
import type { CallRecord } from "../reporter.js";
import type { Standing } from "./standing.js";

const REPORT_MS = 1000;
/** Of each verdict, between two reports. The others are counted. */
const REFUSALS_KEPT = 50;

type Outcome = RecordResult | SignerError;

interface Waiting {
  channelId: string;
  json: string;
  since: number;
  settle(outcome: Outcome): void;
}

const TOO_SLOW = new SignerError("overloaded", "Too many records wait for the signer", "Try again.");

const isRecorded = (outcome: Outcome): boolean => "verdict" in outcome && outcome.verdict === "recorded";

export class Recording {
  readonly #signer: Replicas;
  readonly #standing: Standing;
  readonly #timer = setInterval(() => this.#report(), REPORT_MS).unref();
  /** Webhooks go first, so that no load from the bot keeps them out. */
  readonly #queues: Record<"webhooks" | "others", Waiting[]> = { webhooks: [], others: [] };
  #isDraining = false;
  #refusals = new Map<string, { entries: RefusalEntry[]; others: number }>();
  #reporting: Promise<unknown> | undefined;
  #announced: string | undefined;

  constructor(signer: Replicas, standing: Standing) {
    this.#signer = signer;
    this.#standing = standing;
  }

  /** Resolves once the record is on a signer's disk. A repeat can only record it twice, since nothing is sent yet. */
  async call(channelId: string, entry: CallEntry): Promise<void> {
    const outcome = await this.#record(channelId, entry);
    const cause = outcome instanceof SignerError ? outcome.code : outcome.verdict;
    if (cause === "recorded") return;
    if ("limit" in outcome) throw overLimit(outcome);
    if (cause === "not_allowed")
      throw new Refusal(cause, "This call is not allowed any more. Ask the signer's operator.");
    if (["shut_out", "client_not_allowed", "channel_not_allowed"].includes(cause)) {
      throw new Refusal("shut_out", "The signer has shut this bot out. Ask its operator.");
    }
    if (await this.#isTurnedOff(outcome)) throw RULES_CHANGED;
    const why = outcome instanceof SignerError ? `${outcome.problem} [${cause}]` : "its answer is not known here";
    throw new Refusal("no_record", `No signer has recorded this call, so nothing was sent: ${why}.`, 1);
  }

  /** Gives the reason why the webhook must not go to the bot, if there is one. */
  async webhook(json: unknown): Promise<string | undefined> {
    const standing = this.#standing;
    if (standing.state.name === "starting") await standing.untilAsked();
    if (standing.state.name === "starting") return "The signer has not answered yet.";
    const channelId = standing.recordedChannel;
    if (!channelId) return undefined;
    const outcomes = await Promise.all(entriesOf(json).map((entry) => this.#record(channelId, entry)));
    const failed = outcomes.find((outcome) => !isRecorded(outcome));
    return failed && !(await this.#isTurnedOff(failed)) ? "It cannot be recorded now." : undefined;
  }

  /** The bot does not wait for the record of a refusal. */
  refused({ verdict, route, breaches, isTrial }: CallRecord): void {
    if (!this.#standing.recordedChannel) return;
    const host = isTrial ? undefined : breaches?.[0]?.host;
    const isWebHost = host !== undefined && SHAPES.host.test(host) && /[.:]/.test(host);
    this.#keep({
      kind: "refusal",
      verdict,
      route: route === "unknown" ? undefined : route,
      host: isWebHost ? withoutCodes(host) : undefined,
    });
  }

  /** Tells the signer what nobody waits for. */
  #report(): Promise<unknown> {
    this.#reporting ??= Promise.all([this.#announce(), this.#sendRefusals()]).finally(() => {
      this.#reporting = undefined;
    });
    return this.#reporting;
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#reporting;
    await this.#report();
  }

  /** Then the signer would refuse each report, and record that refusal. */
  get #isRevoked(): boolean {
    const { state } = this.#standing;
    return state.name === "shut_out" && !state.mayVerify;
  }

  #keep(entry: RefusalEntry): void {
    const kept = this.#refusals.get(entry.verdict) ?? { entries: [], others: 0 };
    this.#refusals.set(entry.verdict, kept);
    if (entry.count || kept.entries.length >= REFUSALS_KEPT) kept.others += entry.count ?? 1;
    else kept.entries.push(entry);
  }

  /** Until the signer has this, it cannot know that the gateway has stopped sending without a record. */
  async #announce(): Promise<void> {
    const channelId = this.#standing.recordedChannel;
    if (channelId === this.#announced || this.#isRevoked) return;
    if (!channelId || isRecorded(await this.#record(channelId, { kind: "beginning" }))) this.#announced = channelId;
  }

  async #sendRefusals(): Promise<void> {
    const channelId = this.#standing.recordedChannel;
    const all = [...this.#refusals].flatMap(([verdict, { entries, others: count }]): RefusalEntry[] =>
      count > 0 ? [...entries, { kind: "refusal", verdict, count }] : entries,
    );
    this.#refusals = new Map();
    if (!channelId || this.#isRevoked) return;
    const send = async (entry: RefusalEntry): Promise<void> => {
      const outcome = await this.#record(channelId, entry);
      if (outcome instanceof SignerError && outcome.code !== "invalid_request") this.#keep(entry);
    };
    await Promise.all(all.map(send));
  }

  /** The signer may learn before the gateway does that `record` has been taken away. */
  async #isTurnedOff(outcome: Outcome): Promise<boolean> {
    if (!(outcome instanceof SignerError) || outcome.code !== "record_not_configured") return false;
    // The question that is under way may have been answered before the change.
    for (let asked = 0; asked < 2 && this.#standing.recordedChannel; asked++) await this.#standing.untilAsked();
    return this.#standing.state.name === "welcome" && !this.#standing.recordedChannel;
  }

  #record(channelId: string, entry: RecordEntry): Promise<Outcome> {
    return new Promise((settle) => {
      const queue = this.#queues[entry.kind === "webhook" ? "webhooks" : "others"];
      queue.push({ channelId, json: JSON.stringify(entry), since: performance.now(), settle });
      if (this.#isDraining) return;
      this.#isDraining = true;
      // On the next turn of the event loop, so that all that arrived in this one share the request.
      setImmediate(() => this.#drain());
    });
  }

  async #drain(): Promise<void> {
    for (let batch = this.#nextBatch(); batch.length > 0; batch = this.#nextBatch()) {
      const results = await this.#send(batch).catch((error: SignerError) => error);
      for (const [index, { settle }] of batch.entries()) {
        settle(results instanceof Error ? results : (results[index] as RecordResult));
      }
    }
    this.#isDraining = false;
  }

  #nextBatch(): Waiting[] {
    const batch: Waiting[] = [];
    const oldest = performance.now() - GATEWAY_LIMITS.recordMs;
    let room = RECORD_LIMITS.bytes - 1024;
    for (const queue of Object.values(this.#queues)) {
      while (queue[0] && queue[0].since < oldest) queue.shift()?.settle(TOO_SLOW);
      for (let next = queue[0]; next && batch.length < RECORD_LIMITS.records; next = queue[0]) {
        room -= Buffer.byteLength(next.json) + 1;
        if (batch[0] && (room < 0 || next.channelId !== batch[0].channelId)) return batch;
        batch.push(queue.shift() as Waiting);
      }
    }
    return batch;
  }

  async #send(batch: Waiting[]): Promise<RecordResult[]> {
    const channel = JSON.stringify(batch[0]?.channelId);
    const { body } = await this.#signer.call<RecordsReply>(
      {
        path: RECORDS_PATH,
        headers: { "content-type": "application/json" },
        body: Buffer.from(`{"channel":${channel},"records":[${batch.map(({ json }) => json).join()}]}`),
        accepts: ({ results }) =>
          Array.isArray(results) && results.length === batch.length && results.every((each) => each?.verdict),
      },
      performance.now() + GATEWAY_LIMITS.recordMs,
    );
    return body.results;
  }
}
