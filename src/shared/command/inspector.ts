import inspector from "node:inspector";
import { setImmediate } from "node:timers/promises";

/**
 * SIGUSR1 makes Node open its inspector, and with it the process's keys and tokens, to every user of the host. A
 * listener turns that off. An inspector that opened before there was one, while Node loaded the code, is closed.
 */
export async function keepInspectorClosed(): Promise<void> {
  process.on("SIGUSR1", () => {});
  // Node acts on one signal twice: at once, and when its event loop next polls. It would reopen an inspector that was
  // closed in between. There is always a poll between two immediates.
  await setImmediate();
  await setImmediate();
  if (inspector.url()) inspector.close();
}
