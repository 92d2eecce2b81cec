/**
 * Loaded into a real command with --import. It sends SIGUSR1 at the worst moment: just before the command listens for
 * it, with no turn of the event loop left. At each SIGUSR2 it says whether an inspector is open, after a moment for
 * Node to open one.
 */
import inspector from "node:inspector";
import { setTimeout as sleep } from "node:timers/promises";

process.prependListener("newListener", (event) => {
  if (event !== "SIGUSR1" || process.listenerCount(event) > 0) return;
  process.kill(process.pid, "SIGUSR1");
  while (!inspector.url());
});

let asked = 0;
process.on("SIGUSR2", async () => {
  await sleep(100);
  console.error(`inspector ${++asked}: ${inspector.url() ? "open" : "closed"}`);
});
