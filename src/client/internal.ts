/** What the gateway and the bot's commands use of the library, beyond `index.ts`. The package does not export it. */
export { type CredentialOptions, findCertificateFlaw, loadCredentials } from "./credentials.js";
export { credentialOption, splitUrls } from "./environment.js";
export { quote, SignerError, systemCode } from "./error.js";
export { createReporter, type SignerEvent } from "./events.js";
export { describeSkew, issueToken, NOTABLE_SKEW, type TokenKind } from "./exchange.js";
export {
  badLineReply,
  callLine,
  type Line,
  type LineOptions,
  type LineReply,
  lineRefused,
  parseLineOptions,
  unreachableHint,
} from "./line.js";
export { sendRejection } from "./middleware.js";
export { checkChannel, checkTokenExp, isLoopback } from "./options.js";
export { Replicas } from "./replicas.js";
export { parseRequestId } from "./reply.js";
export { fetchIdentity, watchIdentity } from "./signer-api.js";
export { TokenCache } from "./tokens.js";
export { type WebhookGate, webhookGate } from "./webhook-gate.js";
export { MAX_HELD_BYTES, overloaded, WEBHOOK_TIMEOUT_MS, WebhookVerifier } from "./webhooks.js";
