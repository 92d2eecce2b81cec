import type { AssertionReply, IdentityReply } from "../shared/protocol.js";
import { CREDENTIAL_OPTIONS, type CredentialOptions } from "./credentials.js";
import { optionsFromEnv } from "./environment.js";
import { closedError } from "./error.js";
import { createReporter, type Report, type SignerEvent } from "./events.js";
import { issueToken, listKeyIds, type TokenKind } from "./exchange.js";
import { createHandler, type Webhook, type WebhookCallback, type WebhookHandler } from "./handler.js";
import { LINE_OPTIONS, type Line, type LineOptions, parseLineOptions } from "./line.js";
import { createMiddleware, type WebhookMiddleware } from "./middleware.js";
import { checkChannel, checkFunction, checkNames, checkTimeout, checkTokenExp, invalidOption } from "./options.js";
import { Replicas } from "./replicas.js";
import { fetchAssertion, fetchIdentity } from "./signer-api.js";
import { TokenCache, type TokenSource } from "./tokens.js";
import { type WebhookGate, webhookGate } from "./webhook-gate.js";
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

/** What no variable sets. */
export type FromEnvOptions = Pick<
  SignerClientOptions,
  "passphrase" | "fetch" | "timeoutMs" | "webhookTimeoutMs" | "onEvent"
>;

interface Connection {
  signer: Replicas;
  line: Line;
  webhooks: WebhookVerifier;
}

/** Marks the options that come from `fromEnv`, so that the public constructor needs no second argument for it. */
const awaitingVariables = new WeakSet<object>();

function connect(options: SignerClientOptions, report: Report): Connection {
  const webhookTimeoutMs = checkTimeout("webhookTimeoutMs", options.webhookTimeoutMs ?? WEBHOOK_TIMEOUT_MS);
  const line = parseLineOptions(options);
  const signer = new Replicas(options.url, options, line.timeoutMs, report);
  return { signer, line, webhooks: new WebhookVerifier(signer, webhookTimeoutMs) };
}

/** A bot's connection to the signer. Make one, and keep it for the life of the process. */
export class SignerClient {
  readonly #options: SignerClientOptions;
  readonly #report: Report;
  readonly #caches = new Map<string, TokenCache>();
  /** Undefined after `fromEnv`, which has not read the variables yet. */
  readonly #lineOrigin: string | undefined;
  #connection: Connection | undefined;
  #closed = false;

  /** Reads the credentials, and throws if they or any option cannot be used. Connects to nothing yet. */
  constructor(options: SignerClientOptions) {
    checkNames(options, ["url", ...CREDENTIAL_OPTIONS, ...LINE_OPTIONS, "webhookTimeoutMs", "onEvent"]);
    checkFunction("onEvent", options.onEvent);
    this.#options = options;
    this.#report = createReporter(options.onEvent);
    if (!awaitingVariables.has(options)) this.#connection = connect(options, this.#report);
    this.#lineOrigin = this.#connection?.line.origin;
  }

  /** From the LINE_SIGNER_* variables. It reads nothing until a call needs the signer, so a build needs no key. */
  static fromEnv(options: FromEnvOptions = {}): SignerClient {
    checkNames(options, ["passphrase", "fetch", "timeoutMs", "webhookTimeoutMs", "onEvent"]);
    const incomplete = { ...options, url: [] };
    awaitingVariables.add(incomplete);
    return new SignerClient(incomplete);
  }

  #connected(): Connection {
    if (this.#connection) return this.#connection;
    if (this.#closed) throw closedError();
    const variables = optionsFromEnv(process.env);
    const passphrase = this.#options.passphrase ?? variables.passphrase;
    this.#connection = connect({ ...this.#options, ...variables, passphrase }, this.#report);
    return this.#connection;
  }

  /** The channel's tokens. The same arguments give the same source, so calling this per request wastes none. */
  tokens(channel: string, options: TokenOptions = {}): TokenSource {
    if (this.#closed) throw closedError();
    checkChannel(channel);
    checkNames(options, ["kind", "tokenExp", "lineUrl"]);
    const { kind = "v2.1", tokenExp, lineUrl } = options;
    if (kind !== "v2.1" && kind !== "stateless") throw invalidOption("No such kind", 'Give "v2.1" or "stateless".');
    checkTokenExp(tokenExp);
    if (kind === "stateless" && tokenExp !== undefined) {
      throw invalidOption("A stateless token always lasts 15 minutes", "Leave the lifetime out, or use v2.1.");
    }
    const origin = lineUrl === undefined ? this.#lineOrigin : parseLineOptions({ lineUrl }).origin;
    const key = JSON.stringify([channel, kind, tokenExp, origin]);
    const issue = async (kind: TokenKind) => {
      const { signer, line } = this.#connected();
      return issueToken(signer, { ...line, origin: origin ?? line.origin }, { channel, kind, tokenExp });
    };
    const cache = this.#caches.get(key) ?? new TokenCache(channel, kind, issue, this.#report);
    this.#caches.set(key, cache);
    return cache;
  }

  /** A signed assertion, for a bot that makes the exchange itself. */
  async assertion(channel: string, options: { tokenExp?: number | undefined } = {}): Promise<AssertionReply> {
    checkNames(options, ["tokenExp"]);
    return (await fetchAssertion(this.#connected().signer, channel, options.tokenExp)).body;
  }

  /** Who the signer takes this bot for, and what it grants. */
  async identity(): Promise<IdentityReply> {
    return (await fetchIdentity(this.#connected().signer)).body;
  }

  /** The `key_id` of each of the channel's valid v2.1 tokens, whoever holds it. */
  async tokenKeyIds(channel: string): Promise<string[]> {
    const { signer, line } = this.#connected();
    return listKeyIds(signer, line, channel);
  }

  /**
   * Whether `signature`, the `x-line-signature` header, is LINE's for these exact bytes. Throws if it cannot tell.
   * Without `await`, every forgery passes, so prefer `middleware` or `webhookHandler`.
   */
  async verifyWebhook(
    channel: string,
    rawBody: string | ArrayBufferView | ArrayBufferLike,
    signature: string | string[] | null | undefined,
  ): Promise<boolean> {
    return this.#connected().webhooks.verify(channel, rawBody, signature);
  }

  /** Takes the place of @line/bot-sdk's `middleware`, with no channel secret. */
  middleware(channel: string): WebhookMiddleware {
    return createMiddleware(this.#gate(channel));
  }

  /** For Hono, Next.js and their like. The callback runs only for a verified webhook. */
  webhookHandler<Body = Webhook>(channel: string, callback: WebhookCallback<Body>): WebhookHandler {
    if (typeof callback !== "function") throw invalidOption("webhookHandler takes a function", "Pass (webhook) => ...");
    return createHandler(this.#gate(channel), callback);
  }

  #gate(channel: string): WebhookGate {
    checkChannel(channel);
    return webhookGate(
      (body, signature) => this.verifyWebhook(channel, body, signature),
      (error) => this.#report({ type: "webhook_failed", channel, error }),
    );
  }

  /** Stops renewing and closes the connections. Tokens that were handed out stay valid. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#connection?.signer.close();
    await Promise.all([...this.#caches.values()].map((cache) => cache.close()));
  }
}
