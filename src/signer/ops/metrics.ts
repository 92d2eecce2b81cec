/** What the signer counts. Only an `ops` listener shows it, so without one prometheus.ts is not loaded. */
type Labels = Record<string, string>;

interface Counter {
  inc(labels: Labels, by?: number): void;
}

interface Gauge {
  set(value: number): void;
}

export interface Metrics {
  readonly issued: Counter;
  readonly refused: Counter;
  readonly handshakesFailed: Counter;
  readonly webhooks: Counter;
  readonly dropped: Counter;
  readonly clockJumps: Counter;
  readonly reloadOk: Gauge;
  readonly loadedAt: Gauge;
  readonly needsRestart: Gauge;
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
