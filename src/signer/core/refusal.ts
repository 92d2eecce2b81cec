import { ERROR_STATUS, type ErrorCode } from "../../shared/protocol.js";

/** What is known about a refusal beyond its code. Names come from the configuration, never from the caller. */
interface Circumstances {
  status?: number;
  client?: string | undefined;
  channel?: string | undefined;
  tokenExp?: number;
  cause?: string | undefined;
}

/** The signer's "no" to a request. The caller gets `code` and the message; the true `reason` goes to the audit log alone. */
export class RequestRefusal extends Error {
  readonly code: ErrorCode;
  readonly status: number;
  readonly reason: string;
  readonly about: Circumstances;

  constructor(code: ErrorCode, reason: string, detail: string, about: Circumstances = {}) {
    super(detail);
    this.code = code;
    this.status = about.status ?? ERROR_STATUS[code];
    this.reason = reason;
    this.about = about;
  }
}

export function keyUnavailable(channel: string, reason: string, cause?: string): RequestRefusal {
  const detail = "The channel's key or secret cannot be reached just now. Try another replica, or again shortly.";
  return new RequestRefusal("key_unavailable", reason, detail, { channel, cause });
}
