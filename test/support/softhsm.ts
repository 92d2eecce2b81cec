import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { lacks } from "./tools.js";

export const SOFTHSM = ["/usr/lib", "/usr/lib64", "/usr/local/lib", "/opt/homebrew/lib"]
  .map((folder) => `${folder}/softhsm/libsofthsm2.so`)
  .find(existsSync);

export function lacksSoftHsm() {
  const hasAddon = existsSync(new URL("../../node_modules/pkcs11js", import.meta.url));
  return lacks("SoftHSM", !!SOFTHSM) || lacks("pkcs11js", hasAddon) || lacks("/proc", existsSync("/proc/self"));
}

export const PIN = "pin-648219";

/** A token named `line` in an empty folder. Processes that get `env` see it. */
export function softToken(folder: string) {
  const [tokens, pinFile] = [join(folder, "tokens"), join(folder, "pin")];
  const env = { SOFTHSM2_CONF: join(folder, "softhsm2.conf") };
  mkdirSync(tokens);
  writeFileSync(env.SOFTHSM2_CONF, `directories.tokendir = ${tokens}\nlog.level = ERROR\n`);
  writeFileSync(pinFile, `${PIN}\n`, { mode: 0o600 });
  const setUp = ["--init-token", "--free", "--label", "line", "--pin", PIN, "--so-pin", "officer"];
  execFileSync("softhsm2-util", setUp, { env: { ...process.env, ...env } });
  const uri = (object: string) => `pkcs11:token=line;object=${object}?module-path=${SOFTHSM}&pin-source=${pinFile}`;
  return { env, tokens, pinFile, uri };
}
