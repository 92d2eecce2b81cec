/** A bot's own project, outside the checkout, with the packed library installed. */
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { CHECKOUT, must, npm } from "../../support/must.js";
import { tempFolder } from "../../support/scratch.js";

const ALWAYS = ["@line/bot-sdk@11.0.0", "typescript@5.9.3", "@types/node@20"];

export async function packClient() {
  return (await must([process.execPath, join(CHECKOUT, "deploy/scripts/pack-client.mjs"), tempFolder()])).trim();
}

/** `files` are recipes from the manual. */
export async function project(archive: string, type: "module" | "commonjs", packages: string, files: string[]) {
  const cwd = tempFolder();
  writeFileSync(join(cwd, "package.json"), JSON.stringify({ type, private: true }));
  for (const file of ["line.ts", ...files]) cpSync(join(CHECKOUT, "docs/examples/stacks", file), join(cwd, file));
  await npm(cwd, "install", "--no-audit", "--no-fund", archive, ...ALWAYS, ...packages.split(" "));
  const tool = (words: string, env?: Record<string, string>) => {
    const [name, ...args] = words.split(" ");
    return must([join(cwd, "node_modules/.bin", name), ...args], { cwd, env });
  };
  const sources = ["line.ts", ...files.filter((file) => file.endsWith(".ts"))].join(" ");
  const compile = (flags = "--module node16") => tool(`tsc --strict --target es2022 --outDir dist ${flags} ${sources}`);
  return { cwd, tool, compile };
}
