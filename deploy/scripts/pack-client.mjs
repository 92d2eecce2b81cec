// Packs the built library alone as `line-signer-client`, into the folder that the argument names, or else this one.
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
const out = resolve(process.env.INIT_CWD ?? ".", process.argv[2] ?? ".");
const { version, license, engines, exports } = JSON.parse(fs.readFileSync(join(CHECKOUT, "package.json"), "utf8"));
const entry = exports["./client"];
const manifest = {
  name: "line-signer-client",
  version,
  description: "Gets LINE channel access tokens and verifies webhooks through line-signer",
  license,
  type: "module",
  engines,
  main: entry.require.default,
  types: entry.require.types,
  exports: { ".": entry, "./package.json": "./package.json" },
};

// The CommonJS build has just the files that the library imports, so it names the ES modules too.
const cjs = fs.readdirSync(join(CHECKOUT, "dist/cjs"), { recursive: true }).filter((name) => /\.(js|ts)$/.test(name));
const files = ["LICENSE", "dist/cjs/package.json", ...cjs.flatMap((name) => [`dist/${name}`, `dist/cjs/${name}`])];

const stage = fs.mkdtempSync(join(tmpdir(), "line-signer-client-"));
try {
  for (const file of files) fs.cpSync(join(CHECKOUT, file), join(stage, file));
  fs.writeFileSync(join(stage, "package.json"), `${JSON.stringify(manifest, null, 2)}\n`);
  fs.writeFileSync(join(stage, "README.md"), `${manifest.description}. See docs/library.md in line-signer.\n`);
  fs.mkdirSync(out, { recursive: true });
  const name = execFileSync("npm", ["pack", "--loglevel=error", "--pack-destination", out, stage], { cwd: stage });
  console.log(join(out, name.toString().trim()));
} finally {
  fs.rmSync(stage, { recursive: true, force: true });
}
