import { setFlagsFromString } from "node:v8";

/** For a process that runs for long and holds credentials. */
export function prepareProcess(): void {
  // V8 would let the heap grow to four times what is in use, and each reload leaves a configuration behind.
  setFlagsFromString("--heap-growing-percent=30");
  // Left alone, this signal would open Node's inspector, and with it the credentials, to anyone on the host.
  process.on("SIGUSR1", () => {});
}
