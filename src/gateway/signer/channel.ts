/** All that the gateway gets from the signer for one channel: its rules, its tokens, its records and its webhooks' checks. */
import {
  issueToken,
  type Line,
  type Replicas,
  SignerError,
  type SignerEvent,
  TokenCache,
  type TokenKind,
  WEBHOOK_TIMEOUT_MS,
  WebhookVerifier,
} from "../../client/internal.js";
import { Recording } from "./recording.js";
import { KNOWN_RULES, SignerStatus } from "./status.js";

export interface ChannelOptions {
  /** Its name or its ID. */
  channel: string;
  kind: TokenKind;
  tokenExp: number | undefined;
}

/** A gateway that is shut out only polls, so that it fills no audit log with refusals. */
const shutOutError = (): SignerError =>
  new SignerError("client_not_allowed", "The gateway is shut out", "It resumes by itself.");

export class Channel {
  readonly status: SignerStatus;
  readonly recording: Recording;
  readonly #options: ChannelOptions;
  readonly #signer: Replicas;
  readonly #line: Line;
  readonly #onEvent: (event: SignerEvent) => void;
  readonly #verifier: WebhookVerifier;
  #tokens: { channelId: string; cache: TokenCache } | undefined;
  /** There has been an outage or a shut-out since the signer was last heard. */
  #wasCutOff = false;

  constructor(options: ChannelOptions, signer: Replicas, line: Line, onEvent: (event: SignerEvent) => void) {
    this.status = new SignerStatus(signer, options.channel);
    this.recording = new Recording(signer, this.status);
    this.#options = options;
    this.#signer = signer;
    this.#line = line;
    this.#onEvent = onEvent;
    this.#verifier = new WebhookVerifier(signer, WEBHOOK_TIMEOUT_MS, KNOWN_RULES);
  }

  /** The operator can give the channel's name another ID. The earlier channel's token is then dropped. */
  tokens(channelId: string): TokenCache {
    if (this.#tokens?.channelId !== channelId) {
      void this.#tokens?.cache.close();
      const { channel, kind } = this.#options;
      const cache = new TokenCache(channel, kind, (wanted) => this.#issueToken(channelId, wanted), this.#onEvent);
      this.#tokens = { channelId, cache };
    }
    return this.#tokens.cache;
  }

  /** Asks by the ID, so that no token of another channel gets into the cache. */
  async #issueToken(channelId: string, kind: TokenKind): ReturnType<typeof issueToken> {
    if (this.status.state.name === "shut_out") throw shutOutError();
    const wanted = { channel: channelId, kind, tokenExp: this.#options.tokenExp };
    // By this header, the audit log tells a gateway's token from one that another program took at the same address.
    return issueToken(this.#signer, this.#line, wanted, KNOWN_RULES);
  }

  noteLastPoll(): void {
    if (this.status.allowed && !this.status.outage) this.#noteSignerHeard();
    else this.#wasCutOff = true;
  }

  /** So that no call has to wait for one. */
  prefetchToken(): void {
    const { allowed } = this.status;
    const tokens = allowed && this.tokens(allowed.channelId);
    // The cache reports its own failures.
    if (tokens && !tokens.isBackingOff) tokens.get().catch(() => {});
  }

  async verifyWebhook(body: Buffer, signature: string): Promise<boolean> {
    if (this.status.mayOnlyPoll) throw shutOutError();
    const isGenuine = await this.#verifier.verify(this.#options.channel, body, signature);
    if (isGenuine) this.#noteSignerHeard();
    return isGenuine;
  }

  /** After an outage or a shut-out, a reply must not wait for the token's backoff to end. */
  #noteSignerHeard(): void {
    const { allowed } = this.status;
    if (!this.#wasCutOff || !allowed) return;
    this.#wasCutOff = false;
    this.tokens(allowed.channelId).endBackoff();
  }

  /** Undefined if a call could be sent now. */
  whyNotReady(): string | undefined {
    const { state, outage, isPastMaxOffline } = this.status;
    if (state.name === "starting") return "the signer has not answered yet";
    if (state.name === "shut_out") return state.cause;
    if (isPastMaxOffline) return "no signer has answered within maxOffline";
    if (state.rules.record && outage) return "no signer answers, so no call can be recorded";
    return this.tokens(state.channelId).hasToken ? undefined : "there is no valid token";
  }

  async closeTokens(): Promise<void> {
    await this.#tokens?.cache.close();
  }
}
