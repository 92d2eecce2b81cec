import type { Logger } from "pino";
import type { BlockKeeper } from "./blocks/keeper.js";
import type { Snapshot } from "./config/load/snapshot.js";
import type { Peers } from "./http/tls/peers.js";
import type { CallLog } from "./log/call-log.js";
import type { Recorder } from "./log/recorder.js";
import type { GatewayTracker } from "./ops/gateways.js";
import type { Metrics } from "./ops/metrics.js";
import type { UsageTracker } from "./ops/usage.js";

/** The state of a running signer, as its parts see it. */
export interface Signer {
  /** Replaced whole by a reload or a block. */
  snapshot: Snapshot;
  phase: "starting" | "serving" | "draining";
  readonly blocks: BlockKeeper;
  readonly peers: Peers;
  readonly certificateUsage: UsageTracker;
  readonly gateways: GatewayTracker;
  readonly recorder: Recorder;
  readonly calls: CallLog;
  readonly metrics: Metrics;
  readonly log: Logger;
  now(): number;
}
