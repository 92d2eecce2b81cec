/**
 * Removes each security check in turn, in a copy of the project, and confirms that a test then fails.
 * `npm run mutate -- PATTERN` keeps the checks whose names match.
 */
import { execFileSync, spawnSync } from "node:child_process";
import { chmodSync, cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { MUTANTS } from "./mutants/all.mjs";

const wanted = MUTANTS.filter(({ check }) => new RegExp(process.argv[2] ?? "").test(check));

const copy = mkdtempSync(join(tmpdir(), "line-signer-mutant-"));
process.on("exit", () => rmSync(copy, { recursive: true, force: true }));
// Some tests run it as another user.
chmodSync(copy, 0o755);
const FILES = ["README.md", "docker-compose.yml", "package.json", "tsconfig.json", "vitest.config.js"];
for (const name of ["src", "test", "deploy", "docs", ...FILES]) cpSync(name, join(copy, name), { recursive: true });
// Some tests build an earlier release from git's history.
for (const name of ["node_modules", ".git"]) symlinkSync(resolve(name), join(copy, name));

const build = () => execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "--noCheck"], { cwd: copy });
const literal = (text) => text.replace(/[^\w ]/g, "\\$&");

/** Runs the tests of one file that have one of these titles, and gives those that ran. */
function runTests(file, titles) {
  const pattern = titles.map(literal).join("|");
  const args = ["run", "--bail=1", "--reporter=json", "--outputFile=report", "-t", pattern, file];
  spawnSync(process.execPath, ["node_modules/vitest/vitest.mjs", ...args], { cwd: copy });
  const { testResults } = JSON.parse(readFileSync(join(copy, "report")));
  const tests = testResults.flatMap(({ assertionResults }) => assertionResults);
  return tests.filter(({ status }) => status === "passed" || status === "failed");
}

const firstFailed = (tests) => tests.find(({ status }) => status === "failed");

for (const { file, text } of wanted) {
  const isOnce = readFileSync(join("src", file), "utf8").split(text).length === 2;
  if (!isOnce) throw new Error(`${file} no longer has this text just once: ${text}`);
}

// A test that fails anyway would seem to catch every mutant.
build();
const baselines = new Map();
for (const file of new Set(wanted.map(({ tests }) => tests))) {
  const titles = wanted.filter(({ tests }) => tests === file).map(({ title }) => title);
  baselines.set(file, runTests(file, titles));
}

function findFaultOfTest({ tests, title }) {
  const ran = baselines.get(tests);
  const broken = firstFailed(ran);
  if (broken) return `this fails with every check in place: ${broken.fullName}\n${broken.failureMessages}`;
  if (!ran.some(({ fullName }) => fullName.includes(title))) return `no test of ${tests} has this title: ${title}`;
}

for (const { check, file, text, replacement, tests, title } of wanted) {
  const fault = findFaultOfTest({ tests, title });
  if (fault) {
    console.log(`NOT TRIED ${check}: ${fault}`);
    process.exitCode = 1;
    continue;
  }
  const path = join(copy, "src", file);
  const source = readFileSync(path, "utf8");
  writeFileSync(path, source.split(text).join(replacement));
  build();
  const failed = firstFailed(runTests(tests, [title]));
  writeFileSync(path, source);
  console.log(failed ? `caught    ${check}: ${failed.fullName}` : `SURVIVED  ${check}`);
  if (!failed) process.exitCode = 1;
}
