import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { CHECKOUT } from "./support/must.js";

const read = (page: string) => readFileSync(join(CHECKOUT, page), "utf8");

const commandsIn = (page: string) =>
  [...read(page).matchAll(/```sh\n(.*?)```/gs)].flatMap(([, block]) =>
    block
      .trim()
      .split("\n")
      .map((line) => line.replace(/ +# .*/, "").trim()),
  );

test("the Thai and the Japanese page have the same commands, each as the English manual has it", () => {
  const thai = commandsIn("docs/th.md");
  expect([thai.length, commandsIn("docs/ja.md")]).toEqual([10, thai]);
  const english = [...commandsIn("README.md"), ...commandsIn("docs/incident.md")];
  expect(english.filter((command) => thai.includes(command))).toEqual(thai);
});

test("each link in the manual leads to a file and a heading", () => {
  const pages = [
    "README.md",
    ...readdirSync(join(CHECKOUT, "docs")).flatMap((name) => (name.endsWith(".md") ? `docs/${name}` : [])),
  ];
  const anchorsOf = (page: string) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!http)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return existsSync(join(CHECKOUT, target)) && (!anchor || anchorsOf(target).includes(anchor))
        ? []
        : `${page} ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

test("the incident's page has at most 700 words", () => {
  expect(read("docs/incident.md").match(/\S+/g).length).toBeLessThanOrEqual(700);
});

test("each page that the source or a deployment file names exists", () => {
  const named = execFileSync("grep", ["-rohE", "docs/[a-z-]+\\.md", "src", "deploy"], { cwd: CHECKOUT });
  expect(
    String(named)
      .match(/.+/g)
      .filter((page) => !existsSync(join(CHECKOUT, page))),
  ).toEqual([]);
});

test("the manual and the manifests name this version", () => {
  const { version } = JSON.parse(read("package.json"));
  const manifests = ["gateway", "stand-in-bot", "kustomization"].map((name) => `deploy/kubernetes/${name}.yaml`);
  for (const file of ["docs/first-day.md", "docs/deployment.md", "docs/library.md", ...manifests]) {
    const named = read(file).match(/(?<=line-signer(-client)?[-:]|newTag: )\d+\.\d+\.\d+/g);
    expect([...new Set(named)], file).toEqual([version]);
  }
});

test("each test that the threat model names exists", () => {
  const rows = read("docs/threat-model.md").matchAll(/^\| \d+ .*\|(.*)\|$/gm);
  const names = [...rows].flatMap(([, tests]) => tests.match(/[\w/-]+/g));
  const exists = (name: string) => [name, `${name}.test.ts`].some((path) => existsSync(join(CHECKOUT, "test", path)));
  expect([names.length > 12, names.filter((name) => !exists(name))]).toEqual([true, []]);
});
