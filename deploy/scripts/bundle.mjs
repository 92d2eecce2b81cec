// Makes the archive that is carried into the zone: the package, its locked production dependencies,
// the package for bots, a CycloneDX SBOM and checksums.
import { execFileSync } from "node:child_process";
import { hash } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { basename, join, relative, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { program } from "commander";

const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));

const run = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, encoding: "utf8", maxBuffer: 2 ** 26, stdio: ["ignore", "pipe", "inherit"] });

const npm = (cwd, ...args) => run(cwd, "npm", "--loglevel=error", ...args);

/** npm runs a script in the checkout, but a path means what it meant where it was typed. */
const typed = (path) => resolve(process.env.INIT_CWD ?? ".", path);

/** A line as `sha256sum --check` reads it. */
const checksum = (folder, file) => `${hash("sha256", fs.readFileSync(file))}  ${relative(folder, file)}\n`;

function addPackage(root, pkcs11) {
  npm(CHECKOUT, "pack", "--ignore-scripts", "--pack-destination", root);
  const [packed] = fs.readdirSync(root);
  run(root, "tar", "-xzf", packed, "--strip-components=1");
  fs.rmSync(join(root, packed));
  fs.copyFileSync(join(CHECKOUT, "package-lock.json"), join(root, "package-lock.json"));

  const omit = ["--omit=dev", ...(pkcs11 ? [] : ["--omit=optional"])];
  npm(root, "ci", ...omit, "--ignore-scripts", "--no-bin-links");
  if (pkcs11) {
    npm(root, "rebuild", "pkcs11js");
    // npm passes over an optional package that fails to compile.
    run(root, process.execPath, "--eval", "require('pkcs11js')");
  }
  // `npm sbom --omit=dev` would leave out each production package that a dev tool also uses.
  npm(root, "pkg", "delete", "devDependencies", "scripts");
  fs.rmSync(join(root, "package-lock.json"));
  const sbom = npm(root, "sbom", "--sbom-format=cyclonedx", "--sbom-type=application");
  fs.writeFileSync(join(root, "sbom.cdx.json"), sbom);
}

function addExtras(root, extras) {
  for (const file of extras) {
    fs.mkdirSync(join(root, "extras"), { recursive: true });
    fs.copyFileSync(file, join(root, "extras", basename(file)), fs.constants.COPYFILE_EXCL);
  }
}

function addChecksums(root) {
  const entries = fs.readdirSync(root, { recursive: true, withFileTypes: true });
  const files = entries.filter((entry) => entry.isFile()).map(({ parentPath, name }) => join(parentPath, name));
  const lines = files.sort().map((file) => checksum(root, file));
  fs.writeFileSync(join(root, "SHA256SUMS"), lines.join(""));
}

function bundle({ out, pkcs11, add = [] }) {
  const extras = add.map(typed);
  const missing = extras.find((file) => !fs.statSync(file, { throwIfNoEntry: false })?.isFile());
  if (missing) throw new Error(`${missing} is not a file. Give --add a file, such as the output of \`docker save\`.`);
  const folder = out ? typed(out) : join(CHECKOUT, "bundle");
  fs.mkdirSync(folder, { recursive: true });

  const { version } = JSON.parse(fs.readFileSync(join(CHECKOUT, "package.json"), "utf8"));
  const platform = pkcs11 ? `-${process.platform}-${process.arch}` : "";
  const archive = join(folder, `line-signer-${version}${platform}.tar.gz`);
  const stage = fs.mkdtempSync(join(tmpdir(), "line-signer-bundle-"));
  try {
    const root = join(stage, "line-signer");
    fs.mkdirSync(root);
    addPackage(root, pkcs11);
    run(root, process.execPath, join(CHECKOUT, "deploy/scripts/pack-client.mjs"), root);
    addExtras(root, extras);
    addChecksums(root);
    // The service's user must be able to read every file and to change none, whatever the umask here.
    run(stage, "chmod", "-R", "a+rX,go-w", root);
    run(stage, "tar", "--owner=0", "--group=0", "--numeric-owner", "-czf", archive, basename(root));
  } finally {
    fs.rmSync(stage, { recursive: true, force: true });
  }
  fs.writeFileSync(`${archive}.sha256`, checksum(folder, archive));
  console.log(`${archive}\n${archive}.sha256`);
}

program
  .name("npm run bundle --")
  .description("make an archive that runs on a host with Node and no network")
  .option("--out <dir>", "where it goes (default: bundle/ in the checkout)")
  .option("--pkcs11", "compile and include the HSM addon, for hosts with this one's CPU and C library")
  .option("--add <file...>", "carry these along under the checksums, such as a saved image")
  .parse();

try {
  bundle(program.opts());
} catch (error) {
  program.error(`error: no bundle was made: ${error.message}`);
}
