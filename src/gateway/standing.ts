/** What the signer last said of this client: whether it is still welcome, and which calls it may make. */
import { setTimeout as sleep } from "node:timers/promises";
import { quote, type Replicas, SignerError, watchIdentity } from "../client/internal.js";
import { DEFAULT_ALLOW, type GatewayRulesReply, type IdentityReply } from "../shared/protocol.js";
import { Refusal } from "./refusal.js";

export type State =
  | { name: "starting" }
  | { name: "welcome"; rules: GatewayRulesReply }
  | { name: "shut_out"; cause: string; mayVerify: boolean };

/** The three together stay under the 5 seconds in which a revocation must take effect. */
const INTERVAL_MS = 1500;
const PATIENCE_MS = 2500;
const SECOND_TRY_MS = 250;
/** A gateway that is shut out asks less and less often, down to this. */
const MAX_INTERVAL_MS = 10_000;

const KNOWN_RULES = ["max_offline"];

function stateOf(identity: IdentityReply, wanted: string): State {
  const channel = identity.channels.find(({ name, channel_id }) => name === wanted || channel_id === wanted);
  if (!channel) {
    return { name: "shut_out", cause: `this client is not granted the channel "${wanted}"`, mayVerify: false };
  }
  if (channel.disabled) return { name: "shut_out", cause: "the channel is disabled", mayVerify: channel.webhooks };
  if (identity.gateway?.error) return { name: "shut_out", cause: quote(identity.gateway.error), mayVerify: false };
  if (!identity.assertions) return { name: "shut_out", cause: "this client may only verify webhooks", mayVerify: true };
  return { name: "welcome", rules: identity.gateway ?? { allow: DEFAULT_ALLOW, limits: {} } };
}

export class Standing {
  readonly #signer: Replicas;
  readonly #channel: string;
  state: State = { name: "starting" };
  /** Why the last question got no answer. That is no revocation, so `state` stays. */
  outage: SignerError | undefined;
  /** By both clocks: the monotonic one stands still while the host sleeps, and the wall clock can be set back. */
  #answeredAt = { monotonic: 0, wall: 0 };

  constructor(signer: Replicas, channel: string) {
    this.#signer = signer;
    this.#channel = channel;
  }

  /** True once no signer has answered for longer than the client's `maxOffline`. */
  get isOverdue(): boolean {
    const seconds = this.state.name === "welcome" ? this.state.rules.max_offline : undefined;
    if (seconds === undefined) return false;
    return (
      Math.max(performance.now() - this.#answeredAt.monotonic, Date.now() - this.#answeredAt.wall) > seconds * 1000
    );
  }

  /** The rules in force. Throws unless the client is welcome. */
  rules(): GatewayRulesReply {
    const { state } = this;
    if (this.isOverdue) {
      throw new Refusal(
        "no_signer",
        "No signer has answered for longer than this client's maxOffline, so nothing was sent.",
      );
    }
    if (state.name === "welcome") return state.rules;
    if (state.name === "starting") throw new Refusal("no_signer", "The signer has not answered yet.");
    throw new Refusal("shut_out", `The signer has shut this bot out: ${state.cause}. Ask its operator.`);
  }

  async refresh(): Promise<void> {
    let answer = await this.#ask();
    // A signer that is just stopping hangs up in the same way, but only once.
    if (answer instanceof SignerError && answer.code === "certificate_refused") {
      await sleep(SECOND_TRY_MS);
      answer = await this.#ask();
    }
    this.outage = undefined;
    if (!(answer instanceof SignerError)) {
      this.state = stateOf(answer, this.#channel);
      this.#answeredAt = { monotonic: performance.now(), wall: Date.now() };
    } else if (answer.code === "client_not_allowed") {
      this.state = { name: "shut_out", cause: "the client or its certificate is revoked or unknown", mayVerify: false };
    } else if (answer.code === "certificate_refused") {
      this.state = { name: "shut_out", cause: answer.problem, mayVerify: false };
    } else {
      this.outage = answer;
    }
  }

  /** Asks again and again until `stop`, and calls `afterEach` after each question. */
  async watch(stop: AbortSignal, afterEach: () => void): Promise<void> {
    let interval = INTERVAL_MS;
    for (;;) {
      interval = this.state.name === "shut_out" ? Math.min(interval * 1.25, MAX_INTERVAL_MS) : INTERVAL_MS;
      // At random, so that gateways which started together do not ask together.
      await sleep(interval * (0.7 + 0.3 * Math.random()), undefined, { signal: stop }).catch(() => {});
      if (stop.aborted) return;
      await this.refresh();
      if (!stop.aborted) afterEach();
    }
  }

  #ask(): Promise<IdentityReply | SignerError> {
    return watchIdentity(this.#signer, KNOWN_RULES, performance.now() + PATIENCE_MS).then(
      ({ body }) => body,
      (error: SignerError) => error,
    );
  }
}
