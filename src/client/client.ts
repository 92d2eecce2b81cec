import type { AssertionReply, IdentityReply } from "../protocol.js";
import { CREDENTIAL_OPTIONS, type CredentialOptions } from "./credentials.js";
import { closedError } from "./error.js";
import { type Report, reporterFor, type SignerEvent } from "./events.js";
import { issueToken, listKeyIds, type TokenKind } from "./exchange.js";
import { LINE_OPTIONS, type Line, type LineOptions, lineFrom } from "./line.js";
import { middlewareFor, type WebhookMiddleware } from "./middleware.js";
import { checkChannel, checkFunction, checkNames, checkTimeout, checkTokenExp, invalidOption } from "./options.js";
import { Replicas } from "./replicas.js";
import { fetchAssertion, fetchIdentity } from "./signer-api.js";
import { TokenCache, type TokenSource } from "./tokens.js";
import { webhookGate } from "./webhook-gate.js";
import { WEBHOOK_TIMEOUT_MS, WebhookVerifier } from "./webhooks.js";

export interface SignerClientOptions extends CredentialOptions, LineOptions {
  /** The signer, or its replicas in the order to try them. */
  url: string | readonly string[];
  /** For one webhook's verification, over all replicas. Defaults to 1500, inside LINE's 2 seconds. */
  webhookTimeoutMs?: number | undefined;
  /** Told of renewals and failures. Without it, failures become process warnings. */
  onEvent?: ((event: SignerEvent) => void) | undefined;
}

export interface TokenOptions {
  /** Defaults to "v2.1". */
  kind?: TokenKind | undefined;
  /** A v2.1 token's lifetime in seconds. Defaults to this client's cap in the signer. */
  tokenExp?: number | undefined;
  /** In place of the client's `lineUrl`. */
  lineUrl?: string | undefined;
}

/** A bot's connection to the signer. Make one, and keep it for the life of the process. */
export class SignerClient {
  readonly #signer: Replicas;
  readonly #line: Line;
  readonly #webhooks: WebhookVerifier;
  readonly #report: Report;
  readonly #caches = new Map<string, TokenCache>();
  #closed = false;

  /** Reads the credentials, and throws if they or any option cannot be used. Connects to nothing yet. */
  constructor(options: SignerClientOptions) {
    checkNames(options, ["url", ...CREDENTIAL_OPTIONS, ...LINE_OPTIONS, "webhookTimeoutMs", "onEvent"]);
    checkFunction("onEvent", options.onEvent);
    const webhookTimeoutMs = checkTimeout("webhookTimeoutMs", options.webhookTimeoutMs ?? WEBHOOK_TIMEOUT_MS);
    this.#report = reporterFor(options.onEvent);
    this.#line = lineFrom(options);
    this.#signer = new Replicas(options.url, options, this.#line.timeoutMs, this.#report);
    this.#webhooks = new WebhookVerifier(this.#signer, webhookTimeoutMs);
  }

  /** The channel's tokens. The same arguments give the same source, so calling this per request wastes none. */
  tokens(channel: string, options: TokenOptions = {}): TokenSource {
    if (this.#closed) throw closedError();
    checkChannel(channel);
    checkNames(options, ["kind", "tokenExp", "lineUrl"]);
    const { kind = "v2.1", tokenExp, lineUrl = this.#line.origin } = options;
    if (kind !== "v2.1" && kind !== "stateless") throw invalidOption("No such kind", 'Give "v2.1" or "stateless".');
    checkTokenExp(tokenExp);
    if (kind === "stateless" && tokenExp !== undefined) {
      throw invalidOption("A stateless token always lasts 15 minutes", "Leave the lifetime out, or use v2.1.");
    }
    const line = lineFrom({ ...this.#line, lineUrl });
    const key = JSON.stringify([channel, kind, tokenExp, line.origin]);
    const issue = (kind: TokenKind) => issueToken(this.#signer, line, { channel, kind, tokenExp });
    const cache = this.#caches.get(key) ?? new TokenCache(channel, kind, issue, this.#report);
    this.#caches.set(key, cache);
    return cache;
  }

  /** A signed assertion, for a bot that makes the exchange itself. */
  async assertion(channel: string, options: { tokenExp?: number | undefined } = {}): Promise<AssertionReply> {
    checkNames(options, ["tokenExp"]);
    return (await fetchAssertion(this.#signer, channel, options.tokenExp)).body;
  }

  /** Who the signer takes this bot for, and what it grants. */
  async identity(): Promise<IdentityReply> {
    return (await fetchIdentity(this.#signer)).body;
  }

  /** The `key_id` of each of the channel's valid v2.1 tokens, whoever holds it. */
  async tokenKeyIds(channel: string): Promise<string[]> {
    return listKeyIds(this.#signer, this.#line, channel);
  }

  /** Whether `signature`, the `x-line-signature` header, is LINE's for these exact bytes. Throws if it cannot tell. */
  verifyWebhook(
    channel: string,
    rawBody: Uint8Array | string,
    signature: string | string[] | null | undefined,
  ): Promise<boolean> {
    return this.#webhooks.verify(channel, rawBody, signature);
  }

  /** Takes the place of @line/bot-sdk's `middleware`, with no channel secret. */
  middleware(channel: string): WebhookMiddleware {
    checkChannel(channel);
    return middlewareFor(
      webhookGate(
        (body, signature) => this.verifyWebhook(channel, body, signature),
        (error) => this.#report({ type: "webhook_failed", channel, error }),
      ),
    );
  }

  /** Stops renewing and closes the connections. Tokens that were handed out stay valid. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#signer.close();
    await Promise.all([...this.#caches.values()].map((cache) => cache.close()));
  }
}
