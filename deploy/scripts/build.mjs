// Compiles src/ into dist/, and the library once more into dist/cjs/.
// It is also npm's `prepare` step, which a global install from a git URL
// runs with no dev dependencies: then it installs the locked ones first.
import { execFileSync, execSync } from "node:child_process";
import { chmodSync, existsSync, rmSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("../..", import.meta.url)));
const compiler = "node_modules/typescript/bin/tsc";

if (!existsSync(compiler)) {
  const flags = "--include=dev --ignore-scripts --global=false --location=project --dry-run=false --prefix .";
  execSync(`npm ci ${flags}`, { stdio: ["ignore", process.stderr, process.stderr] });
}
rmSync("dist", { recursive: true, force: true });
try {
  execFileSync(process.execPath, [compiler], { stdio: "inherit" });
  execFileSync(process.execPath, [compiler, "--project", "tsconfig.cjs.json"], { stdio: "inherit" });
} catch {
  process.exit(1);
}
writeFileSync("dist/cjs/package.json", '{ "type": "commonjs" }\n');
chmodSync("dist/cli/main.js", 0o755);
