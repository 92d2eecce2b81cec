import type { Excess } from "../shared/budgets.js";

/** Why the gateway can answer a call by itself, and with which status. */
export const REFUSAL_STATUS = {
  bad_token: 401,
  malformed: 400,
  not_allowed: 403,
  link_not_allowed: 403,
  not_approved: 403,
  contact_not_allowed: 403,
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

const SPEAKER = "line-signer gateway: ";

/** Thrown by the step that stops a call. The bot gets the message, and reporter.ts says when the log does. */
export class CallRefused extends Error {
  readonly reason: RefusalReason;
  /** In seconds. */
  readonly retryAfter: number | undefined;

  constructor(reason: RefusalReason, message: string, retryAfter?: number) {
    super(message);
    this.reason = reason;
    this.retryAfter = retryAfter;
  }

  /** In the shape of LINE's errors, so that an SDK shows the message. */
  toAnswer(): { status: number; reply: object } {
    return { status: REFUSAL_STATUS[this.reason], reply: { message: SPEAKER + this.message } };
  }
}

/** LINE's token endpoints have errors of another shape. */
export class OAuthRefused extends CallRefused {
  readonly #error: string;

  constructor(reason: RefusalReason, error: string, message: string) {
    super(reason, message);
    this.#error = error;
  }

  override toAnswer(): { status: number; reply: object } {
    return { status: 400, reply: { error: this.#error, error_description: SPEAKER + this.message } };
  }
}

export const hungUp = (): CallRefused => new CallRefused("bot_hung_up", "The bot closed its connection.");

export const overloaded = (what: string): CallRefused =>
  new CallRefused("overloaded", `There are too many ${what} at once, so nothing was sent. Try again.`, 1);

export const overLimit = ({ limit, retry_after: wait }: Excess): CallRefused =>
  new CallRefused("over_limit", `The bot is over its limit for "${limit}". Try again in ${wait} s.`, wait);

/** The call was judged under rules that have changed since. It is judged again, unless some of it may have left. */
export class RulesChanged extends CallRefused {
  constructor() {
    super("overloaded", "The rules have just changed. Try again.", 1);
  }
}
