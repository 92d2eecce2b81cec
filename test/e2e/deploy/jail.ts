/** Runs a program as a service manager would: as another user, on a read-only root, with given mounts. */
import { chmodSync, existsSync, mkdirSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { shellWord } from "../../../src/shared/command/terminal.js";
import { CHECKOUT } from "../../support/must.js";
import { NODE_FOLDER } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";

export interface Mount {
  source: string;
  target: string;
  writable?: boolean;
}

export interface Confinement {
  /** UID:GID */
  user: string;
  mounts: Mount[];
  capabilities?: string[];
  procOptions?: string;
}

/** Goes before a command. Each program in it replaces the last, so the process ID stays. */
export function jail(root: string, { user, mounts, capabilities = [], procOptions = "rw" }: Confinement) {
  const binds = [{ source: root, target: "/" }, { source: "/dev/null", target: "/dev/null" }, ...mounts].map(
    ({ source, target, writable }: Mount) => {
      const point = join(root, target);
      const isFolder = statSync(source).isDirectory();
      mkdirSync(isFolder ? point : dirname(point), { recursive: true });
      if (!isFolder) writeFileSync(point, "", { flag: "a" });
      return ["-o", writable ? "bind" : "bind,ro", source, point];
    },
  );
  mkdirSync(join(root, "proc"), { recursive: true });
  const script = [...binds, ["-t", "proc", "-o", procOptions, "proc", join(root, "proc")]]
    .map((words) => `mount ${words.map(shellWord).join(" ")}\n`)
    .join("");
  const [uid, gid] = user.split(":");
  const kept = ["-all", ...capabilities.map((name) => `+${name.toLowerCase()}`)];
  return [
    ...["unshare", "--mount", "sh", "-ec", `${script}exec "$@"`, "sh", "chroot", root],
    ...["setpriv", `--reuid=${uid}`, `--regid=${gid}`, "--clear-groups", "--pdeathsig=keep"],
    ...["--no-new-privs", `--bounding-set=${kept.join()}`],
  ];
}

export const JAILED_COMMAND = ["/opt/node/bin/node", "/opt/dist/cli/main.js"];

/** Goes before the arguments of `line-signer`: the built command, in a jail with this host's libraries. */
export function jailedSigner(confinement: Confinement) {
  const root = tempFolder();
  chmodSync(root, 0o755);
  const mounts: Mount[] = [
    ...["/usr", "/bin", "/lib", "/lib64"].filter(existsSync).map((path) => ({ source: path, target: path })),
    ...["package.json", "dist", "node_modules"].map((name) => ({
      source: join(CHECKOUT, name),
      target: `/opt/${name}`,
    })),
    { source: NODE_FOLDER, target: "/opt/node" },
    ...confinement.mounts,
  ];
  return [...jail(root, { ...confinement, mounts }), ...JAILED_COMMAND];
}
