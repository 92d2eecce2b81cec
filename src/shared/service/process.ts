import { setFlagsFromString } from "node:v8";

/** For a process that runs for long and holds credentials. */
export function prepareProcess(): void {
  // V8 would let the heap grow to four times what is in use, and each reload leaves a configuration behind.
  setFlagsFromString("--heap-growing-percent=30");
  // Left alone, this signal would open Node's inspector, and with it the credentials, to anyone on the host.
  process.on("SIGUSR1", () => {});
}

/**
 * For a process that streams large bodies. V8 keeps more spent buffers the larger its space for new objects has grown.
 * So that space is kept small.
 */
export function freeBuffersEarly(): void {
  setFlagsFromString("--semi-space-growth-factor=1");
}
