/** One channel: its stand-ins, and all that the gateway gets from the signer for it. */
import {
  issueToken,
  type Line,
  type Replicas,
  SignerError,
  type SignerEvent,
  TokenCache,
  type TokenKind,
  type WebhookVerifier,
} from "../../client/internal.js";
import type { StandIns } from "../inbound/stand-ins.js";
import { KNOWN_RULES } from "./poller.js";
import { Recording } from "./recording.js";
import type { SignerStatus } from "./status.js";

/** What all channels share. */
export interface ChannelServices {
  signer: Replicas;
  verifier: WebhookVerifier;
  line: Line;
  kind: TokenKind;
  tokenExp: number | undefined;
  onEvent(event: SignerEvent): void;
}

/** A gateway that is shut out only polls, so that it fills no audit log with refusals. */
const shutOutError = (): SignerError =>
  new SignerError("client_not_allowed", "The gateway is shut out", "It resumes by itself.");

export class Channel {
  /** Its name or its ID, as the command line has it. */
  readonly name: string;
  readonly status: SignerStatus;
  readonly standIns: StandIns;
  /** Where the bot takes its webhooks. */
  readonly forward: URL | undefined;
  readonly recording: Recording;
  readonly #services: ChannelServices;
  #tokens: { channelId: string; cache: TokenCache } | undefined;
  /** There has been an outage or a shut-out since the signer was last heard. */
  #wasCutOff = false;

  constructor(status: SignerStatus, standIns: StandIns, forward: URL | undefined, services: ChannelServices) {
    this.name = status.channel;
    this.status = status;
    this.standIns = standIns;
    this.forward = forward;
    this.recording = new Recording(services.signer, status);
    this.#services = services;
  }

  /** The operator can give the channel's name another ID. The earlier channel's token is then dropped. */
  tokens(channelId: string): TokenCache {
    if (this.#tokens?.channelId !== channelId) {
      void this.#tokens?.cache.close();
      const { kind, onEvent } = this.#services;
      const cache = new TokenCache(this.name, kind, (wanted) => this.#issueToken(channelId, wanted), onEvent);
      this.#tokens = { channelId, cache };
    }
    return this.#tokens.cache;
  }

  /** Asks by the ID, so that no token of another channel gets into the cache. */
  async #issueToken(channelId: string, kind: TokenKind): ReturnType<typeof issueToken> {
    if (this.status.state.name === "shut_out") throw shutOutError();
    const { signer, line, tokenExp } = this.#services;
    // By this header, the audit log tells a gateway's token from one that another program took at the same address.
    return issueToken(signer, line, { channel: channelId, kind, tokenExp }, KNOWN_RULES);
  }

  noteLastPoll(): void {
    if (this.status.allowed && !this.status.poller.outage) this.#noteSignerHeard();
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
    const isGenuine = await this.#services.verifier.verify(this.name, body, signature);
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
    const { state, poller, isPastMaxOffline } = this.status;
    if (state.name === "starting") return "the signer has not answered yet";
    if (state.name === "shut_out") return state.cause;
    if (isPastMaxOffline) return "no signer has answered within maxOffline";
    if (state.rules.record && poller.outage) return "no signer answers, so no call can be recorded";
    return this.tokens(state.channelId).hasToken ? undefined : "there is no valid token";
  }

  async closeTokens(): Promise<void> {
    await this.#tokens?.cache.close();
  }
}
