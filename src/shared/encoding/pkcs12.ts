/**
 * Opens a PKCS#12 file (RFC 7292). Node can hand one to TLS, but then trusts every CA inside it, and does not give
 * the key or the chain back.
 */
import { createDecipheriv, createHash, createHmac, pbkdf2Sync } from "node:crypto";
import { Failure, orUndefined } from "../failure.js";
import { Element, TAG } from "./der.js";

export interface Pkcs12 {
  certificates: Buffer[];
  crls: Buffer[];
  /** PKCS#8, decrypted. */
  keys: Buffer[];
}

const DATA = "1.2.840.113549.1.7.1";
const ENCRYPTED_DATA = "1.2.840.113549.1.7.6";
const BAG = "1.2.840.113549.1.12.10.1";
const PBES2 = "1.2.840.113549.1.5.13";
const PBKDF2 = "1.2.840.113549.1.5.12";
/** Java and Windows use up to 100,000. The work holds up a running signer's requests. */
const MAX_ITERATIONS = 5_000_000;

const DIGESTS: Record<string, string> = {
  "1.3.14.3.2.26": "sha1",
  "2.16.840.1.101.3.4.2.1": "sha256",
  "2.16.840.1.101.3.4.2.2": "sha384",
  "2.16.840.1.101.3.4.2.3": "sha512",
  "1.2.840.113549.2.7": "sha1",
  "1.2.840.113549.2.9": "sha256",
  "1.2.840.113549.2.10": "sha384",
  "1.2.840.113549.2.11": "sha512",
};

const CIPHERS: Record<string, [name: string, keyBytes: number]> = {
  "2.16.840.1.101.3.4.1.2": ["aes-128-cbc", 16],
  "2.16.840.1.101.3.4.1.22": ["aes-192-cbc", 24],
  "2.16.840.1.101.3.4.1.42": ["aes-256-cbc", 32],
  "1.2.392.200011.61.1.1.1.2": ["camellia-128-cbc", 16],
  "1.2.392.200011.61.1.1.1.3": ["camellia-192-cbc", 24],
  "1.2.392.200011.61.1.1.1.4": ["camellia-256-cbc", 32],
  "1.2.410.200046.1.1.2": ["aria-128-cbc", 16],
  "1.2.410.200046.1.1.7": ["aria-192-cbc", 24],
  "1.2.410.200046.1.1.12": ["aria-256-cbc", 32],
  "1.2.840.113549.3.7": ["des-ede3-cbc", 24],
};

/** The schemes that use PKCS#12's own key derivation. */
const OLD_SCHEMES: Record<string, [name: string, keyBytes: number]> = {
  "1.2.840.113549.1.12.1.3": ["des-ede3-cbc", 24],
  "1.2.840.113549.1.12.1.4": ["des-ede-cbc", 16],
};

const PURPOSE = { key: 1, iv: 2, mac: 3 };

interface Secret {
  utf8: Buffer;
  /** UTF-16BE with a closing zero, as PKCS#12's own key derivation takes it. */
  bmp: Buffer;
}

function legacyCipher(name: string): Failure {
  return new Failure(
    `${name} is a PKCS#12 file under a legacy or unusual cipher, such as RC2, that Node cannot read`,
    "Export it again with AES-256, or convert it to PEM: openssl pkcs12 -legacy -in FILE -out out.pem",
  );
}

function iterationsOf(count: Element | undefined, name: string): number {
  const iterations = Number(count?.integer() ?? 1);
  if (iterations <= MAX_ITERATIONS) return iterations;
  throw new Failure(
    `${name} is a PKCS#12 file with over ${MAX_ITERATIONS} iterations`,
    "Convert it to PEM: openssl pkcs12 -in FILE -out out.pem",
  );
}

/** RFC 7292, appendix B.2. It gives two digests' worth of bytes, which is enough for every use here. */
function deriveBytes(digest: string, purpose: number, password: Buffer, salt: Buffer, iterations: number): Buffer {
  const blockSize = digest === "sha384" || digest === "sha512" ? 128 : 64;
  const inBlocks = (bytes: Buffer): Buffer =>
    bytes.length === 0 ? bytes : Buffer.alloc(Math.ceil(bytes.length / blockSize) * blockSize, bytes);
  const input = Buffer.concat([inBlocks(salt), inBlocks(password)]);
  const round = (): Buffer => {
    let value: Buffer = Buffer.concat([Buffer.alloc(blockSize, purpose), input]);
    for (let count = 0; count < iterations; count++) value = createHash(digest).update(value).digest();
    return value;
  };
  const first = round();
  if (purpose !== PURPOSE.key) return first;
  const addend = Buffer.alloc(blockSize, first);
  for (let block = 0; block < input.length; block += blockSize) {
    let carry = 1;
    for (let index = blockSize - 1; index >= 0; index--) {
      carry += input.readUInt8(block + index) + addend.readUInt8(index);
      input[block + index] = carry & 0xff;
      carry >>= 8;
    }
  }
  return Buffer.concat([first, round()]);
}

function cipherOf(algorithm: Element, secret: Secret, name: string): [cipher: string, key: Buffer, iv: Buffer] {
  const scheme = algorithm.at(0).oid();
  if (OLD_SCHEMES[scheme]) {
    const [cipher, keyBytes] = OLD_SCHEMES[scheme];
    const salt = algorithm.at(1, 0).content;
    const iterations = iterationsOf(algorithm.at(1, 1), name);
    const key = deriveBytes("sha1", PURPOSE.key, secret.bmp, salt, iterations).subarray(0, keyBytes);
    return [cipher, key, deriveBytes("sha1", PURPOSE.iv, secret.bmp, salt, iterations).subarray(0, 8)];
  }
  if (scheme !== PBES2 || algorithm.at(1, 0, 0).oid() !== PBKDF2) throw legacyCipher(name);
  const derivation = algorithm.at(1, 0, 1);
  const hmac = derivation.find(TAG.sequence);
  const digest = hmac ? DIGESTS[hmac.at(0).oid()] : "sha1";
  const [cipher, keyBytes = 0] = CIPHERS[algorithm.at(1, 1, 0).oid()] ?? [];
  if (!digest || !cipher) throw legacyCipher(name);
  const iterations = iterationsOf(derivation.at(1), name);
  const key = pbkdf2Sync(secret.utf8, derivation.at(0).content, iterations, keyBytes, digest);
  return [cipher, key, algorithm.at(1, 1, 1).content];
}

function wrongPassphrase(name: string): Failure {
  return new Failure(
    `the passphrase of the PKCS#12 file ${name} is missing or wrong`,
    "Give the one that it was exported with, or convert it to PEM: openssl pkcs12 -in FILE -out out.pem",
  );
}

function decrypt(algorithm: Element, data: Buffer, secret: Secret, name: string): Element {
  const decipher = createDecipheriv(...cipherOf(algorithm, secret, name));
  const plain = orUndefined(() => new Element(Buffer.concat([decipher.update(data), decipher.final()])));
  if (plain?.tag !== TAG.sequence) throw wrongPassphrase(name);
  return plain;
}

/** The spelling of the passphrase that the file's MAC agrees with. Tools differ on how to spell an empty one. */
function secretFor(mac: Element | undefined, content: Buffer, passphrase: string, name: string): Secret {
  const utf8 = Buffer.from(passphrase);
  const usual = { utf8, bmp: Buffer.from(`${passphrase}\0`, "utf16le").swap16() };
  const digest = mac && DIGESTS[mac.at(0, 0, 0).oid()];
  if (!mac || !digest) return usual;
  const empty = Buffer.alloc(0);
  const iterations = iterationsOf(mac.children()[2], name);
  const found = [usual, { utf8: empty, bmp: Buffer.alloc(2) }, { utf8: empty, bmp: empty }].find(({ bmp }) => {
    const key = deriveBytes(digest, PURPOSE.mac, bmp, mac.at(1).content, iterations);
    return createHmac(digest, key).update(content).digest().equals(mac.at(0, 1).content);
  });
  if (!found) throw wrongPassphrase(name);
  return found;
}

function bagsIn(safe: Element, secret: Secret, name: string): Element[] {
  const type = safe.at(0).oid();
  if (type === DATA) return new Element(safe.at(1, 0).octets()).children();
  if (type !== ENCRYPTED_DATA) throw legacyCipher(name);
  const encrypted = safe.at(1, 0, 1);
  return decrypt(encrypted.at(1), encrypted.at(2).octets(), secret, name).children();
}

export function openPkcs12(file: Element, name: string, passphrase = ""): Pkcs12 {
  const content = file.at(1, 1, 0).octets();
  const secret = secretFor(file.children()[2], content, passphrase, name);
  const found: Pkcs12 = { certificates: [], crls: [], keys: [] };
  for (const bag of new Element(content).children().flatMap((safe) => bagsIn(safe, secret, name))) {
    const type = bag.at(0).oid();
    const value = bag.at(1, 0);
    if (type === `${BAG}.1`) found.keys.push(value.encoded);
    else if (type === `${BAG}.2`) found.keys.push(decrypt(value.at(0), value.at(1).octets(), secret, name).encoded);
    else if (type === `${BAG}.3`) found.certificates.push(value.at(1, 0).octets());
    else if (type === `${BAG}.4`) found.crls.push(value.at(1, 0).octets());
    else {
      throw new Failure(
        `${name} is a PKCS#12 file with an entry that is no key, certificate or CRL`,
        "Convert it to PEM: openssl pkcs12 -in FILE -out out.pem",
      );
    }
  }
  return found;
}
