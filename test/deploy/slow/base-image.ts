/** Stands in for node:24-bookworm-slim, which only an image registry has: Node 24 from npm, and this host's tools. */
import { chmodSync, cpSync, mkdirSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempFolder } from "../../support/scratch.js";
import { must } from "../must.js";

const TOOLS = ["sh", "env", "chmod", "chown", "cp", "ln", "mkdir", "mv", "rm", "setpriv"];

const pathOf = async (tool: string) => (await must(["sh", "-c", 'command -v "$0"', tool])).trim();

/** The binary of the package `node`, without its install script. */
export async function node24() {
  const download = tempFolder();
  const binary = `node-linux-${process.arch}`;
  await must(["npm", "install", "--prefix", download, "--ignore-scripts", `${binary}@24`]);
  return join(download, "node_modules", binary, "bin/node");
}

/** Gives the folder that holds the image's files. */
export async function baseImageFiles() {
  const root = join(tempFolder(), "root");
  const copy = (from: string, to: string) => cpSync(realpathSync(from), join(root, to), { recursive: true });
  const programs = new Map([["usr/local/bin/node", await node24()]]);
  for (const tool of TOOLS) programs.set(`usr/bin/${tool}`, await pathOf(tool));
  for (const [to, from] of programs) {
    copy(from, to);
    for (const library of (await must(["ldd", from])).match(/(?<=\s)\/\S+/g) ?? []) copy(library, library);
  }
  copy(join(realpathSync(await pathOf("npm")), "../.."), "usr/local/lib/node_modules/npm");
  symlinkSync("../lib/node_modules/npm/bin/npm-cli.js", join(root, "usr/local/bin/npm"));
  symlinkSync("usr/bin", join(root, "bin"));
  for (const folder of ["etc", "root", "tmp"]) mkdirSync(join(root, folder), { recursive: true });
  chmodSync(join(root, "tmp"), 0o1777);
  writeFileSync(join(root, "etc/passwd"), "root:x:0:0::/root:/bin/sh\n");
  writeFileSync(join(root, "etc/group"), "root:x:0:\n");
  return root;
}

/** Flags that lend a build this host's npm cache and its way to the registry, and leave neither in the image. */
export async function registryAccess() {
  const setting = async (name: string) => (await must(["npm", "config", "get", name])).trim();
  const npmrc = join(tempFolder(), "npmrc");
  const caFile = await setting("cafile");
  const hasCa = caFile !== "null";
  const lines = [
    `registry=${await setting("registry")}`,
    "prefer-offline=true",
    "audit=false",
    "update-notifier=false",
  ];
  writeFileSync(npmrc, [...lines, ...(hasCa ? ["cafile=/root/ca.crt"] : [])].join("\n"));
  const volumes = [`${npmrc}:/root/.npmrc:ro`, `${await setting("cache")}:/root/.npm`];
  return [...volumes, ...(hasCa ? [`${caFile}:/root/ca.crt:ro`] : [])].map((volume) => `--volume=${volume}`);
}
