/** A guest's disk: Debian, Node 24, and the offline bundle in root's home. */
import { cpSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { installNode24 } from "../slow/deploy/base-image.js";
import { CHECKOUT, must } from "../support/must.js";
import { tempFolder } from "../support/scratch.js";

const HERE = join(CHECKOUT, "test/vm");
/** Debian is installed once, and kept here. */
const DEBIAN = join(CHECKOUT, "node_modules/.cache/line-signer-guest");

/**
 * With no image, Docker is turned off, so that the guest boots sooner.
 * `programs` maps a path in the guest to the file or folder that is copied there.
 */
export async function buildDisk(image?: string, programs: Record<string, string> = {}) {
  if (!existsSync(DEBIAN)) await must([join(HERE, "make-root.sh"), DEBIAN]);
  const folder = tempFolder();
  const root = join(folder, "root");
  const inside = (path: string) => join(root, path);
  await must(["cp", "-a", DEBIAN, root]);
  await installNode24(root);
  for (const [path, source] of Object.entries(programs))
    cpSync(source, inside(path), { recursive: true, dereference: true });
  const bundle = [process.execPath, join(CHECKOUT, "deploy/scripts/bundle.mjs"), "--out", inside("root")];
  await must([...bundle, ...(image ? ["--add", image] : [])]);

  const units = inside("etc/systemd/system");
  cpSync(join(HERE, "inside"), inside("srv"), { recursive: true });
  cpSync(inside("srv/agent.service"), join(units, "agent.service"));
  mkdirSync(join(units, "multi-user.target.wants"), { recursive: true });
  symlinkSync("../agent.service", join(units, "multi-user.target.wants/agent.service"));
  const unwanted = image ? [] : ["docker.service", "docker.socket", "containerd.service"];
  for (const unit of unwanted) symlinkSync("/dev/null", join(units, unit));
  writeFileSync(inside("etc/hostname"), "guest\n");
  writeFileSync(inside("etc/hosts"), "127.0.0.1 localhost guest signer.internal\n");

  const file = join(folder, "disk");
  await must(["mkfs.ext4", "-q", "-E", "lazy_itable_init=0", "-d", root, file, "6G"]);
  return { file, kernel: inside("vmlinuz"), initrd: inside("initrd.img") };
}
