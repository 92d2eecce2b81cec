import { readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { VERSION } from "../../../src/shared/version.js";
import { host } from "../../e2e/deploy/network.js";
import { CHECKOUT, must } from "../../support/must.js";
import { run } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import type { Loose } from "../../support/site.js";
import { lacks, lacksRoot } from "../../support/tools.js";
import { devPackagesIn } from "./dev-packages.js";

// The script itself, since `npm run bundle` would first rebuild dist under the other tests.
const BUNDLE = join(CHECKOUT, "deploy/scripts/bundle.mjs");
const readJson = (file: string): Loose => JSON.parse(readFileSync(file, "utf8"));

/** Makes a bundle, checks it and unpacks it as the manual says. Gives its folder. */
async function unpacked(...flags: string[]) {
  const cwd = tempFolder();
  const [archive = "", sum = ""] = (await must([process.execPath, BUNDLE, "--out", cwd, ...flags])).split("\n");
  await must(["sha256sum", "--check", basename(sum)], { cwd });
  await must(["tar", "-xzf", archive], { cwd });
  await must(["sha256sum", "--check", "--quiet", "SHA256SUMS"], { cwd: join(cwd, "line-signer") });
  return join(cwd, "line-signer");
}

const filesIn = (root: string) =>
  readdirSync(root, { recursive: true, withFileTypes: true })
    .filter((entry) => !entry.isDirectory())
    .map(({ parentPath, name }) => join(parentPath, name).slice(root.length + 1));

function expectExactSbom(root: string) {
  const manifests = filesIn(root).filter((file) => /node_modules\/(@[^/]+\/)?[^/]+\/package\.json$/.test(file));
  const packages = manifests.map((file) => readJson(join(root, file))).map(({ name, version }) => `${name}@${version}`);
  const sbom = readJson(join(root, "sbom.cdx.json"));
  expect(sbom).toMatchObject({ bomFormat: "CycloneDX", metadata: { component: { name: "line-signer" } } });
  expect(new Set(sbom.components.map((each: Loose) => each["bom-ref"]))).toEqual(new Set(packages));
}

describe("the bundle", () => {
  let root: string;

  beforeAll(async () => {
    const extra = join(tempFolder(), "image.tar");
    writeFileSync(extra, "an image");
    root = await unpacked("--add", extra);
  });

  test("has a checksum for every file", () => {
    const listed = readFileSync(join(root, "SHA256SUMS"), "utf8")
      .replace(/^\w+ {2}/gm, "")
      .trim()
      .split("\n");
    expect(new Set([...listed, "SHA256SUMS"])).toEqual(new Set(filesIn(root)));
    const expected = [
      "extras/image.tar",
      `line-signer-client-${VERSION}.tgz`,
      "docker-compose.yml",
      "docs/deployment.md",
    ];
    expect(listed).toEqual(expect.arrayContaining([...expected, "deploy/systemd/line-signer.service"]));
  });

  test("has no dev tool and no native code, and an SBOM of exactly its packages", () => {
    expect(devPackagesIn(CHECKOUT)).toContain("node_modules/vitest");
    expect(devPackagesIn(root)).toEqual([]);
    expect(filesIn(root).filter((file) => file.endsWith(".node"))).toEqual([]);
    expectExactSbom(root);
  });

  test.skipIf(lacksRoot() || lacks("ip"))("runs the demo with Node alone and no network", async () => {
    const bin = tempFolder();
    symlinkSync(process.execPath, join(bin, "node"));
    symlinkSync(join(root, "dist/cli/main.js"), join(bin, "line-signer"));
    const output = await must([...host().enter, "env", "-i", `PATH=${bin}`, "line-signer", "demo"], { cwd: bin });
    expect(output).toContain("Everything went as promised");
  });

  test("refuses to add a file that is not there", async () => {
    const result = await run(process.execPath, [BUNDLE, "--out", tempFolder(), "--add", "/no/image.tar"]);
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining("/no/image.tar is not a file") });
  });
});

test.skipIf(lacks("g++"))("with --pkcs11, the bundle carries an addon that loads", async () => {
  const root = await unpacked("--pkcs11");
  expect(await must([process.execPath, "-p", "typeof require('pkcs11js').PKCS11"], { cwd: root })).toBe("function\n");
  expectExactSbom(root);
});
