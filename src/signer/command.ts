/** The `serve` command: signals, systemd and the exit code. */
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { printToStderr } from "../shared/command/lines.js";
import { stopSignal } from "../shared/command/stop-signal.js";
import { announceReady, isStartAwaited, START_FAILED } from "../shared/service/systemd.js";
import { locateConfig } from "./config/locate.js";
import { startSigner } from "./serve.js";

const LAST_OUTPUT_MS = 1000;

/** Gives a slow reader of standard output a moment to take the last records. */
async function flushOutput(): Promise<void> {
  if (process.stdout.writableLength === 0) return;
  await Promise.race([once(process.stdout, "drain").catch(() => {}), sleep(LAST_OUTPUT_MS)]);
}

async function serve(_: unknown, command: Command): Promise<void> {
  // The exit code of a failed start. It is cleared below.
  if (isStartAwaited()) process.exitCode = START_FAILED;
  const starting = startSigner(locateConfig(command));
  const stop = stopSignal();
  process.on("SIGHUP", async () => {
    // A failed start is reported below.
    const started = await starting.catch(() => undefined);
    await started?.reload();
  });

  const signer = await starting;
  process.exitCode = undefined;
  announceReady();
  if (!stop.aborted) await once(stop, "abort");

  const fault = await signer.stop(stop.reason);
  if (fault) printToStderr(`error: the audit log's last records could not be written (${fault})`);
  await flushOutput();
  // Node would wait at exit for the thread that is stuck in the write.
  if (fault === "write_hung") process.kill(process.pid, "SIGKILL");
  process.exit(fault ? 1 : 0);
}

export function register(program: Command): void {
  program.command("serve").description("run the signer").action(serve);
}
