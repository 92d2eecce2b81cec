/** The gateway's fixed limits. docs/limits.md lists them. */
export const GATEWAY_LIMITS = {
  /** For each listener, with TLS or without. */
  connections: 1024,
  /** Of those with TLS, the ones that stay open after a large call. Each keeps large buffers from then on. */
  bulkyConnections: 128,
  /** Requests that are not answered yet, for each listener and for each connection to it. */
  requests: 1024,
  pipelined: 32,
  /** Of those that need no stand-in token: the ones whose bodies are still coming, and the ones that wait for LINE. */
  openCalls: 256,
  /** A chunked body may have so many pieces, and one more for each so many bytes. */
  tinyPieces: 128,
  pieceBytes: 256,
  /** Of bodies whose requests are already answered, in one turn of the event loop. */
  discardedBytes: 8 * 1024 * 1024,
  headerBytes: 16 * 1024,
  headers: 100,
  headersMs: 5000,
  keepAliveMs: 75_000,
  /** For a call to arrive whole, with its upload. */
  callMs: 300_000,
  /** Of one body, and of all bodies together. */
  heldBytes: 2 * 1024 * 1024,
  allHeldBytes: 4 * 1024 * 1024,
  /** A body this small is held whatever the others take. */
  smallBytes: 8 * 1024,
  /** Bodies that are too large to hold. */
  uploads: 16,
  /** Calls at LINE, downloads besides, and how long another may wait for a place, or a record for its request. */
  atLine: 128,
  downloads: 16,
  waitMs: 10_000,
  /** Login calls at LINE, besides those. */
  logins: 32,
  /** Calls that sent nothing, of which no signer has heard yet. Any further one stays counted. */
  unsent: 5000,
  /** With several channels, those of one that its bot has not answered yet. */
  webhooksAtBot: 256,
  /** For a webhook to arrive whole, and again for the bot to answer it. */
  webhookMs: 10_000,
  /** At a stop: for the requests in flight on each listener, and for the bot's replies to its last webhook. */
  drainMs: 10_000,
  lingerMs: 5000,
} as const;
