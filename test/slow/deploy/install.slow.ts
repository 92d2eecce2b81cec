/** The ways in which npm installs the package, each outside the checkout and from a tree that was never built. */
import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { must, npm, OUTSIDE } from "../../support/must.js";
import { tempFolder } from "../../support/scratch.js";
import { workingCopy } from "./working-copy.js";

async function repository() {
  const cwd = await workingCopy();
  const git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];
  for (const words of ["init", "add --all", "commit --message=test"])
    await must([...git, ...words.split(" ")], { cwd });
  return cwd;
}

async function expectDemo(command: string) {
  expect(await must([...OUTSIDE, command, "demo"], { cwd: tempFolder() })).toContain("Everything went as promised");
}

async function expectWorkingDependency(source: string, checkout: string) {
  const cwd = tempFolder();
  writeFileSync(join(cwd, "package.json"), "{}");
  await npm(cwd, "install", source);
  rmSync(checkout, { recursive: true });
  await expectDemo(join(cwd, "node_modules/.bin/line-signer"));
  const imports =
    'import { SignerClient } from "line-signer/client"; import { startSimulator } from "line-signer/simulator";';
  await must([process.execPath, "--input-type=module", "--eval", imports], { cwd });
}

test("from `npm pack`, the demo runs", async () => {
  const [checkout, out] = [await workingCopy(), tempFolder()];
  await npm(checkout, "pack", "--pack-destination", out);
  await expectWorkingDependency(join(out, readdirSync(out).join()), checkout);
});

test("from a git URL, the demo runs", async () => {
  const checkout = await repository();
  await expectWorkingDependency(`git+file://${checkout}`, checkout);
});

test("globally from a git URL, with --install-links, the demo runs", async () => {
  const [checkout, prefix] = [await repository(), tempFolder()];
  await npm(prefix, "install", "--global", "--install-links", "--prefix", prefix, `git+file://${checkout}`);
  rmSync(checkout, { recursive: true });
  await expectDemo(join(prefix, "bin/line-signer"));
});
