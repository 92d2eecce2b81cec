/** What the signer counts. Only an `ops` listener shows it, so without one prometheus.ts is not loaded. */
type Labels = Record<string, string>;

export interface Count {
  inc(labels: Labels, by?: number): void;
}

export interface Level {
  set(value: number): void;
}

export interface Metrics {
  readonly issued: Count;
  readonly refused: Count;
  readonly handshakesFailed: Count;
  readonly webhooks: Count;
  readonly dropped: Count;
  readonly clockJumps: Count;
  readonly reloadOk: Level;
  readonly loadedAt: Level;
  readonly needsRestart: Level;
  readonly latency: { observe(labels: Labels, seconds: number): void };
  countConnections(count: () => number): void;
  watchRedis(isUp: () => boolean): void;
}

const ignored = { inc(): void {}, set(): void {}, observe(): void {} };

export const NO_METRICS: Metrics = {
  issued: ignored,
  refused: ignored,
  handshakesFailed: ignored,
  webhooks: ignored,
  dropped: ignored,
  clockJumps: ignored,
  reloadOk: ignored,
  loadedAt: ignored,
  needsRestart: ignored,
  latency: ignored,
  countConnections(): void {},
  watchRedis(): void {},
};
