/**
 * Keeps forged webhooks from using up the client's budget at the signer, whose window would then refuse honest ones
 * until it ends. Each verification takes a ticket, and gives it back unless the webhook was forged. Spent tickets return
 * at a steady rate, and the newest webhook gets the next one, so an honest one is served as soon as a flood ends.
 */
import { overloaded } from "../../client/internal.js";
import type { RateLimitReply } from "../../shared/protocol.js";

/** Of the client's `webhookRateLimit`, so that three gateways under a flood stay within it. */
const STEADY_SHARE = 0.3;
const BURST_SHARE = 0.03;
/** LINE waits 2 seconds, and the signer and the bot need the rest. */
const PATIENCE_MS = 500;
const POLL_MS = 10;
const MAX_WAITING_BYTES = 8 * 1024 * 1024;

type Verify = (body: Buffer, signature: string) => Promise<boolean>;

export function pacingForgeries(verify: Verify, limitOf: () => RateLimitReply | undefined): Verify {
  let spent = 0;
  let countedAt = 0;
  /** The newest comes last. */
  const waiting: { since: number; settle(hasTicket: boolean): void }[] = [];
  let waitingBytes = 0;
  let timer: NodeJS.Timeout | undefined;

  function handOut(): void {
    const now = performance.now();
    const { max = Number.MAX_SAFE_INTEGER, window_seconds: seconds = 1 } = limitOf() ?? {};
    spent = Math.max(0, spent - ((now - countedAt) / 1000) * (max / seconds) * STEADY_SHARE);
    countedAt = now;
    for (; waiting.length > 0 && spent < max * BURST_SHARE; spent++) waiting.pop()?.settle(true);
    while (waiting[0] && (now - waiting[0].since > PATIENCE_MS || waitingBytes > MAX_WAITING_BYTES))
      waiting.shift()?.settle(false);
    clearTimeout(timer);
    if (waiting.length > 0) timer = setTimeout(handOut, POLL_MS);
  }

  function takeTicket(bytes: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const settle = (hasTicket: boolean): void => {
        waitingBytes -= bytes;
        if (hasTicket) resolve();
        else reject(overloaded());
      };
      waitingBytes += bytes;
      waiting.push({ since: performance.now(), settle });
      handOut();
    });
  }

  return async (body, signature) => {
    await takeTicket(body.length);
    let isValid: boolean | undefined;
    try {
      isValid = await verify(body, signature);
      return isValid;
    } finally {
      if (isValid !== false) spent = Math.max(0, spent - 1);
      handOut();
    }
  };
}
