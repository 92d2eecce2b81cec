/** The configurations that take some making: a large one, and those with their key in a token. */
import { execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { generateRsaKey } from "../../dist/operator/channel/rsa-key.js";
import { Seal } from "../../dist/operator/seal/seal.js";
import { privateKeyPem } from "../../dist/shared/encoding/private-key.js";
import { FLEET, makeSite, RULES, scratch } from "./rig.mjs";

/** 1,000 channels, each with a sealed key file of its own, and 10,000 clients, each with a certificate on record. */
export async function largeSite() {
  const site = await makeSite("large");
  const seal = Seal.parse(fs.readFileSync(join(site.dir, "seal.key")), "seal.key");
  // Each file is sealed and opened apart, so one key costs the signer as much as a thousand.
  const pem = privateKeyPem(await generateRsaKey());
  const entries = Array.from({ length: 999 }, async (_, n) => {
    const file = `keys/c${n}.jwe`;
    fs.writeFileSync(join(site.dir, file), await seal.seal(pem, "signing-key"));
    return [`c${n}`, { id: `${2_000_000_000 + n}`, keys: [{ kid: `kid-${n}`, file }] }];
  });
  const more = Object.fromEntries(await Promise.all(entries));
  site.edit(({ channels, clients }) => {
    Object.assign(channels, more);
    const [first] = clients["bot-0"].issued;
    for (let n = FLEET; n < 10_000; n++) {
      const issued = [{ ...first, keySha256: randomBytes(32).toString("hex") }];
      clients[`bot-${n}`] = { identity: { dns: `bot-${n}.internal` }, channels: [`c${n % 999}`], issued, ...RULES };
    }
  });
  return site;
}

/** A third each are blocks of clients, of their certificates and of keys. */
export async function blockedSite() {
  const site = await makeSite("blocked");
  const idOf = (_, n) => (["e", "f", ""][n % 3].repeat(16) + randomBytes(32).toString("hex")).slice(0, 64);
  const ids = Array.from({ length: 10_000 }, idOf);
  site.edit((settings) =>
    Object.assign(settings, {
      revokedKeys: ids.map((id, n) => (n % 3 === 1 ? id.slice(0, 16) + ids[n - 1].slice(16) : id)),
    }),
  );
  return site;
}

const SOFTHSM = "/usr/lib/softhsm/libsofthsm2.so";

/** Undefined where SoftHSM is not installed. */
export async function hsmSite() {
  if (!fs.existsSync(SOFTHSM)) return undefined;
  const [tokens, pin] = [join(scratch, "tokens"), join(scratch, "pin")];
  process.env.SOFTHSM2_CONF = join(scratch, "softhsm2.conf");
  fs.mkdirSync(tokens);
  fs.writeFileSync(process.env.SOFTHSM2_CONF, `directories.tokendir = ${tokens}\n`);
  fs.writeFileSync(pin, "123456");
  execFileSync("softhsm2-util", ["--init-token", "--free", "--label", "line", "--pin", "123456", "--so-pin", "123456"]);
  const uri = `pkcs11:token=line;object=shop?module-path=${SOFTHSM}&pin-source=${pin}`;
  return makeSite("hsm", ["--pkcs11", uri]);
}

const TPM_MODULE = "/usr/lib/x86_64-linux-gnu/pkcs11/libtpm2_pkcs11.so";

/** Undefined where tpm2-pkcs11 is not installed. It needs swtpm and pkcs11-tool too. */
export async function tpmSite() {
  if (!fs.existsSync(TPM_MODULE)) return undefined;
  const folder = fs.mkdtempSync(join(scratch, "tpm-"));
  const [socket, pin] = [join(folder, "socket"), join(folder, "pin")];
  const sockets = [`--server=type=unixio,path=${socket}`, `--ctrl=type=unixio,path=${socket}.ctrl`];
  const flags = ["--tpm2", `--tpmstate=dir=${folder}`, "--flags=not-need-init,startup-clear"];
  const tpm = spawn("swtpm", ["socket", ...flags, ...sockets], { stdio: "ignore" });
  process.on("exit", () => tpm.kill());
  while (!fs.existsSync(socket)) await sleep(20);
  Object.assign(process.env, { TPM2_PKCS11_STORE: folder, TPM2_PKCS11_TCTI: `swtpm:path=${socket}` });
  fs.writeFileSync(pin, "123456");
  const tool = (words) => execFileSync("pkcs11-tool", `--module ${TPM_MODULE} ${words}`.split(" "), { stdio: "pipe" });
  tool("--init-token --label line --so-pin 123456");
  tool("--token-label line --init-pin --login --so-pin 123456 --pin 123456");
  const uri = `pkcs11:token=line;object=shop?module-path=${TPM_MODULE}&pin-source=${pin}`;
  return makeSite("tpm", ["--pkcs11", uri]);
}
