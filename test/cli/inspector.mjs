/**
 * Loaded into a real command with --import. It sends SIGUSR1 before any of the command's code has run, and waits until
 * Node has opened its inspector. At each SIGUSR2 it says whether one is open, after a moment for Node to open it.
 */
import inspector from "node:inspector";
import { setTimeout as sleep } from "node:timers/promises";

process.kill(process.pid, "SIGUSR1");
while (!inspector.url()) await sleep(5);

let asked = 0;
process.on("SIGUSR2", async () => {
  await sleep(100);
  console.error(`inspector ${++asked}: ${inspector.url() ? "open" : "closed"}`);
});
