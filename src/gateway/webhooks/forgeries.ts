/**
 * Keeps forged webhooks from using up the client's budget at the signer, whose window would then refuse honest ones
 * until it ends. Each verification takes a ticket, and gives it back unless the webhook was forged or refused.
 * Spent tickets return at a steady rate, and the newest webhook gets the next one, so an honest one is served as soon
 * as a flood ends. Each channel has an equal part of the tickets, so a flood for one of them holds up no other.
 */
import { overloaded, type SignerError } from "../../client/internal.js";
import type { Channel } from "../signer/channel.js";

/** Of the client's `webhookRateLimit`: 3 * (STEADY_SHARE + BURST_SHARE) < 1, so three flooded gateways stay within it. */
const STEADY_SHARE = 0.3;
const BURST_SHARE = 0.03;
/** LINE waits 2 seconds, and the signer and the bot need the rest. */
const MAX_WAIT_MS = 500;
const POLL_MS = 10;
const MAX_WAITING_BYTES = 8 * 1024 * 1024;
/** Until the signer has told the limit. */
const NO_LIMIT = { max: Number.MAX_SAFE_INTEGER, window_seconds: 1 };

interface Waiting {
  since: number;
  bytes: number;
  resolve(hasTicket: boolean): void;
}

export class ForgeryLimiter {
  readonly #channel: Channel;
  /** The newest comes last. */
  readonly #waiting: Waiting[] = [];
  #waitingBytes = 0;
  #spent = 0;
  #countedAt = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  async verify(body: Buffer, signature: string): Promise<boolean> {
    if (!(await this.#takeTicket(body.length))) throw overloaded();
    let isSpent = false;
    try {
      const isGenuine = await this.#channel.verifyWebhook(body, signature);
      isSpent = !isGenuine;
      return isGenuine;
    } catch (error) {
      // The signer counts one that it refuses, as it does for a channel whose secret it lacks.
      isSpent = (error as SignerError).status !== undefined;
      throw error;
    } finally {
      if (!isSpent) this.#returnTickets(1);
      this.#handOutTickets();
    }
  }

  #takeTicket(bytes: number): Promise<boolean> {
    return new Promise((resolve) => {
      this.#waiting.push({ since: performance.now(), bytes, resolve });
      this.#waitingBytes += bytes;
      this.#handOutTickets();
    });
  }

  #returnTickets(count: number): void {
    this.#spent = Math.max(0, this.#spent - count);
  }

  #handOutTickets(): void {
    const now = performance.now();
    const { webhookLimit = NO_LIMIT, statuses } = this.#channel.status.poller;
    const max = webhookLimit.max / statuses.length;
    const maxWaitingBytes = MAX_WAITING_BYTES / statuses.length;
    const ticketsPerMs = (max * STEADY_SHARE) / (webhookLimit.window_seconds * 1000);
    this.#returnTickets((now - this.#countedAt) * ticketsPerMs);
    this.#countedAt = now;

    const waiting = this.#waiting;
    while (waiting.length > 0 && this.#spent < max * BURST_SHARE) {
      this.#spent++;
      this.#endWait(waiting.pop(), true);
    }
    while (waiting[0] && (now - waiting[0].since > MAX_WAIT_MS || this.#waitingBytes > maxWaitingBytes)) {
      this.#endWait(waiting.shift(), false);
    }
    clearTimeout(this.#timer);
    if (waiting.length > 0) this.#timer = setTimeout(() => this.#handOutTickets(), POLL_MS);
  }

  #endWait(webhook: Waiting | undefined, hasTicket: boolean): void {
    if (!webhook) return;
    this.#waitingBytes -= webhook.bytes;
    webhook.resolve(hasTicket);
  }
}
