/** Keeps the gateway's garbage small. What it holds on purpose is bounded in limits.ts. */
import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** Of both halves of V8's space for new objects. At half of this, collecting takes a fifth of a busy gateway's time. */
const YOUNG_BYTES = 4 * 1024 * 1024;

const youngBytes = (): number =>
  getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space")?.space_size ?? Infinity;

/**
 * Under load, V8's space for new objects would grow to 32 MB or more. V8 takes no size once it runs, and shrinks the
 * space when idle. So a busy process lets it grow in one short moment, in which nothing else can make it grow further.
 */
export function boundYoungSpace(): void {
  setFlagsFromString("--semi-space-growth-factor=1");
  let last = performance.eventLoopUtilization();
  setInterval(() => {
    const isBusy = performance.eventLoopUtilization(last).utilization > 0.3;
    last = performance.eventLoopUtilization();
    if (!isBusy || youngBytes() >= YOUNG_BYTES * 0.75) return;
    setFlagsFromString("--semi-space-growth-factor=2");
    // It grows when enough objects survive.
    const survivors: unknown[] = [];
    while (survivors.length < 512 && youngBytes() < YOUNG_BYTES * 0.75) survivors.push(new Array(1024).fill(0));
    setFlagsFromString("--semi-space-growth-factor=1");
  }, 1000).unref();
}

const COLLECT_BYTES = 4 * 1024 * 1024;
let collect: ((options: { type: "minor" }) => void) | undefined;
let uncollected = 0;

/** For each piece of a large body. Left alone, V8 keeps 32 MB or more of spent pieces before it frees any. */
export function countPiece({ length }: Buffer): void {
  uncollected += length;
  if (uncollected < COLLECT_BYTES) return;
  uncollected = 0;
  if (!collect) {
    setFlagsFromString("--expose-gc");
    collect = runInNewContext("gc");
  }
  collect?.({ type: "minor" });
}
