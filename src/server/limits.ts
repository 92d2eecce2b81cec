/** The server's fixed limits. docs/limits.md lists them. */
export const LIMITS = {
  bodyBytes: 4096,
  headerBytes: 8192,
  /** Connections that have not finished their handshake. */
  handshakes: 256,
  connections: 2048,
  opsConnections: 128,
  handshakeMs: 5000,
  headersMs: 5000,
  requestMs: 10_000,
  keepAliveMs: 75_000,
  drainMs: 10_000,
  /** Unread output held for each of standard output and standard error. */
  outputBytes: 8 * 1024 * 1024,
} as const;
