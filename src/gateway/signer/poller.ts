/** Polls the signer for the client's rules and revocations. One poll serves all channels. */
import { monitorEventLoopDelay } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import { type Replicas, type SignerError, watchIdentity } from "../../client/internal.js";
import {
  type IdentityReply,
  KNOWN_MESSAGES_HEADER,
  KNOWN_RULES_HEADER,
  type RateLimitReply,
  VERSION_HEADER,
} from "../../shared/protocol.js";
import { VERSION } from "../../shared/version.js";
import { type ClientRules, readRules, shutOut } from "./state.js";
import { SignerStatus } from "./status.js";

// INTERVAL_MS + TIMEOUT_MS + SECOND_TRY_MS < STALE_MS < 5000, the time in which a revocation must take effect.
const INTERVAL_MS = 1500;
const TIMEOUT_MS = 2500;
const SECOND_TRY_MS = 250;
const STALE_MS = 4500;
/** While every channel is shut out, the interval between polls grows up to this. */
const MAX_INTERVAL_MS = 10_000;
/** If one turn of the event loop took longer, a poll may have timed out through the gateway's own load. */
const MAX_LAG_MS = 250;
const LAG_RESOLUTION_MS = 100;

/** Tells the signer which of the newer rules this gateway applies. */
export const KNOWN_RULES: Record<string, string> = {
  [KNOWN_RULES_HEADER]:
    "max_offline, links, approved, record, all_limits, contacts, trial_of, link_kinds, approved_forms, login",
};

export class SignerPoller {
  /** One for each channel. */
  readonly statuses: SignerStatus[] = [];
  readonly #signer: Replicas;
  readonly #lag = monitorEventLoopDelay({ resolution: LAG_RESOLUTION_MS });
  /** Why the last poll got no answer. That is no revocation, so each channel's state stays. */
  outage: SignerError | undefined;
  /** How many webhooks the signer verifies for this client. */
  webhookLimit: RateLimitReply | undefined;
  #rules: ClientRules | undefined;
  /** By both clocks: the monotonic one stands still while the host sleeps, and the wall clock can be set back. */
  #answeredAt = { monotonic: 0, wall: 0 };
  /** When the states were last known to be the signer's word, or the signer to be out of reach. */
  #checkedAt = 0;
  readonly #waitingForPoll: (() => void)[] = [];

  constructor(signer: Replicas) {
    this.#signer = signer;
    this.#lag.enable();
  }

  /** The status that each poll keeps current for this channel. */
  watch(channel: string): SignerStatus {
    const status = new SignerStatus(this, channel);
    this.statuses.push(status);
    return status;
  }

  get msSinceAnswer(): number {
    const { monotonic, wall } = this.#answeredAt;
    return Math.max(performance.now() - monotonic, Date.now() - wall);
  }

  /** The gateway has been too busy to poll. No call may leave then, or a bot could put off its revocation by load. */
  get isLate(): boolean {
    return performance.now() - this.#checkedAt > STALE_MS;
  }

  /** Resolves when the next poll has ended, with an answer or without. */
  untilNextPoll(): Promise<void> {
    return new Promise((resolve) => this.#waitingForPoll.push(resolve));
  }

  async poll(): Promise<void> {
    const askedAt = performance.now();
    this.#lag.reset();
    await this.#askWithSecondTry().then(
      (identity) => this.#takeAnswer(identity),
      (error: SignerError) => this.#takeError(error),
    );
    if (!this.outage) this.#checkedAt = askedAt;
    else if (!this.#wasBusySince(askedAt)) this.#checkedAt = performance.now();
    for (const resume of this.#waitingForPoll.splice(0)) resume();
  }

  async keepPolling(stop: AbortSignal, afterEach: () => void): Promise<void> {
    let interval = INTERVAL_MS;
    while (true) {
      const isShutOut = this.statuses.every(({ state }) => state.name === "shut_out");
      interval = isShutOut ? Math.min(interval * 1.25, MAX_INTERVAL_MS) : INTERVAL_MS;
      // At random, so that gateways which started together do not ask together.
      const due = this.#checkedAt + interval * (0.7 + 0.3 * Math.random());
      await sleep(Math.max(SECOND_TRY_MS, due - performance.now()), undefined, { signal: stop }).catch(() => {});
      if (stop.aborted) return;
      await this.poll();
      if (!stop.aborted) afterEach();
    }
  }

  /** A signer that is just stopping hangs up like one that refuses the certificate, but only once. */
  async #askWithSecondTry(): Promise<IdentityReply> {
    try {
      return await this.#ask();
    } catch (error) {
      if ((error as SignerError).code !== "certificate_refused") throw error;
      await sleep(SECOND_TRY_MS);
      return this.#ask();
    }
  }

  async #ask(): Promise<IdentityReply> {
    const knownMessages = this.#rules?.rules.messages_sha256;
    const headers: Record<string, string> = { ...KNOWN_RULES, [VERSION_HEADER]: VERSION };
    if (knownMessages) headers[KNOWN_MESSAGES_HEADER] = knownMessages;
    const { body } = await watchIdentity(this.#signer, headers, performance.now() + TIMEOUT_MS);
    return body;
  }

  #takeAnswer(identity: IdentityReply): void {
    this.outage = undefined;
    this.#rules = readRules(identity, this.#rules);
    for (const status of this.statuses) status.takeAnswer(identity, this.#rules);
    this.webhookLimit = identity.webhook_rate_limit;
    this.#answeredAt = { monotonic: performance.now(), wall: Date.now() };
  }

  #takeError(error: SignerError): void {
    this.outage = undefined;
    if (error.code === "client_not_allowed") this.#shutOutAll("the client or its certificate is revoked or unknown");
    else if (error.code === "certificate_refused") this.#shutOutAll(error.problem);
    else this.outage = error;
  }

  #shutOutAll(cause: string): void {
    for (const status of this.statuses) status.state = shutOut(cause);
  }

  /** Then a poll that failed does not show that the signer is out of reach. */
  #wasBusySince(askedAt: number): boolean {
    const longestTurnMs = this.#lag.max / 1e6 - LAG_RESOLUTION_MS;
    // The last turn is not among the measured ones yet, and shows in how late the poll ended.
    const lateMs = performance.now() - askedAt - TIMEOUT_MS - SECOND_TRY_MS;
    return Math.max(longestTurnMs, lateMs) > MAX_LAG_MS;
  }
}
