import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";

/** For a process that runs for long and holds credentials. */
export function prepareProcess(): void {
  // V8 would let the heap grow to four times what is in use, and each reload leaves a configuration behind.
  setFlagsFromString("--heap-growing-percent=30");
  // Left alone, this signal would open Node's inspector, and with it the credentials, to anyone on the host.
  process.on("SIGUSR1", () => {});
}

/** Of both halves of V8's space for new objects. At half of this, collecting takes a fifth of a busy gateway's time. */
const YOUNG_BYTES = 4 * 1024 * 1024;

const youngBytes = (): number =>
  getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space")?.space_size ?? Infinity;

/**
 * For a process that streams large bodies. V8 keeps more spent buffers the larger its space for new objects has grown.
 * So that space is kept small. V8 takes no size once it runs, and shrinks the space when idle. So a busy process lets
 * it grow in one short moment, in which nothing else can make it grow further.
 */
export function freeBuffersEarly(): void {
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
