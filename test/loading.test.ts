/** Holds `serve` and `gateway` to their folders, by the files that the real processes load. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { beforeAll, expect, test } from "vitest";
import { variablesOf } from "./client/real-signer.js";
import { recordingLine, startGateway } from "./gateway/scene.js";
import { caller } from "./support/https.js";
import { tempFolder } from "./support/scratch.js";
import { serve, setUp } from "./support/site.js";

const SRC = fileURLToPath(new URL("../src/", import.meta.url));
const DIST = pathToFileURL(join(SRC, "../dist/")).href;

const readSource = (file: string) => readFileSync(join(SRC, file), "utf8");

/** From V8's coverage, which lists every script that a process and its threads ran. Our files are named under src/. */
function readLoaded(folder: string) {
  const reports = readdirSync(folder).map((name) => JSON.parse(readFileSync(join(folder, name), "utf8")));
  const urls: string[] = [...new Set(reports.flatMap(({ result }) => result.map(({ url }) => url)))];
  return {
    files: urls.filter((url) => url.startsWith(DIST)).map((url) => url.slice(DIST.length).replace(/\.js$/, ".ts")),
    packages: new Set(urls.map((url) => /.*node_modules\/([^/]+)/.exec(url)?.[1])),
  };
}

let byServe: ReturnType<typeof readLoaded>;
let byGateway: ReturnType<typeof readLoaded>;
beforeAll(async () => {
  const [serveFolder, gatewayFolder] = [tempFolder(), tempFolder()];
  const site = await setUp((settings) => delete settings.ops);
  const signer = await serve(site, { env: { NODE_V8_COVERAGE: serveFolder } });
  const { line } = await recordingLine(site);
  const gateway = await startGateway({
    ...variablesOf(site.bot),
    LINE_SIGNER_URL: signer.url,
    LINE_SIGNER_CHANNEL: "shop",
    LINE_SIGNER_LINE_URL: line.url,
    NODE_V8_COVERAGE: gatewayFolder,
  });
  await gateway.printed("stderr", /got a token/);
  expect([await gateway.reply(), (await caller(signer.url, site.bot).assertion()).status]).toEqual([200, 200]);
  gateway.child.kill("SIGTERM");
  await gateway.ended;
  await signer.stop();
  [byServe, byGateway] = [readLoaded(serveFolder), readLoaded(gatewayFolder)];
});

test("serve loads only signer/, shared/ and cli/", () => {
  expect(byServe.files).toContain("signer/core/mint.ts");
  expect(byServe.files.filter((file) => !/^(signer|shared|cli)\//.test(file))).toEqual([]);
});

test("serve loads at most 10,000 lines of source for a plain configuration", () => {
  const lines = byServe.files.reduce((sum, file) => sum + readSource(file).split("\n").length - 1, 0);
  expect(lines).toBeGreaterThan(1000);
  expect(lines).toBeLessThanOrEqual(10_000);
});

test.each([
  ["CRLs", /^signer\/pki\/(crl|revocation)/],
  ["PKCS#11", /^signer\/keys\/pkcs11/],
  ["messages", /^messages\//],
  ["a command's file writer", /^shared\/files\/(write|access)\.ts$/],
  ["Redis", /^signer\/http\/limits\/redis\.ts$/],
  ["metrics", /^(signer\/ops\/prometheus|shared\/service\/ops)\.ts$/],
  ["counting calls", /^(signer\/http\/routes\/call-records|shared\/budgets)\.ts$/],
])("serve loads no code of %s for a plain configuration", (_, pattern) => {
  const sources = readdirSync(SRC, { recursive: true, encoding: "utf8" });
  expect(sources.filter((file) => pattern.test(file))).not.toEqual([]);
  expect(byServe.files.filter((file) => pattern.test(file))).toEqual([]);
});

test("serve loads no package for a part that is not configured", () => {
  const names = ["fastify", "prom-client", "ioredis", "pkcs11js", "tldts", "ajv"];
  expect(names.filter((name) => byServe.packages.has(name))).toEqual(["fastify"]);
});

test("every file under signer/ can be reached from the serve command", () => {
  const reached = new Set(["signer/command.ts"]);
  for (const file of reached) {
    // Imports of any kind, and the URLs of workers and child processes.
    for (const [, path] of readSource(file).matchAll(/"(\.\.?\/[^"]+)\.js"/g)) {
      const target = join(dirname(file), `${path}.ts`);
      if (existsSync(join(SRC, target))) reached.add(target);
    }
  }
  const all = readdirSync(join(SRC, "signer"), { recursive: true, encoding: "utf8" }).map((file) => `signer/${file}`);
  expect(all).toContain("signer/serve.ts");
  expect(all.filter((file) => file.endsWith(".ts") && !reached.has(file))).toEqual([]);
});

test("gateway loads nothing of the signer, the operator, the auditor, the simulator or the demo", () => {
  expect(byGateway.files).toContain("gateway/gateway.ts");
  expect(byGateway.files.filter((file) => /^(signer|operator|auditor|simulator|demo)\//.test(file))).toEqual([]);
});
