/** The `ops` listener and its metrics. Label values come from the configuration or from fixed lists, never from callers. */
import { statfs } from "node:fs/promises";
import type { Server } from "node:http";
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import { within } from "../../shared/deadline.js";
import { createOps } from "../../shared/service/ops.js";
import { PARTS } from "../config/load/faults.js";
import type { AuditWriter } from "../log/writer.js";
import type { Signer } from "../signer.js";
import type { Health } from "./health.js";
import type { Metrics } from "./metrics.js";
import { allExpiries, channelStatuses } from "./status.js";
import type { Status } from "./status-format.js";

type Sample = [labels: Record<string, string>, value: number];

/** What the listener reads at each request. */
interface Parts {
  signer: Signer;
  health: Health;
  audit: AuditWriter;
  auditDir: string;
  status(): Status;
}

const DISK_TIMEOUT_MS = 1000;

/** Gives NaN for a disk that does not answer. Scrapes share one call, so a hung disk cannot take up every I/O thread. */
function freeSpaceReader(folder: string): () => Promise<number> {
  let pending: Promise<number> | undefined;
  async function measure(): Promise<number> {
    try {
      const { bavail, bsize } = await statfs(folder);
      return bavail * bsize;
    } finally {
      pending = undefined;
    }
  }
  return () => {
    pending ??= measure();
    return within(DISK_TIMEOUT_MS, pending, () => new Error("hung")).catch(() => Number.NaN);
  };
}

export class PrometheusMetrics implements Metrics {
  readonly #registry = new Registry();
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
    registers: [this.#registry],
  });

  constructor() {
    for (const stream of ["stdout", "stderr"]) this.dropped.inc({ stream }, 0);
  }

  #counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name: `line_signer_${name}`, help, labelNames, registers: [this.#registry] });
  }

  /** With `read`, the gauge is filled at each scrape. */
  #gauge(name: string, help: string, labelNames: string[] = [], read?: () => Sample[] | Promise<Sample[]>): Gauge {
    const gauge: Gauge = new Gauge({
      name: `line_signer_${name}`,
      help,
      labelNames,
      registers: [this.#registry],
      async collect() {
        if (!read) return;
        const samples = await read();
        gauge.reset();
        for (const [labels, value] of samples) gauge.set(labels, value);
      },
    });
    return gauge;
  }

  /** A gauge with no labels, which is read at each scrape. */
  #reading(name: string, help: string, read: () => number | Promise<number>): void {
    this.#gauge(name, help, [], async () => [[{}, await read()]]);
  }

  countConnections(count: () => number): void {
    this.#reading("connections", "Open connections past their handshake.", count);
  }

  watchRedis(isUp: () => boolean): void {
    this.#reading("redis_up", "1 while rate limits are shared through Redis.", () => Number(isUp()));
  }

  /** Adds the metrics that are read at each scrape, and gives the server that shows them all. */
  createServer({ signer, health, audit, auditDir, status }: Parts): Server {
    collectDefaultMetrics({ register: this.#registry, eventLoopMonitoringPrecision: 100 });
    this.#reading("audit_healthy", "1 while the audit log can be written.", () => Number(!audit.fault));
    this.#reading("audit_seq", "The number of the last record on disk.", () => audit.seq);
    this.#reading("audit_free_bytes", "Free space on the audit log's file system.", freeSpaceReader(auditDir));
    this.#gauge("faults", "Faults in each part. `line-signer status` names them.", ["part"], () => {
      const faults = health.faults();
      return PARTS.map((part) => [{ part }, faults.filter((fault) => fault.part === part).length]);
    });
    this.#gauge("key_available", "1 if the channel's active key can be reached.", ["channel"], () => {
      const known = channelStatuses(signer, health).filter(({ key }) => key === "available" || key === "unavailable");
      return known.map(({ name, key }) => [{ channel: name }, Number(key === "available")]);
    });
    this.#gauge("expiry_seconds", "Time left on certificates and CRLs.", ["kind", "name"], () =>
      allExpiries(signer).map(({ kind, name, at }) => [{ kind, name }, Math.round((at - signer.now()) / 1000)]),
    );
    this.#gauge("lifetime_seconds", "The whole lifetime of those, where it is known.", ["kind", "name"], () => {
      const known = allExpiries(signer).filter(({ lifetime }) => lifetime < Infinity);
      return known.map(({ kind, name, lifetime }) => [{ kind, name }, Math.round(lifetime / 1000)]);
    });
    return createOps(this.#registry, () => health.notReady(), status);
  }
}
