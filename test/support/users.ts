import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { NODE_FOLDER } from "./process.js";
import { tempFolder } from "./scratch.js";

const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));

/** The arguments for `unshare`. Node and the checkout may be in root's home, so each is mounted where any user can reach it. */
export function asUser(uid: number, groups: number[], args: string[]) {
  const [node, checkout] = [tempFolder(), tempFolder()];
  const script = `mount --bind "$1" ${node} && mount --bind "$2" ${checkout} && shift 2 && umask 077 && exec "$@"`;
  const user = [`--reuid=${uid}`, `--regid=${uid}`, `--groups=${[uid, ...groups]}`];
  const program = [join(node, "bin/node"), join(checkout, "dist/cli/main.js"), ...args];
  return ["--mount", "sh", "-c", script, "sh", NODE_FOLDER, CHECKOUT, "setpriv", ...user, ...program];
}
