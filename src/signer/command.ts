import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { stopSignal } from "../shared/command/stop-signal.js";
import { printToStderr } from "../shared/command/terminal.js";
import { prepareProcess } from "../shared/service/process.js";
import { announceReady, isStartAwaited, START_FAILED } from "../shared/service/systemd.js";
import { locateConfig } from "./config/locate.js";
import { startSigner } from "./serve.js";

export function register(program: Command): void {
  program
    .command("serve")
    .description("run the signer")
    .action(async (_: unknown, command: Command) => {
      prepareProcess();
      // Until it has started.
      if (isStartAwaited()) process.exitCode = START_FAILED;
      const starting = startSigner(locateConfig(command));
      const stop = stopSignal();
      process.on("SIGHUP", () =>
        starting.then(
          (signer) => signer.reload(),
          () => {},
        ),
      );

      const signer = await starting;
      process.exitCode = undefined;
      announceReady();
      if (!stop.aborted) await once(stop, "abort");
      const fault = await signer.stop(stop.reason);
      if (fault) printToStderr(`error: the audit log's last records could not be written (${fault})`);
      if (process.stdout.writableLength > 0)
        await Promise.race([once(process.stdout, "drain").catch(() => {}), sleep(1000)]);
      // Node would wait at exit for the thread that is stuck in the write.
      if (fault === "write_hung") process.kill(process.pid, "SIGKILL");
      process.exit(fault ? 1 : 0);
    });
}
