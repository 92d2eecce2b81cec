/** The gateway's fixed limits. docs/limits.md lists them. */
export const GATEWAY_LIMITS = {
  /** For each listener. */
  connections: 1024,
  headerBytes: 16 * 1024,
  headersMs: 5000,
  /** For a call to arrive whole, with its upload. */
  callMs: 300_000,
  /** For a webhook to arrive whole, and again for the bot to answer it. */
  webhookMs: 10_000,
  /** Without a byte from or to LINE. */
  silenceMs: 60_000,
  keepAliveMs: 75_000,
  /** Of one body, and of all bodies together. */
  heldBytes: 2 * 1024 * 1024,
  allHeldBytes: 16 * 1024 * 1024,
  drainMs: 10_000,
} as const;
