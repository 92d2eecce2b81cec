import { errorCode } from "../shared/failure.js";
import type { ErrorCode } from "../shared/protocol.js";

/** The signer's own codes, and those for what only the bot can see. */
export type SignerErrorCode =
  | ErrorCode
  | "invalid_options" // a wrong argument
  | "invalid_credentials" // a certificate or a key that cannot be used
  | "certificate_expiring" // only in the event of that name
  | "closed" // a call after close()
  | "overloaded" // too many webhooks wait
  | "body_consumed" // a body parser has taken a webhook's raw bytes
  | "signer_unreachable" // no reply in time
  | "signer_untrusted" // its certificate is from another CA, for another name, or expired
  | "signer_bad_reply" // the server is not a signer
  | "certificate_refused" // the signer closed the connection on seeing the bot's certificate
  | "line_unreachable" // no reply in time
  | "line_unavailable" // a 429 or a 5xx
  | "line_bad_reply" // HTML, a redirect or a missing field
  | "line_refused" // any other refusal, in LINE's words
  | "kid_not_registered" // LINE does not know the signer's key
  | "key_channel_mismatch" // LINE knows that key for another channel
  | "clock_skew" // the signer's clock is too far from LINE's
  | "token_limit" // the reason for a `fallback` event
  | "not_revocable"; // the token is stateless

export interface Origin {
  hop: "bot" | "signer" | "line";
  status?: number | undefined;
  requestId?: string | undefined;
  retryAfter?: number | undefined;
}

const BRAND = Symbol.for("line-signer.SignerError");
const SYSTEM_CODE_SHAPE = /^[A-Z][A-Z\d_/]{2,79}$/;

/** Safe to log whole: it holds no assertion, token or secret, and has no `cause` that could. */
export class SignerError extends Error {
  override readonly name = "SignerError";
  readonly code: SignerErrorCode;
  /** Where the call failed. */
  readonly hop: Origin["hop"];
  /** What went wrong. The message begins with it. */
  readonly problem: string;
  /** What to do. The message ends with it. */
  readonly hint: string;
  /** The HTTP status, if that hop replied. */
  readonly status: number | undefined;
  /** That hop's ID for the request: LINE's `X-Line-Request-Id`, or the one in the signer's audit log. */
  readonly requestId: string | undefined;
  /** Seconds, from `Retry-After`. */
  readonly retryAfter: number | undefined;

  /** A bot can load the library twice, through `import` and `require`. An error of either copy counts for both. */
  static override [Symbol.hasInstance](value: unknown): value is SignerError {
    // biome-ignore-start lint/complexity/noThisInStatic: a subclass keeps the usual test
    if (this === SignerError) return typeof value === "object" && value !== null && BRAND in value;
    return Function.prototype[Symbol.hasInstance].call(this, value);
    // biome-ignore-end lint/complexity/noThisInStatic: see above
  }

  constructor(code: SignerErrorCode, problem: string, hint: string, origin: Origin = { hop: "bot" }) {
    const withRequest = origin.requestId ? `${problem} (request ${origin.requestId})` : problem;
    super(`${withRequest}. ${hint}`);
    this.problem = withRequest;
    this.code = code;
    this.hop = origin.hop;
    this.hint = hint;
    this.status = origin.status;
    this.requestId = origin.requestId;
    this.retryAfter = origin.retryAfter;
  }
}

Object.defineProperty(SignerError.prototype, BRAND, { value: true });

export function closedError(): SignerError {
  return new SignerError("closed", "This SignerClient is closed", "Call close() only when the bot shuts down.");
}

/** The code of a Node error or of its cause. Their messages are never used, since those may quote a request. */
export function systemCode(error: unknown): string {
  const cause = (error as Error | null | undefined)?.cause;
  const codes = [errorCode(cause), errorCode(error)];
  return codes.find((code) => code !== undefined && SYSTEM_CODE_SHAPE.test(code)) ?? "error";
}

/** Another party's text, made fit for a message: one bounded line, with no JWT and none of `secrets`. */
export function quote(text: unknown, secrets: string[] = []): string {
  let safe = typeof text === "string" ? text : "";
  for (const secret of secrets) {
    safe = safe.replaceAll(secret, "[hidden]").replaceAll(encodeURIComponent(secret), "[hidden]");
  }
  return safe
    .replace(/eyJ[\w.-]{16,}/g, "[hidden]")
    .replace(/[\p{C}\p{Zl}\p{Zp}]+/gu, " ")
    .slice(0, 400);
}
