/** Polls the signer, and keeps what it last said: whether this client is allowed, and under which rules. */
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
import { CallRefused } from "../refusal.js";
import { type Allowed, type ClientState, decideState, findChannel, shutOut } from "./state.js";

// INTERVAL_MS + TIMEOUT_MS + SECOND_TRY_MS < STALE_MS < 5000, the time in which a revocation must take effect.
const INTERVAL_MS = 1500;
const TIMEOUT_MS = 2500;
const SECOND_TRY_MS = 250;
const STALE_MS = 4500;
/** While the gateway is shut out, the interval between polls grows up to this. */
const MAX_INTERVAL_MS = 10_000;
/** If one turn of the event loop took longer, a poll may have timed out through the gateway's own load. */
const MAX_LAG_MS = 250;
const LAG_RESOLUTION_MS = 100;

/** Tells the signer which of the newer rules this gateway applies. */
export const KNOWN_RULES: Record<string, string> = {
  [KNOWN_RULES_HEADER]:
    "max_offline, links, approved, record, all_limits, contacts, trial_of, link_kinds, approved_forms, login",
};

export class SignerStatus {
  readonly #signer: Replicas;
  readonly #channel: string;
  readonly #lag = monitorEventLoopDelay({ resolution: LAG_RESOLUTION_MS });
  state: ClientState = { name: "starting" };
  /** Why the last poll got no answer. That is no revocation, so `state` stays. */
  outage: SignerError | undefined;
  /** How many webhooks the signer verifies for this client. */
  webhookLimit: RateLimitReply | undefined;
  /** The channel's ID, if the client has `record`. Webhooks may still pass while calls are shut out. */
  recordedChannel: string | undefined;
  /** By both clocks: the monotonic one stands still while the host sleeps, and the wall clock can be set back. */
  #answeredAt = { monotonic: 0, wall: 0 };
  /** When `state` was last known to be the signer's word, or the signer to be out of reach. */
  #checkedAt = 0;
  readonly #waitingForPoll: (() => void)[] = [];

  constructor(signer: Replicas, channel: string) {
    this.#signer = signer;
    this.#channel = channel;
    this.#lag.enable();
  }

  get allowed(): Allowed | undefined {
    return this.state.name === "allowed" ? this.state : undefined;
  }

  /** The signer would refuse any request but a poll, and write that to its audit log. */
  get mayOnlyPoll(): boolean {
    return this.state.name === "shut_out" && !this.state.mayVerify;
  }

  /** True once no signer has answered for longer than the client's `maxOffline`. */
  get isPastMaxOffline(): boolean {
    const seconds = this.allowed?.rules.max_offline;
    if (seconds === undefined) return false;
    const { monotonic, wall } = this.#answeredAt;
    return Math.max(performance.now() - monotonic, Date.now() - wall) > seconds * 1000;
  }

  /** The gateway has been too busy to poll. No call may leave then, or a bot could put off its revocation by load. */
  get isPollLate(): boolean {
    return performance.now() - this.#checkedAt > STALE_MS;
  }

  async untilFresh(): Promise<void> {
    while (this.isPollLate) await this.untilNextPoll();
  }

  /** Resolves when the next poll has ended, with an answer or without. */
  untilNextPoll(): Promise<void> {
    return new Promise((resolve) => this.#waitingForPoll.push(resolve));
  }

  requireAllowed(): Allowed {
    const { state } = this;
    if (this.isPastMaxOffline) {
      const message = "No signer has answered for longer than this client's maxOffline, so nothing was sent.";
      throw new CallRefused("no_signer", message);
    }
    if (state.name === "allowed") return state;
    if (state.name === "starting") throw new CallRefused("no_signer", "The signer has not answered yet.");
    throw new CallRefused("shut_out", `The signer has shut this bot out: ${state.cause}. Ask its operator.`);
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
      interval = this.state.name === "shut_out" ? Math.min(interval * 1.25, MAX_INTERVAL_MS) : INTERVAL_MS;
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
    const knownMessages = this.allowed?.rules.messages_sha256;
    const headers: Record<string, string> = { ...KNOWN_RULES, [VERSION_HEADER]: VERSION };
    if (knownMessages) headers[KNOWN_MESSAGES_HEADER] = knownMessages;
    const { body } = await watchIdentity(this.#signer, headers, performance.now() + TIMEOUT_MS);
    return body;
  }

  #takeAnswer(identity: IdentityReply): void {
    this.outage = undefined;
    this.state = decideState(identity, this.#channel, this.allowed);
    this.webhookLimit = identity.webhook_rate_limit;
    this.recordedChannel = identity.gateway?.record ? findChannel(identity, this.#channel)?.channel_id : undefined;
    this.#answeredAt = { monotonic: performance.now(), wall: Date.now() };
  }

  #takeError(error: SignerError): void {
    this.outage = undefined;
    if (error.code === "client_not_allowed")
      this.state = shutOut("the client or its certificate is revoked or unknown");
    else if (error.code === "certificate_refused") this.state = shutOut(error.problem);
    else this.outage = error;
  }

  /** Then a poll that failed does not show that the signer is out of reach. */
  #wasBusySince(askedAt: number): boolean {
    const longestTurnMs = this.#lag.max / 1e6 - LAG_RESOLUTION_MS;
    // The last turn is not among the measured ones yet, and shows in how late the poll ended.
    const lateMs = performance.now() - askedAt - TIMEOUT_MS - SECOND_TRY_MS;
    return Math.max(longestTurnMs, lateMs) > MAX_LAG_MS;
  }
}
