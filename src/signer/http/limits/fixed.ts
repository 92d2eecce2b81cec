/** The server's fixed limits. docs/limits.md lists them. */
export const LIMITS = {
  bodyBytes: 4096,
  headerBytes: 8192,
  /** Connections that have not finished their handshake. */
  handshakes: 256,
  connections: 2048,
  handshakeMs: 5000,
  headersMs: 5000,
  requestMs: 10_000,
  keepAliveMs: 75_000,
  drainMs: 10_000,
  /** The polls of one client's gateways, for each replica. Each gateway asks about 50 times a minute. */
  watch: { max: 60_000, seconds: 60 },
  /** Their records, for each replica. That is enough for all the calls that LINE takes from one channel. */
  records: { max: 600_000, seconds: 60 },
  recordBytes: { max: 512 * 1024 * 1024, seconds: 60 },
  /** A call's count can be given back, and its repeat is known, for so many calls here, and for so long in Redis. */
  rememberedCalls: 20_000,
  rememberedMs: 120_000,
} as const;
