/** The tokens of the channel that the gateway's channel name stands for now. */
import type { TokenCache } from "../../client/internal.js";

export class ChannelTokens {
  readonly #make: (channelId: string) => TokenCache;
  #current: { channelId: string; cache: TokenCache } | undefined;

  /** `make` must ask the signer by that ID, so that no token of another channel gets into the cache. */
  constructor(make: (channelId: string) => TokenCache) {
    this.#make = make;
  }

  /** With a new ID, the earlier channel's token is dropped. */
  of(channelId: string): TokenCache {
    if (this.#current?.channelId !== channelId) {
      void this.close();
      this.#current = { channelId, cache: this.#make(channelId) };
    }
    return this.#current.cache;
  }

  async close(): Promise<void> {
    await this.#current?.cache.close();
  }
}
