/** With `record`, has the signer record each call and webhook before it goes on, and each refusal afterwards. */
import type { Replicas, SignerError } from "../../client/internal.js";
import type { Json } from "../../messages/json.js";
import { type CallEntry, type RecordResult, type RefusalEntry, SHAPES } from "../../shared/call-records.js";
import { describeWebhook, maskCodes } from "../policy/facts.js";
import { CallRefused, overLimit, RulesChanged } from "../refusal.js";
import type { CallReport } from "../reporter.js";
import { RecordQueue } from "./record-queue.js";
import type { SignerStatus } from "./status.js";

const FLUSH_MS = 1000;
/** Of each verdict, between two flushes, in equal parts for the channels. The others are only counted. */
const MAX_KEPT_REFUSALS = 50;

const isRecorded = ({ verdict }: RecordResult): boolean => verdict === "recorded";

const shutOutBySigner = (): CallRefused =>
  new CallRefused("shut_out", "The signer has shut this bot out. Ask its operator.");

const notRecorded = (why: string): CallRefused =>
  new CallRefused("no_record", `No signer has recorded this call, so nothing was sent: ${why}.`, 1);

export class Recording {
  readonly #queue: RecordQueue;
  readonly #status: SignerStatus;
  readonly #timer = setInterval(() => this.#flush(), FLUSH_MS).unref();
  /** By verdict. */
  readonly #refusals = new Map<string, { entries: RefusalEntry[]; others: number }>();
  #flushing: Promise<unknown> | undefined;
  #announcedChannel: string | undefined;

  constructor(signer: Replicas, status: SignerStatus) {
    this.#queue = new RecordQueue(signer);
    this.#status = status;
  }

  /** Resolves once the record is on a signer's disk. A repeat can only record it twice, since nothing is sent yet. */
  async recordCall(channelId: string, entry: CallEntry): Promise<void> {
    const result = await this.#queue.send(channelId, entry).catch((error) => this.#refuseCall(error));
    switch (result.verdict) {
      case "recorded":
        return;
      case "over_limit":
        throw overLimit(result);
      case "not_allowed":
        throw new CallRefused("not_allowed", "This call is not allowed any more. Ask the signer's operator.");
      case "shut_out":
        throw shutOutBySigner();
      default:
        throw notRecorded("its answer is not known here");
    }
  }

  async #refuseCall(error: SignerError): Promise<never> {
    if (error.code === "client_not_allowed" || error.code === "channel_not_allowed") throw shutOutBySigner();
    if (await this.#isTurnedOff(error)) throw new RulesChanged();
    throw notRecorded(`${error.problem} [${error.code}]`);
  }

  /** With `ok` the webhook may go to the bot: it is recorded, or needs no record. */
  async recordWebhook(webhook: Json): Promise<{ ok: true } | { ok: false; why: string }> {
    const status = this.#status;
    if (status.state.name === "starting") await status.poller.untilNextPoll();
    if (status.state.name === "starting") return { ok: false, why: "The signer has not answered yet." };
    const channelId = status.recordedChannel;
    if (!channelId) return { ok: true };
    try {
      const results = await Promise.all(describeWebhook(webhook).map((entry) => this.#queue.send(channelId, entry)));
      if (results.every(isRecorded)) return { ok: true };
    } catch (error) {
      if (await this.#isTurnedOff(error as SignerError)) return { ok: true };
    }
    return { ok: false, why: "It cannot be recorded now." };
  }

  /** The signer may learn before the gateway does that `record` has been taken away. */
  async #isTurnedOff({ code }: SignerError): Promise<boolean> {
    if (code !== "record_not_configured") return false;
    // Twice, since the poll that is under way may have been answered before the change.
    for (let polls = 0; polls < 2 && this.#status.recordedChannel; polls++) await this.#status.poller.untilNextPoll();
    return this.#status.allowed !== undefined && !this.#status.recordedChannel;
  }

  /** The bot does not wait for the record of a refusal. It goes with the next flush. */
  noteRefusal({ verdict, route, breach, facts }: CallReport): void {
    if (!this.#status.recordedChannel) return;
    const host = breach?.host;
    const isWebHost = host !== undefined && SHAPES.host.test(host) && /[.:]/.test(host);
    this.#keepRefusal({
      kind: "refusal",
      verdict,
      route,
      host: isWebHost ? maskCodes(host) : undefined,
      to: facts?.to.length ? facts.to : undefined,
      reply: facts?.reply,
    });
  }

  /** For a call that is over, and has sent nothing. Its record stays, if it has one. */
  giveBack({ callId, verdict }: CallReport): void {
    if (callId && verdict !== "over_limit") this.#queue.noteUnsent(callId);
  }

  #keepRefusal(entry: RefusalEntry): void {
    const kept = this.#refusals.get(entry.verdict) ?? { entries: [], others: 0 };
    this.#refusals.set(entry.verdict, kept);
    if (entry.count) kept.others += entry.count;
    else if (kept.entries.length < MAX_KEPT_REFUSALS / this.#status.poller.statuses.length) kept.entries.push(entry);
    else kept.others++;
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#flushing;
    await this.#flush();
  }

  /** Sends the records that nobody waits for. One that fails is sent again by the next flush. */
  #flush(): Promise<unknown> {
    this.#flushing ??= Promise.all([this.#announce(), this.#sendRefusals()]).finally(() => {
      this.#flushing = undefined;
    });
    return this.#flushing;
  }

  /** Until the signer has this, it cannot know that the gateway has stopped sending without a record. */
  async #announce(): Promise<void> {
    const channelId = this.#status.recordedChannel;
    if (channelId === this.#announcedChannel || this.#status.mayOnlyPoll) return;
    if (channelId) {
      const isAnnounced = await this.#queue.send(channelId, { kind: "beginning" }).then(isRecorded, () => false);
      if (!isAnnounced) return;
    }
    this.#announcedChannel = channelId;
  }

  async #sendRefusals(): Promise<void> {
    const all: RefusalEntry[] = [];
    for (const [verdict, { entries, others }] of this.#refusals) {
      all.push(...entries);
      if (others > 0) all.push({ kind: "refusal", verdict, count: others });
    }
    this.#refusals.clear();
    const channelId = this.#status.recordedChannel;
    if (!channelId || this.#status.mayOnlyPoll) return;
    await Promise.all(all.map((entry) => this.#sendRefusal(channelId, entry)));
    if (!this.#status.poller.outage) await this.#queue.flushUnsent(channelId);
  }

  async #sendRefusal(channelId: string, entry: RefusalEntry): Promise<void> {
    await this.#queue.send(channelId, entry).catch(({ code }: SignerError) => {
      if (code !== "invalid_request") this.#keepRefusal(entry);
    });
  }
}
