import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { MAIN, run } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";
import { serve, setUp } from "../support/site.js";

test("serve loads neither the client, the simulator nor the CA", async () => {
  const folder = tempFolder();
  await (await serve(await setUp(), { env: { NODE_V8_COVERAGE: folder } })).stop();
  const { result } = JSON.parse(readFileSync(join(folder, readdirSync(folder)[0]), "utf8"));
  const loaded = result.map(({ url }) => url.split("/dist/")[1]).join(" ");
  expect(loaded).toContain("signer/http/app.js");
  expect(loaded).not.toMatch(/\b(client|simulator|demo|operator|auditor)\//);
});

test("serve loads no package for a part that is not configured", async () => {
  const folder = tempFolder();
  await (await serve(await setUp((settings) => delete settings.ops), { env: { NODE_V8_COVERAGE: folder } })).stop();
  const { result } = JSON.parse(readFileSync(join(folder, readdirSync(folder)[0]), "utf8"));
  const packages = new Set(result.map(({ url }) => /.*node_modules\/([^/]+)/.exec(url)?.[1]));
  expect(["fastify", "prom-client", "ioredis", "pkcs11js", "ajv"].filter((name) => packages.has(name))).toEqual([
    "fastify",
  ]);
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
