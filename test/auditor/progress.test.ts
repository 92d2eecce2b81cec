import { expect, test } from "vitest";
import { cli, MAIN, run } from "../support/process.js";
import { lacks } from "../support/tools.js";
import { startReplica } from "./replica.js";

test.skipIf(lacks("script"))(
  "a terminal shows the progress, and loses it before the answer; a pipe gets none",
  async () => {
    const log = await startReplica();
    await log.stop();
    const env = { SHELL: "/bin/sh", NODE: process.execPath, MAIN, LOG: log.folder };
    const command = '"$NODE" "$MAIN" audit verify "$LOG"';
    const { code, stdout } = await run("script", ["--quiet", "--return", "--command", command, "/dev/null"], { env });
    const shown = stdout.replaceAll("\u001b[K", "<erase>");
    expect([code, shown]).toEqual([0, expect.stringMatching(/^(Reading: \d+%\r)+(<erase>)+[^%]*chain intact[^%]*$/)]);
    expect(await cli(["audit", "verify", log.folder])).toMatchObject({ code: 0, stderr: "" });
  },
);
