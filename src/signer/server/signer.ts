import type { Logger } from "pino";
import type { CallLog } from "../audit/call-log.js";
import type { Snapshot } from "../config/load/snapshot.js";
import type { BlockKeeper } from "./loading/block-keeper.js";
import type { Metrics } from "./operations/metrics.js";
import type { UsageTracker } from "./operations/usage.js";
import type { Peers } from "./request/peers.js";
import type { Recorder } from "./request/recorder.js";

/** The state of a running signer, as its parts see it. */
export interface Signer {
  /** Replaced whole by a reload or a block. */
  snapshot: Snapshot;
  phase: "starting" | "serving" | "draining";
  readonly blocks: BlockKeeper;
  readonly peers: Peers;
  readonly certificates: UsageTracker;
  readonly recorder: Recorder;
  readonly calls: CallLog;
  readonly metrics: Metrics;
  readonly log: Logger;
  now(): number;
}
