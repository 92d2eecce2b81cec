/** Stands in for node:24-bookworm-slim, which only an image registry has: this host's Node 24 and tools. */
import { chmodSync, cpSync, mkdirSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { must } from "../../support/must.js";
import { tempFolder } from "../../support/scratch.js";

const TOOLS = ["sh", "env", "chmod", "chown", "cp", "ln", "mkdir", "mv", "rm", "setpriv", "sleep"];

const pathOf = async (tool: string) => (await must(["sh", "-c", 'command -v "$0"', tool])).trim();

const librariesOf = async (program: string) => (await must(["ldd", program])).match(/(?<=\s)\/\S+/g) ?? [];

/**
 * Puts the program that NODE24 names, or else this Node, into a root file system. Some builds find their libraries in
 * ../lib, so those go along. Gives the libraries that it takes from the system.
 */
export async function installNode24(root: string) {
  const node = realpathSync(process.env.NODE24 ?? process.execPath);
  if (!(await must([node, "--version"])).startsWith("v24.")) throw new Error("Set NODE24 to the path of a Node 24.");
  const libraries = await librariesOf(node);
  const own = libraries.filter((library) => library.startsWith(`${dirname(node)}/../`));
  cpSync(node, join(root, "opt/node/bin/node"));
  for (const library of own) cpSync(realpathSync(library), join(root, "opt/node/lib", basename(library)));
  mkdirSync(join(root, "usr/local/bin"), { recursive: true });
  symlinkSync("/opt/node/bin/node", join(root, "usr/local/bin/node"));
  return libraries.filter((library) => !own.includes(library));
}

/** Gives the folder that holds the image's files. */
export async function baseImageFiles() {
  const root = join(tempFolder(), "root");
  const copy = (from: string, to: string) => cpSync(realpathSync(from), join(root, to), { recursive: true });
  for (const library of await installNode24(root)) copy(library, library);
  for (const tool of TOOLS) {
    const program = await pathOf(tool);
    copy(program, `usr/bin/${tool}`);
    for (const library of await librariesOf(program)) copy(library, library);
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
