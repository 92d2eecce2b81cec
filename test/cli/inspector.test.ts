import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { variablesOf } from "../client/real-signer.js";
import { recordingLine } from "../gateway/scene.js";
import { MAIN, start } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";
import { type Running, serve, setUp } from "../support/site.js";

const EARLY_SIGNAL = { NODE_OPTIONS: `--inspect-port=0 --import=${new URL("./inspector.mjs", import.meta.url)}` };

let signer: Running;
let botEnv: Record<string, string>;
beforeAll(async () => {
  const site = await setUp();
  signer = await serve(site, { env: EARLY_SIGNAL });
  const { line } = await recordingLine(site);
  botEnv = {
    ...EARLY_SIGNAL,
    ...variablesOf(site.bot),
    LINE_SIGNER_URL: signer.url,
    LINE_SIGNER_CHANNEL: "shop",
    LINE_SIGNER_LINE_URL: line.url,
  };
});

async function expectNoInspector({ child, printed }: ReturnType<typeof start>) {
  child.kill("SIGUSR2");
  expect((await printed("stderr", /inspector 1: (\w+)/))[1]).toBe("closed");
  child.kill("SIGUSR1");
  child.kill("SIGUSR2");
  expect((await printed("stderr", /inspector 2: (\w+)/))[1]).toBe("closed");
}

test("SIGUSR1, before the start and after it, leaves no inspector in serve", async () => {
  await expectNoInspector(signer);
  const [, port] = await signer.printed("stderr", /Debugger listening on ws:\/\/127\.0\.0\.1:(\d+)/);
  await expect(once(connect(Number(port), "127.0.0.1"), "connect")).rejects.toMatchObject({ code: "ECONNREFUSED" });
});

test.each([
  ["token", "--watch", "--out"],
  ["gateway", "--listen=0", "--bot-env"],
])("SIGUSR1, before the start and after it, leaves no inspector in %s %s", async (...words) => {
  const command = start(process.execPath, [MAIN, ...words, join(tempFolder(), "file")], { env: botEnv });
  await command.printed("stderr", /got a .*token/i);
  await expectNoInspector(command);
});
