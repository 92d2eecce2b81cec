/** Prometheus metrics. Label values come from the configuration or from fixed lists, never from callers. */
import { statfs } from "node:fs/promises";
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import { within } from "../../shared/deadline.js";
import { PARTS } from "../config/load/faults.js";
import type { AuditWriter } from "../log/writer.js";
import type { Metrics } from "./metrics.js";
import type { AnyExpiry } from "./status.js";

type Sample = [labels: Record<string, string>, value: number];

/** What is asked of the signer at each scrape. */
export interface Readings {
  faults(): { part: string }[];
  channels(): { name: string; key: string }[];
  expiries(): AnyExpiry[];
  now(): number;
}

export class PrometheusMetrics implements Metrics {
  readonly registry: Registry = new Registry();
  readonly issued: Counter = this.#counter("assertions_issued_total", "Assertions issued.", "client", "channel");
  readonly refused: Counter = this.#counter("refusals_total", "Requests refused.", "client", "channel", "code");
  readonly handshakesFailed: Counter = this.#counter("tls_failures_total", "Failed TLS handshakes.", "reason");
  readonly webhooks: Counter = this.#counter(
    "webhook_verifications_total",
    "Webhooks checked.",
    "client",
    "channel",
    "result",
  );
  readonly dropped: Counter = this.#counter("output_dropped_lines_total", "Lines that no reader took.", "stream");
  readonly clockJumps: Counter = this.#counter("clock_jumps_total", "Jumps of the wall clock.");
  readonly reloadOk: Gauge = this.#gauge("reload_success", "1 if the last load of the configuration had no problem.");
  readonly loadedAt: Gauge = this.#gauge(
    "config_loaded_timestamp_seconds",
    "When the configuration in force was loaded.",
  );
  readonly needsRestart: Gauge = this.#gauge("restart_required", "1 if a changed setting waits for a restart.");
  readonly latency: Histogram = new Histogram({
    name: "line_signer_request_duration_seconds",
    help: "Time from a request's headers to its reply.",
    labelNames: ["route"],
    buckets: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5],
    registers: [this.registry],
  });

  constructor() {
    for (const stream of ["stdout", "stderr"]) this.dropped.inc({ stream }, 0);
  }

  #counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name: `line_signer_${name}`, help, labelNames, registers: [this.registry] });
  }

  /** With `read`, the gauge is filled at each scrape. */
  #gauge(name: string, help: string, labelNames: string[] = [], read?: () => Sample[] | Promise<Sample[]>): Gauge {
    const gauge: Gauge = new Gauge({
      name: `line_signer_${name}`,
      help,
      labelNames,
      registers: [this.registry],
      async collect() {
        if (!read) return;
        const samples = await read();
        gauge.reset();
        for (const [labels, value] of samples) gauge.set(labels, value);
      },
    });
    return gauge;
  }

  countConnections(count: () => number): void {
    this.#gauge("connections", "Open connections past their handshake.", [], () => [[{}, count()]]);
  }

  watchRedis(isUp: () => boolean): void {
    this.#gauge("redis_up", "1 while rate limits are shared through Redis.", [], () => [[{}, Number(isUp())]]);
  }

  /** Adds what is read at each scrape. */
  watch(audit: AuditWriter, auditDir: string, readings: Readings): void {
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 100 });
    this.#gauge("audit_healthy", "1 while the audit log can be written.", [], () => [[{}, Number(!audit.fault)]]);
    this.#gauge("audit_seq", "The number of the last record on disk.", [], () => [[{}, audit.seq]]);

    // One call at a time, so that a hung disk cannot take up every I/O thread.
    let measuring: Promise<number> | undefined;
    this.#gauge("audit_free_bytes", "Free space on the audit log's file system.", [], async () => {
      measuring ??= statfs(auditDir)
        .then(({ bavail, bsize }) => bavail * bsize)
        .finally(() => {
          measuring = undefined;
        });
      return [[{}, await within(1000, measuring, () => new Error("hung")).catch(() => Number.NaN)]];
    });

    this.#gauge("faults", "Faults in each part. `line-signer status` names them.", ["part"], () => {
      const faults = readings.faults();
      return PARTS.map((part) => [{ part }, faults.filter((fault) => fault.part === part).length]);
    });
    this.#gauge("key_available", "1 if the channel's active key can be reached.", ["channel"], () => {
      const known = readings.channels().filter(({ key }) => key === "available" || key === "unavailable");
      return known.map(({ name, key }) => [{ channel: name }, Number(key === "available")]);
    });
    this.#gauge("expiry_seconds", "Time left on certificates and CRLs.", ["kind", "name"], () =>
      readings.expiries().map(({ kind, name, at }) => [{ kind, name }, Math.round((at - readings.now()) / 1000)]),
    );
    this.#gauge("lifetime_seconds", "The whole lifetime of those, where it is known.", ["kind", "name"], () => {
      const known = readings.expiries().filter(({ lifetime }) => lifetime < Infinity);
      return known.map(({ kind, name, lifetime }) => [{ kind, name }, Math.round(lifetime / 1000)]);
    });
  }
}
