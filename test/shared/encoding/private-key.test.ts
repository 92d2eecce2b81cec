import { createPublicKey, generateKeyPairSync, type KeyObject } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { addChannel } from "../../../src/operator/channel/channels.js";
import { parsePrivateKey } from "../../../src/shared/encoding/private-key.js";
import { Failure, toFailures } from "../../../src/shared/failure.js";
import { loadSnapshot } from "../../../src/signer/config/load/snapshot.js";
import { softwareKey } from "../../../src/signer/keys/signing-key.js";
import { damaged, seeded } from "../../support/seeded.js";
import { KID, type Site, setUp } from "../../support/site.js";
import { SAVED_AS } from "../../support/tree.js";

const rsa = (modulusLength: number) => generateKeyPairSync("rsa", { modulusLength }).privateKey;
const pemOf = (key: KeyObject, options = {}) => key.export({ format: "pem", type: "pkcs8", ...options }).toString();
const json = (value: unknown) => JSON.stringify(value, null, 2);

const key = rsa(2048);
const jwk = key.export({ format: "jwk" });
const publicJwk = { kty: "RSA", n: jwk.n, e: jwk.e };
const pem = pemOf(key);
const der = key.export({ format: "der", type: "pkcs8" });
const locked = { cipher: "aes-256-cbc", passphrase: "รหัส ผ่าน" };

const TEXTS: Record<string, string> = {
  "a bare JWK": json({ ...jwk, use: "sig", alg: "RS256" }),
  "a browser's JWK": json({ ...jwk, ext: true, key_ops: ["sign"] }),
  "a JWK set": json({ keys: [publicJwk, jwk] }),
  "the console's file": json({ channelId: "1", privateKey: { ...jwk, kid: KID }, publicKey: publicJwk }),
  "terminal output": `$ node make.js\n=== private key ===\n${json(jwk)}\n=== public key ===\n${json(publicJwk)}\n`,
  "PKCS#8": pem,
  "PKCS#1": pemOf(key, { type: "pkcs1" }),
  "protected PKCS#8": pemOf(key, locked),
  "protected PKCS#1": pemOf(key, { ...locked, type: "pkcs1" }),
  "PEM amid text": `Bag Attributes\n  friendlyName: 鍵\n${pem}sent from my phone\n`,
  "base64 with no header": pem.replace(/-----.*\n/g, ""),
  "a quoted variable": JSON.stringify(pem),
  "a variable's line": `LINE_KEY='${pem.replaceAll("\n", "\\n")}'\n`,
  "a quoted JWK": JSON.stringify(JSON.stringify(jwk)),
  "a PEM on one line": pem.replaceAll("\n", " "),
  "a PEM in base64": Buffer.from(pem).toString("base64"),
};
const FORMS: Record<string, string | Buffer> = {
  ...TEXTS,
  "PKCS#8 DER": der,
  "PKCS#1 DER": key.export({ format: "der", type: "pkcs1" }),
  "protected DER": key.export({ format: "der", type: "pkcs8", ...locked }),
};

let site: Site;
let count = 0;
beforeAll(async () => {
  site = await setUp();
  writeFileSync(join(site.dir, "passphrase"), `${locked.passphrase}\r\n`);
});

async function configured(content: string | Buffer) {
  writeFileSync(join(site.dir, "brought.txt"), content);
  const text = json({
    tls: { cert: "tls/server.crt", key: "tls/server.key", clientCa: "tls/ca.crt" },
    audit: { dir: "audit" },
    channels: { c: { id: "1", keys: [{ file: "brought.txt", passphraseFile: "passphrase" }] } },
  });
  const config = join(site.dir, "brought.yaml");
  writeFileSync(config, text);
  const [found] = (await loadSnapshot({ config })).channels.get("c")?.keys ?? [];
  return { jwk: await found.key.publicJwk(), kid: found.kid };
}

function imported(content: string | Buffer, passphrase: string | undefined = locked.passphrase) {
  count++;
  return addChannel(site, `c${count}`, `${count}`, { file: { bytes: Buffer.from(content), name: "file", passphrase } });
}

describe.each([configured, imported])("a key that is %o", (bring) => {
  test.each(Object.keys(FORMS))("as %s is the same key", async (form) => {
    const { jwk, kid } = await bring(FORMS[form]);
    expect(jwk).toEqual({ ...publicJwk, alg: "RS256", use: "sig" });
    expect(kid).toBe(form === "the console's file" ? KID : undefined);
  });

  const FAULTS: Record<string, [content: string | Buffer, cause: string]> = {
    "a public JWK": [json(publicJwk), "public key"],
    "a public PEM": [pemOf(createPublicKey(key), { type: "spki" }), "public key"],
    "a kid": [`${KID}\n`, "holds a kid"],
    "an EC key": [pemOf(generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey), "an EC key"],
    "a 4096-bit key": [pemOf(rsa(4096)), "4096-bit"],
    "a truncated PEM": [pem.slice(0, 900), "truncated"],
    "a PEM with a line missing": [pem.split("\n").toSpliced(9, 1).join("\n"), "truncated"],
    "a truncated JWK": [json(jwk).slice(0, 900), "truncated"],
    "truncated DER": [der.subarray(0, 900), "truncated"],
    "a JWK of two keys": [json({ ...rsa(2048).export({ format: "jwk" }), n: jwk.n }), "damaged"],
    "two keys": [pem + pem, "2 private keys"],
    "another passphrase": [pemOf(key, { ...locked, passphrase: "other" }), "passphrase does not open"],
    nothing: ["", "no private key"],
  };
  test.each(Object.keys(FAULTS))("as %s gets its cause, and none of the content", async (fault) => {
    const [content, cause] = FAULTS[fault];
    const [{ message, hint }] = toFailures(await bring(content).catch((error) => error));
    expect(message).toContain(cause);
    for (const piece of content.toString().match(/[\w+/-]{16}/g) ?? []) expect(message + hint).not.toContain(piece);
  });
});

test.each(Object.keys(SAVED_AS))("each text form saved %s is the same key", (way) => {
  for (const [form, text] of Object.entries(TEXTS))
    expect(parsePrivateKey(SAVED_AS[way](text), form, locked.passphrase).key.equals(key), form).toBe(true);
});

test("a protected key with no passphrase asks for one", () => {
  expect(() => parsePrivateKey(Buffer.from(pemOf(key, locked)), "file")).toThrow("protected by a passphrase");
});

test("any input gives a working key or a clear error", async () => {
  const property = fc.asyncProperty(damaged(Object.values(FORMS)), async (bytes) => {
    const read = async () => (await softwareKey(parsePrivateKey(bytes, "file").key, "file")).publicJwk();
    const result = await read().catch((error) => error);
    expect(result instanceof Failure || result.n === jwk.n, String(result)).toBe(true);
  });
  await fc.assert(property, seeded(300));
});
