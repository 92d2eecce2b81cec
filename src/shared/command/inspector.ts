import inspector from "node:inspector";

/**
 * SIGUSR1 makes Node open its inspector, and with it the process's keys and tokens, to every user of the host. A
 * listener turns that off. An inspector that opened before there was one, while Node loaded the code, is closed.
 */
export function keepInspectorClosed(): void {
  process.on("SIGUSR1", () => {});
  if (inspector.url()) inspector.close();
}
