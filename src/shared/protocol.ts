/** What the signer and its clients agree on, and what LINE requires of both. */

export const LINE_API_URL = "https://api.line.me";
export const LINE_DATA_URL = "https://api-data.line.me";
export const LINE_AUDIENCE = "https://api.line.me/";
export const ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/** Lifetimes, in seconds. */
export const MAX_ASSERTION_TTL = 900;
export const STATELESS_TOKEN_TTL = 900;
/** LINE documents no least `token_exp`; 60 is the least that its own SDK's tests use. */
export const MIN_TOKEN_EXP = 60;
export const MAX_TOKEN_EXP = 2_592_000;

/** The usual shapes of what LINE's console gives. */
export const KID_SHAPE: RegExp = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
export const CHANNEL_SECRET_SHAPE: RegExp = /^[0-9a-f]{32}$/;

/** `GET /v1/identity` as a gateway asks it, with a budget of its own. */
export const WATCH_PATH = "/v1/identity?watch";

/** In it, a gateway lists the rules that it applies, besides `allow` and `limits`. docs/http-api.md has the names. */
export const KNOWN_RULES_HEADER = "line-signer-rules";

/** In it, a gateway gives the `messages_sha256` of the messages that it has, so that it does not get them again. */
export const KNOWN_MESSAGES_HEADER = "line-signer-messages";

/** In it, a gateway gives its version, for `status` to show. */
export const VERSION_HEADER = "line-signer-version";

export const MAX_WEBHOOK_BYTES: number = 4 * 1024 * 1024;

/** The groups of LINE's calls that a gateway can be allowed. routes.ts has their routes. */
export const GATEWAY_GROUPS = [
  "reply",
  "profile",
  "content",
  "push",
  "multicast",
  "broadcast",
  "rich-menu-link",
  "rich-menu",
  "followers",
  "insight",
  "audience",
  "webhook-settings",
  "login",
] as const;

export type GatewayGroup = (typeof GATEWAY_GROUPS)[number];

/** The entry of `limits` that counts the IDs in pushes and multicasts. */
export const RECIPIENTS = "recipients";

export const DEFAULT_ALLOW: string[] = ["reply", "profile", "content"];

/** The endpoints that issue, verify and revoke tokens. No gateway passes them on. */
export const isOAuthPath = (path: string): boolean => /^(\/[^/]*)?\/(oauth|auth\b)/i.test(path);

/** Each error code with its usual status. `invalid_request` also comes as 408, 413, 415 and 431. */
export const ERROR_STATUS = {
  invalid_request: 400,
  client_not_allowed: 403,
  channel_not_allowed: 403,
  token_exp_too_long: 403,
  not_found: 404,
  secret_not_configured: 409,
  record_not_configured: 409,
  rate_limited: 429,
  internal_error: 500,
  key_unavailable: 503,
  audit_unavailable: 503,
} as const;

export type ErrorCode = keyof typeof ERROR_STATUS;

/** An RFC 9457 problem document. */
export interface ProblemReply {
  type: string;
  title: string;
  status: number;
  code: ErrorCode;
  detail: string;
  request_id: string;
}

export interface AssertionRequest {
  /** A channel's name or its ID. */
  channel: string;
  /** The access token's lifetime in seconds. Defaults to the client's cap. */
  token_exp?: number | undefined;
}

export interface AssertionReply {
  client_assertion: string;
  client_assertion_type: typeof ASSERTION_TYPE;
  channel_id: string;
  kid: string;
  /** When the assertion expires, in Unix seconds by the signer's clock. */
  expires_at: number;
  expires_in: number;
  token_exp: number;
}

export interface RateLimitReply {
  max: number;
  window_seconds: number;
}

export interface GatewayRulesReply {
  /** Groups, and single calls as `METHOD /path/{id}`. */
  allow: string[];
  /** By such a group or call. */
  limits: Record<string, RateLimitReply>;
  /** In place of `limits`, if one has several windows or counts recipients. */
  all_limits?: Record<string, RateLimitReply[]> | undefined;
  /** The signer must record each call and webhook first, and it counts the limits. */
  record?: boolean | undefined;
  /** Seconds without an answer from a signer, after which the gateway sends nothing. */
  max_offline?: number | undefined;
  /** Absent if links are not checked. */
  links?: string[] | undefined;
  /** The files of the messages that each group is held to. */
  approved?: Record<string, string[] | undefined> | undefined;
  /** The phone numbers and LINE IDs that text may show. Absent if they are not checked. */
  contacts?: string[] | undefined;
  /** What those three rules would refuse is sent, and reported. */
  trial?: boolean | undefined;
  /** In place of `trial`, for some of them: `links`, `contacts`, `approved` or `approved.GROUP`. */
  trial_of?: string[] | undefined;
  /** The content of each of those files that loaded. Only a gateway that lacks it gets it. */
  messages?: Record<string, unknown[]> | undefined;
  messages_sha256?: string | undefined;
  /** Why `allow` is empty, for a gateway that is too old for the client's rules. */
  error?: string | undefined;
}

export interface IdentityReply {
  client: string;
  /** `webhooks` is true when the signer verifies the channel's webhooks. `disabled` is there only while it is true. */
  channels: { name: string; channel_id: string; webhooks: boolean; disabled?: boolean | undefined }[];
  /** False for a client that may only verify webhooks. */
  assertions: boolean;
  max_token_exp: number;
  rate_limit: RateLimitReply;
  webhook_rate_limit: RateLimitReply;
  /** What a gateway lets this client's bot do. Absent when the defaults apply. */
  gateway?: GatewayRulesReply | undefined;
  /** Unix seconds. */
  certificate_expires_at: number;
  /** The signer's clock, in Unix seconds. */
  time: number;
}

export interface WebhookVerificationReply {
  valid: boolean;
}
