/** Runs the built command as a service manager would: as another user, on a read-only root, with given mounts. */
import { chmodSync, existsSync, mkdirSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { tempFolder } from "../support/scratch.js";
import { CHECKOUT } from "./must.js";

export interface Mount {
  source: string;
  target: string;
  writable?: boolean;
}

const quoted = (word: string) => `'${word.replaceAll("'", "'\\''")}'`;

/** Goes before a command, to run it in a mount namespace of its own after these `mount` commands. */
export const afterMounts = (mounts: string[][]) => [
  ...["unshare", "--mount", "sh", "-ec"],
  `${mounts.map((words) => `mount ${words.map(quoted).join(" ")}\n`).join("")}exec "$@"`,
  "sh",
];

export const bind = ({ source, target, writable }: Mount) => ["-o", writable ? "bind" : "bind,ro", source, target];

/** Goes before the arguments of `line-signer`. Each program in it replaces the last, so the process ID stays. */
export function jailed(user: { uid: number; gid: number }, given: Mount[], procOptions = "rw") {
  const root = tempFolder();
  chmodSync(root, 0o755);
  const system = ["/usr", "/bin", "/lib", "/lib64", "/dev/null"].filter(existsSync);
  const mounts: Mount[] = [
    ...system.map((path) => ({ source: path, target: path })),
    { source: process.execPath, target: "/opt/bin/node" },
    ...["package.json", "dist", "node_modules"].map((name) => ({
      source: join(CHECKOUT, name),
      target: `/opt/line-signer/${name}`,
    })),
    ...given,
  ].map((mount) => ({ ...mount, target: join(root, mount.target) }));
  for (const { source, target } of mounts) {
    const isFolder = statSync(source).isDirectory();
    mkdirSync(isFolder ? target : dirname(target), { recursive: true });
    if (!isFolder) writeFileSync(target, "");
  }
  mkdirSync(join(root, "proc"));
  symlinkSync("/opt/line-signer/dist/cli/main.js", join(root, "opt/bin/line-signer"));
  return [
    ...afterMounts([
      bind({ source: root, target: root }),
      ...mounts.map(bind),
      ["-t", "proc", "-o", procOptions, "proc", join(root, "proc")],
    ]),
    ...["chroot", root, "setpriv", `--reuid=${user.uid}`, `--regid=${user.gid}`, "--clear-groups"],
    ...["--no-new-privs", "--bounding-set=-all", "/opt/bin/node", "/opt/bin/line-signer"],
  ];
}
