import { expect, test } from "vitest";
import { freePort } from "../support/ports.js";
import { MAIN, run } from "../support/process.js";
import { serve, setUp } from "../support/site.js";

test("serve opens each port once, and names the field of one that is in use", async () => {
  const [listen, ops] = [await freePort(), await freePort()];
  const site = await setUp((all) => Object.assign(all, { listen: `127.0.0.1:${listen}`, ops: `127.0.0.1:${ops}` }));
  const env = { NODE_OPTIONS: `--import=${new URL("./ports.mjs", import.meta.url)}` };
  const signer = await serve(site, { env });
  expect(signer.output.stderr.match(/^opened \d+$/gm)).toEqual([`opened ${ops}`, `opened ${listen}`]);

  const second = site.copy();
  second.edit((all) => delete all.ops);
  const { code, stderr } = await second.run(["serve"]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/signer.yaml:\d+: listen: .* is already in use/)]);
  expect(second.records()).toEqual([]);
});

test("a signer whose API cannot listen exits, though its ops listener had opened", async () => {
  const { config } = await setUp();
  const withNoSocket = 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3</dev/null';
  expect(
    await run("sh", ["-c", withNoSocket, "sh", process.execPath, MAIN, "serve", "--config", config]),
  ).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("the socket from systemd"),
  });
});
