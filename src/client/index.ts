/** `line-signer/client`: everything that a bot may rely on. */
export type { AssertionReply, IdentityReply } from "../protocol.js";
export { SignerClient, type SignerClientOptions, type TokenOptions } from "./client.js";
export { SignerError, type SignerErrorCode } from "./error.js";
export type { SignerEvent } from "./events.js";
export { revokeToken, type TokenStatus, verifyToken } from "./token-status.js";
export type { TokenSource } from "./tokens.js";
