/** What the signer last said of this client: whether it is still welcome, and which calls it may make. */
import { monitorEventLoopDelay } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { quote, type Replicas, SignerError, watchIdentity } from "../../client/internal.js";
import {
  DEFAULT_ALLOW,
  type GatewayRulesReply,
  type IdentityReply,
  KNOWN_MESSAGES_HEADER,
  KNOWN_RULES_HEADER,
  type RateLimitReply,
} from "../../shared/protocol.js";
import { MessageRules } from "../policy/message-rules.js";
import { Refusal } from "../refusal.js";

export interface Welcome {
  name: "welcome";
  rules: GatewayRulesReply;
  /** The same object for as long as they stay the same. Undefined if the client has none. */
  messageRules: MessageRules | undefined;
  channelId: string;
}

export type State = { name: "starting" } | Welcome | { name: "shut_out"; cause: string; mayVerify: boolean };

/** The three together stay under the next, and that under the 5 seconds in which a revocation must take effect. */
const INTERVAL_MS = 1500;
const PATIENCE_MS = 2500;
const SECOND_TRY_MS = 250;
const STALE_MS = 4500;
/** A gateway that is shut out asks less and less often, down to this. */
const MAX_INTERVAL_MS = 10_000;
/** If one turn of the event loop took longer, a question may have timed out through the gateway's own load. */
const LAG_MS = 250;

/** Tells the signer which of the newer rules this gateway applies. */
export const KNOWN_RULES: Record<string, string> = {
  [KNOWN_RULES_HEADER]: "max_offline, links, approved, record, all_limits",
};

function messageRulesOf(
  rules: GatewayRulesReply,
  messages: GatewayRulesReply["messages"],
  last: State,
): MessageRules | undefined {
  if (!rules.links && !rules.approved) return undefined;
  const essence = ({ links, approved, trial, messages_sha256 }: GatewayRulesReply) => [
    links,
    approved,
    trial,
    messages_sha256,
  ];
  if (last.name === "welcome" && isDeepStrictEqual(essence(last.rules), essence(rules))) return last.messageRules;
  const kept = last.name === "welcome" && last.rules.messages_sha256 === rules.messages_sha256;
  return new MessageRules(rules, messages ?? (kept ? last.messageRules?.messages : undefined) ?? {});
}

function channelIn({ channels }: IdentityReply, wanted: string): IdentityReply["channels"][number] | undefined {
  return channels.find(({ name, channel_id }) => name === wanted || channel_id === wanted);
}

function stateOf(identity: IdentityReply, wanted: string, last: State): State {
  const channel = channelIn(identity, wanted);
  if (!channel) {
    return { name: "shut_out", cause: `this client is not granted the channel "${wanted}"`, mayVerify: false };
  }
  if (channel.disabled) return { name: "shut_out", cause: "the channel is disabled", mayVerify: channel.webhooks };
  if (identity.gateway?.error) return { name: "shut_out", cause: quote(identity.gateway.error), mayVerify: false };
  if (!identity.assertions) return { name: "shut_out", cause: "this client may only verify webhooks", mayVerify: true };
  const { messages, ...rules } = identity.gateway ?? { allow: DEFAULT_ALLOW, limits: {} };
  return { name: "welcome", rules, messageRules: messageRulesOf(rules, messages, last), channelId: channel.channel_id };
}

export class Standing {
  readonly #signer: Replicas;
  readonly #channel: string;
  readonly #lag = monitorEventLoopDelay({ resolution: 100 });
  state: State = { name: "starting" };
  /** Why the last question got no answer. That is no revocation, so `state` stays. */
  outage: SignerError | undefined;
  /** How many webhooks the signer verifies for this client. */
  webhookLimit: RateLimitReply | undefined;
  /** The channel's ID, if the client has `record`. Webhooks may still pass while calls are shut out. */
  recordedChannel: string | undefined;
  /** By both clocks: the monotonic one stands still while the host sleeps, and the wall clock can be set back. */
  #answeredAt = { monotonic: 0, wall: 0 };
  /** When `state` was last known to be the signer's word, or the signer to be out of reach. */
  #checkedAt = 0;
  #waiting: (() => void)[] = [];
  #askers: (() => void)[] = [];

  constructor(signer: Replicas, channel: string) {
    this.#signer = signer;
    this.#channel = channel;
    this.#lag.enable();
  }

  /** True once no signer has answered for longer than the client's `maxOffline`. */
  get isOverdue(): boolean {
    const seconds = this.state.name === "welcome" ? this.state.rules.max_offline : undefined;
    if (seconds === undefined) return false;
    const { monotonic, wall } = this.#answeredAt;
    return Math.max(performance.now() - monotonic, Date.now() - wall) > seconds * 1000;
  }

  /** The gateway has been too busy to ask. No call may leave then, or a bot could put off its revocation by load. */
  get isStale(): boolean {
    return performance.now() - this.#checkedAt > STALE_MS;
  }

  untilFresh(): Promise<void> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  /** Resolves when the next question has ended, with an answer or without. */
  untilAsked(): Promise<void> {
    return new Promise((resolve) => this.#askers.push(resolve));
  }

  /** Throws unless the client is welcome. */
  welcome(): Welcome {
    const { state } = this;
    if (this.isOverdue) {
      throw new Refusal(
        "no_signer",
        "No signer has answered for longer than this client's maxOffline, so nothing was sent.",
      );
    }
    if (state.name === "welcome") return state;
    if (state.name === "starting") throw new Refusal("no_signer", "The signer has not answered yet.");
    throw new Refusal("shut_out", `The signer has shut this bot out: ${state.cause}. Ask its operator.`);
  }

  async refresh(): Promise<void> {
    const askedAt = performance.now();
    this.#lag.reset();
    let answer = await this.#ask();
    // A signer that is just stopping hangs up in the same way, but only once.
    if (answer instanceof SignerError && answer.code === "certificate_refused") {
      await sleep(SECOND_TRY_MS);
      answer = await this.#ask();
    }
    this.outage = undefined;
    if (!(answer instanceof SignerError)) {
      this.state = stateOf(answer, this.#channel, this.state);
      this.webhookLimit = answer.webhook_rate_limit;
      this.recordedChannel = answer.gateway?.record ? channelIn(answer, this.#channel)?.channel_id : undefined;
      this.#answeredAt = { monotonic: performance.now(), wall: Date.now() };
    } else if (answer.code === "client_not_allowed") {
      this.state = { name: "shut_out", cause: "the client or its certificate is revoked or unknown", mayVerify: false };
    } else if (answer.code === "certificate_refused") {
      this.state = { name: "shut_out", cause: answer.problem, mayVerify: false };
    } else {
      this.outage = answer;
    }

    // The last turn is not among the measured ones yet, and shows in how late the question ended.
    const isLate = performance.now() - askedAt > PATIENCE_MS + SECOND_TRY_MS + LAG_MS;
    if (!this.outage) this.#checkedAt = askedAt;
    else if (!isLate && this.#lag.max < (LAG_MS + 100) * 1e6) this.#checkedAt = performance.now();
    if (!this.isStale) for (const resume of this.#waiting.splice(0)) resume();
    for (const resume of this.#askers.splice(0)) resume();
  }

  /** Asks again and again until `stop`, and calls `afterEach` after each question. */
  async watch(stop: AbortSignal, afterEach: () => void): Promise<void> {
    let interval = INTERVAL_MS;
    for (;;) {
      interval = this.state.name === "shut_out" ? Math.min(interval * 1.25, MAX_INTERVAL_MS) : INTERVAL_MS;
      // At random, so that gateways which started together do not ask together.
      const due = this.#checkedAt + interval * (0.7 + 0.3 * Math.random());
      await sleep(Math.max(SECOND_TRY_MS, due - performance.now()), undefined, { signal: stop }).catch(() => {});
      if (stop.aborted) return;
      await this.refresh();
      if (!stop.aborted) afterEach();
    }
  }

  #ask(): Promise<IdentityReply | SignerError> {
    const messages = this.state.name === "welcome" ? this.state.rules.messages_sha256 : undefined;
    const headers = { ...KNOWN_RULES, ...(messages && { [KNOWN_MESSAGES_HEADER]: messages }) };
    return watchIdentity(this.#signer, headers, performance.now() + PATIENCE_MS).then(
      ({ body }) => body,
      (error: SignerError) => error,
    );
  }
}
