import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { CHECKOUT } from "../../support/must.js";

/**
 * The packages under `root` that only development needs. The lockfile decides, and not `devDependencies`: a package
 * that a test imports may also be one that Fastify needs.
 */
export function devPackagesIn(root: string) {
  const { packages } = JSON.parse(readFileSync(join(CHECKOUT, "package-lock.json"), "utf8"));
  return Object.keys(packages).filter((path) => packages[path].dev && existsSync(join(root, path)));
}
