import type { Excess } from "../shared/budgets.js";

/** Why the gateway can answer a call by itself, and with which status. */
export const REFUSAL_STATUS = {
  bad_token: 401,
  malformed: 400,
  not_allowed: 403,
  link_not_allowed: 403,
  not_approved: 403,
  over_limit: 429,
  shut_out: 403,
  no_signer: 503,
  no_token: 503,
  no_record: 503,
  overloaded: 503,
  line_unreachable: 502,
  line_timed_out: 504,
  bot_hung_up: 400,
  internal_error: 500,
} as const;

export type RefusalReason = keyof typeof REFUSAL_STATUS;

/** The bot gets the message. The log gets the reason alone. */
export class Refusal extends Error {
  readonly reason: RefusalReason;
  /** In seconds. */
  readonly retryAfter: number | undefined;

  constructor(reason: RefusalReason, message: string, retryAfter?: number) {
    super(message);
    this.reason = reason;
    this.retryAfter = retryAfter;
  }
}

export const hungUp = (): Refusal => new Refusal("bot_hung_up", "The bot closed its connection.");

export const overloaded = (what: string): Refusal =>
  new Refusal("overloaded", `There are too many ${what} at once, so nothing was sent. Try again.`, 1);

export const overLimit = ({ limit, retry_after: wait }: Excess): Refusal =>
  new Refusal("over_limit", `The bot is over its limit for "${limit}". Try again in ${wait} s.`, wait);

/** The call is judged again, unless some of it may have left. */
export const RULES_CHANGED: Refusal = new Refusal("overloaded", "The rules have just changed. Try again.", 1);
