/** Keeps the gateway's garbage small. What it holds on purpose is bounded in limits.ts. */
import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** Of both halves of V8's space for new objects. At half of this, collecting takes a fifth of a busy gateway's time. */
const YOUNG_BYTES = 4 * 1024 * 1024;

const youngBytes = (): number =>
  getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space")?.space_size ?? Infinity;

/**
 * Under load, V8's space for new objects would grow to 32 MB or more. V8 takes no size once it runs, and shrinks the
 * space when idle. So a busy process lets it grow in one short moment, in which nothing else can make it grow further.
 */
function boundYoungSpace(): void {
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

/** Once, before the first call. V8 otherwise spends memory freely wherever that buys a little speed. */
export function saveMemory(): void {
  // Optimizing undici's parser, which is WebAssembly, takes 20 MB that the process never gives back.
  setFlagsFromString("--no-wasm-dynamic-tiering");
  setFlagsFromString("--no-wasm-tier-up");
  // A second optimizing compiler takes more of that kind.
  setFlagsFromString("--no-maglev");
  boundYoungSpace();
}

/** Once it has reached this resident size, the gateway gives up some speed to grow no further. */
const TIGHT_BYTES = 120e6;
/** Left alone, V8 lets 32 MB or more of spent buffers, and a multiple of its live objects, pile up. */
const GARBAGE_BYTES = 5 * 1024 * 1024;
const CHECK_BYTES = 1024 * 1024;

type Collect = (options?: { type: "minor" }) => void;
/** Set once memory is tight. */
let collect: Collect | undefined;
/** The least that was in use since the last full collection. */
let floor = Infinity;
let unchecked = 0;

function bytesInUse(): number {
  const { used_heap_size, external_memory } = getHeapStatistics();
  return used_heap_size + external_memory;
}

function hasGrown(): boolean {
  const inUse = bytesInUse();
  floor = Math.min(floor, inUse);
  return inUse > floor + GARBAGE_BYTES;
}

function tighten(): Collect {
  setFlagsFromString("--optimize-for-size");
  setFlagsFromString("--max-inlined-bytecode-size-cumulative=300");
  setFlagsFromString("--expose-gc");
  return runInNewContext("gc");
}

/** Costs next to nothing unless memory is tight. */
export function boundGarbage(): void {
  if (!collect && process.memoryUsage.rss() >= TIGHT_BYTES) collect = tighten();
  if (!hasGrown() || !collect) return;
  collect({ type: "minor" });
  if (!hasGrown()) return;
  collect();
  floor = bytesInUse();
}

/** For work that leaves about so many bytes of garbage. A timer would come too late under load. */
export function countGarbage(bytes: number): void {
  unchecked += bytes;
  if (unchecked < CHECK_BYTES) return;
  unchecked = 0;
  boundGarbage();
}
