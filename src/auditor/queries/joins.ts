/**
 * A reply or a download names nobody, but its record has the same digest as its webhook's. Another replica may have
 * recorded that, by a clock that is ahead, so either may come first.
 */
import { MARGIN_MS } from "../read/audit-logs.js";
import { Recent } from "../read/recent.js";

export class Joins<Call> {
  /** By digest, the ID that the webhook named. */
  readonly #senders = new Recent<string>(MARGIN_MS);
  readonly #waiting = new Map<string | undefined, Call[]>();
  readonly #onJoin: (call: Call, sender: string) => void;

  constructor(onJoin: (call: Call, sender: string) => void) {
    this.#onJoin = onJoin;
  }

  /** The calls whose webhook has not been seen. */
  get unjoined(): Call[] {
    return [...this.#waiting.values()].flat();
  }

  addWebhook(digest: string | undefined, sender: string | undefined, at: number): void {
    if (digest === undefined || sender === undefined) return;
    this.#senders.set(digest, sender, at);
    for (const call of this.#waiting.get(digest) ?? []) this.#onJoin(call, sender);
    this.#waiting.delete(digest);
  }

  addCall(digest: string | undefined, call: Call): void {
    const sender = digest && this.#senders.get(digest);
    const others = this.#waiting.get(digest);
    if (sender) this.#onJoin(call, sender);
    else if (others) others.push(call);
    else this.#waiting.set(digest, [call]);
  }
}
