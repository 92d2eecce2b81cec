/** `line-signer/client`, and the package `line-signer-client`: everything that a bot may rely on. */
export type {
  AssertionReply,
  ErrorCode,
  GatewayRulesReply,
  IdentityReply,
  RateLimitReply,
} from "../shared/protocol.js";
export { type FromEnvOptions, SignerClient, type SignerClientOptions, type TokenOptions } from "./client.js";
export type { CredentialOptions } from "./credentials.js";
export { type Origin, SignerError, type SignerErrorCode } from "./error.js";
export type { SignerEvent } from "./events.js";
export type { TokenKind } from "./exchange.js";
export type { Webhook, WebhookCallback, WebhookHandler } from "./handler.js";
export type { LineOptions } from "./line.js";
export type { WebhookMiddleware } from "./middleware.js";
export { revokeToken, type TokenStatus, verifyToken } from "./token-status.js";
export type { TokenSource } from "./tokens.js";
