/** Debian's other PKCS#11 modules, each with a token named `line` in a temporary folder and a server behind it. */
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { shellBlocks } from "./manual.js";
import { start } from "./process.js";
import { tempFolder } from "./scratch.js";
import { PIN, SOFTHSM, softToken } from "./softhsm.js";

export function modulePath(name: string) {
  const folders = existsSync("/usr/lib") ? readdirSync("/usr/lib") : [];
  return folders.map((folder) => `/usr/lib/${folder}/pkcs11/${name}`).find(existsSync);
}

const uriOf = (module: string | undefined, pinFile: string) => (object: string) =>
  `pkcs11:token=line;object=${object}?module-path=${module}&pin-source=${pinFile}`;

/** A server that listens on `socket`, and can be stopped and started again. */
async function server(socket: string, program: string, args: string[], env?: Record<string, string>) {
  let running: ReturnType<typeof start>;
  async function up() {
    rmSync(socket, { force: true });
    running = start(program, args, { env });
    await expect.poll(() => existsSync(socket)).toBe(true);
  }
  async function down() {
    // p11-kit's server has a child for each connection.
    const { pid } = running.child;
    const children = execFileSync("cat", [`/proc/${pid}/task/${pid}/children`], { encoding: "utf8" });
    running.child.kill("SIGTERM");
    for (const child of children.match(/\d+/g) ?? []) process.kill(Number(child), "SIGKILL");
    await running.ended;
  }
  await up();
  return { up, down };
}

export async function tpmToken() {
  const folder = tempFolder();
  const [socket, pinFile] = [join(folder, "tpm"), join(folder, "pin")];
  const tpm = await server(socket, "swtpm", [
    ...["socket", "--tpm2", `--tpmstate=dir=${folder}`, "--flags=not-need-init,startup-clear"],
    ...[`--server=type=unixio,path=${socket}`, `--ctrl=type=unixio,path=${socket}.ctrl`],
  ]);
  const tcti = `swtpm:path=${socket}`;
  const env = { TPM2_PKCS11_STORE: folder, TPM2_PKCS11_TCTI: tcti };
  writeFileSync(pinFile, PIN, { mode: 0o600 });
  const module = modulePath("libtpm2_pkcs11.so");
  // The manual's own commands.
  const recipe = shellBlocks("hsm.md", "A TPM")[1];
  execFileSync("sh", ["-ec", recipe], {
    env: { ...process.env, ...env, MODULE: module, PIN, SO_PIN: "officer" },
    stdio: "pipe",
  });
  return { ...tpm, env, module, uri: uriOf(module, pinFile) };
}

export async function p11KitToken() {
  const folder = tempFolder();
  const socket = join(folder, "p11-kit");
  const soft = softToken(folder);
  const args = ["--foreground", `--name=${socket}`, `--provider=${SOFTHSM}`, "pkcs11:token=line"];
  const remote = await server(socket, "p11-kit", ["server", ...args], soft.env);
  const module = modulePath("p11-kit-client.so");
  return {
    ...remote,
    env: { P11_KIT_SERVER_ADDRESS: `unix:path=${socket}` },
    module,
    uri: uriOf(module, soft.pinFile),
  };
}
