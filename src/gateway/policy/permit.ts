import { CallRefused, RulesChanged } from "../refusal.js";
import type { Allowed } from "../signer/state.js";
import type { SignerStatus } from "../signer/status.js";
import { type Call, isLogin, needsMessageRules, requireAllowEntry } from "./rules.js";

/**
 * Says that one call was allowed, and under which rules. The signer can change those while the call waits, so the permit
 * is checked again in the instant before any of the call leaves.
 */
export class Permit {
  readonly status: SignerStatus;
  readonly allowed: Allowed;
  /** The entry of `allow` that names the call. */
  readonly allowEntry: string;
  readonly #call: Call;

  /** Throws unless the client may make this call now. */
  constructor(status: SignerStatus, call: Call) {
    this.status = status;
    this.allowed = status.requireAllowed();
    this.allowEntry = requireAllowEntry(this.allowed.rules, call);
    this.#call = call;
  }

  /** A permit for the same call and channel under the rules in force now. Throws if they do not allow it. */
  renew(): Permit {
    if (this.status.requireAllowed() === this.allowed) return this;
    const renewed = new Permit(this.status, this.#call);
    if (renewed.allowed.channelId !== this.allowed.channelId) {
      throw new CallRefused("no_token", "The channel's ID has just changed. Try again.");
    }
    return renewed;
  }

  /** Throws if the call is not allowed any more, or must be judged or recorded under newer rules. */
  check(): void {
    const current = this.renew().allowed;
    if (current.messageRules !== this.allowed.messageRules && needsMessageRules(this.#call)) throw new RulesChanged();
    if (current.rules.record && !this.allowed.rules.record && !isLogin(this.#call)) throw new RulesChanged();
  }
}
