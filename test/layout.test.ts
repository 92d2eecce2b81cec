/** The linter refuses each import that docs/architecture.md forbids. It runs on a copy of its settings. */
import { spawnSync } from "node:child_process";
import { copyFileSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { beforeAll, expect, test } from "vitest";
import { tempFolder } from "./support/scratch.js";

const CHECKOUT = fileURLToPath(new URL("..", import.meta.url));

const IMPORTS: [folder: string, target: string, isAllowed: boolean][] = [
  ["gateway", "signer/core/policy", false],
  ["gateway/policy", "signer/core/policy", false],
  ["gateway/policy", "gateway/signer/recording", true],
  ["gateway", "client/tokens", false],
  ["gateway", "client/internal", true],
  ["client", "shared/files/read", false],
  ["client", "shared/encoding/chain", true],
  ["client", "shared/semaphore", true],
  ["simulator", "shared/routes", false],
  ["shared/service", "gateway/calls", false],
  ["messages", "shared/files/read", false],
  ["signer/core", "shared/files/read", false],
  ["signer/keys", "signer/config/schema", false],
  ["signer/http", "operator/client/clients", false],
  ["signer/log", "auditor/read/verify", false],
  ["signer/config/load", "cli/main", false],
  ["signer/config/load", "messages/approved", true],
  ["operator/edit", "signer/config/schema", true],
  ["auditor/read", "operator/command", false],
];

const probePath = (folder: string, target: string) => join("src", folder, `probe-${target.replaceAll("/", "-")}.ts`);

let findings: string[];

beforeAll(() => {
  const root = tempFolder();
  copyFileSync(join(CHECKOUT, "biome.json"), join(root, "biome.json"));
  for (const [folder, target] of IMPORTS) {
    const file = join(root, probePath(folder, target));
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, `export { thing } from "${relative(folder, target)}.js";\n`);
  }
  const biome = join(CHECKOUT, "node_modules/.bin/biome");
  const args = ["lint", "--vcs-enabled=false", "--reporter=github", "--max-diagnostics=none"];
  findings = spawnSync(biome, args, { cwd: root, encoding: "utf8" }).stdout.split("\n");
});

test.each(IMPORTS)("%s importing %s is allowed: %s", (folder, target, isAllowed) => {
  const found = findings.filter((line) => line.includes(probePath(folder, target)));
  expect(found).toEqual(isAllowed ? [] : [expect.stringMatching(/^::error .*noRestrictedImports/)]);
});
