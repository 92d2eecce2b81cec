/**
 * Opens a PKCS#12 file (RFC 7292). Node can hand one to TLS, but then trusts every CA inside it, and does not give
 * the key or the chain back.
 */
import { createDecipheriv, createHash, createHmac, pbkdf2Sync } from "node:crypto";
import { Failure, orUndefined } from "../failure.js";
import { Element, TAG } from "./der.js";

interface Pkcs12 {
  certificates: Buffer[];
  crls: Buffer[];
  /** PKCS#8, decrypted. */
  keys: Buffer[];
}

const DATA = "1.2.840.113549.1.7.1";
const ENCRYPTED_DATA = "1.2.840.113549.1.7.6";
const BAG = {
  key: "1.2.840.113549.1.12.10.1.1",
  encryptedKey: "1.2.840.113549.1.12.10.1.2",
  certificate: "1.2.840.113549.1.12.10.1.3",
  crl: "1.2.840.113549.1.12.10.1.4",
};
export const PBES2 = "1.2.840.113549.1.5.13";
const PBMAC1 = "1.2.840.113549.1.5.14";
const PBKDF2 = "1.2.840.113549.1.5.12";
/** Java and Windows use up to 100,000. The work holds up a running signer's requests. */
const MAX_ITERATIONS = 5_000_000;

/** By the identifier of a digest, or of an HMAC with it. */
const DIGESTS: Record<string, string> = {
  "1.3.14.3.2.26": "sha1",
  "2.16.840.1.101.3.4.2.1": "sha256",
  "2.16.840.1.101.3.4.2.2": "sha384",
  "2.16.840.1.101.3.4.2.3": "sha512",
  "2.16.840.1.101.3.4.2.4": "sha224",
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

interface Passphrase {
  utf8: Buffer;
  /** UTF-16BE with a closing zero, as PKCS#12's own key derivation takes it. */
  bmp: Buffer;
}

const CONVERT_IT = "Convert it to PEM: openssl pkcs12 -in FILE -out out.pem";

function legacyCipher(name: string): Failure {
  return new Failure(
    `${name} is a PKCS#12 file under a legacy or unusual cipher, such as RC2, that Node cannot read`,
    "Export it again with AES-256, or convert it to PEM: openssl pkcs12 -legacy -in FILE -out out.pem",
  );
}

function readIterations(count: Element | undefined, name: string): number {
  const iterations = Number(count?.integer() ?? 1);
  if (iterations <= MAX_ITERATIONS) return iterations;
  throw new Failure(`${name} is a PKCS#12 file with over ${MAX_ITERATIONS} iterations`, CONVERT_IT);
}

/** RFC 7292, appendix B.2. A key gets two rounds, and an IV or a MAC key one, which is enough for every use here. */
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
  // Step 6C: each block of the input becomes (block + addend + 1), as big-endian numbers.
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

function deriveCipher(
  algorithm: Element,
  passphrase: Passphrase,
  name: string,
): [cipher: string, key: Buffer, iv: Buffer] {
  const scheme = algorithm.at(0).oid();
  if (OLD_SCHEMES[scheme]) {
    const [cipher, keyBytes] = OLD_SCHEMES[scheme];
    const salt = algorithm.at(1, 0).content;
    const iterations = readIterations(algorithm.at(1, 1), name);
    const key = deriveBytes("sha1", PURPOSE.key, passphrase.bmp, salt, iterations).subarray(0, keyBytes);
    return [cipher, key, deriveBytes("sha1", PURPOSE.iv, passphrase.bmp, salt, iterations).subarray(0, 8)];
  }
  if (scheme !== PBES2 || algorithm.at(1, 0, 0).oid() !== PBKDF2) throw legacyCipher(name);
  // RFC 8018, appendix A: a salt, a count and perhaps an HMAC; and a cipher with its IV.
  const derivation = algorithm.at(1, 0, 1);
  const encryption = algorithm.at(1, 1);
  const hmac = derivation.find(TAG.sequence);
  const digest = hmac ? DIGESTS[hmac.at(0).oid()] : "sha1";
  const [cipher, keyBytes = 0] = CIPHERS[encryption.at(0).oid()] ?? [];
  if (!digest || !cipher) throw legacyCipher(name);
  const iterations = readIterations(derivation.at(1), name);
  const key = pbkdf2Sync(passphrase.utf8, derivation.at(0).content, iterations, keyBytes, digest);
  return [cipher, key, encryption.at(1).content];
}

function wrongPassphrase(name: string): Failure {
  return new Failure(
    `the passphrase of the PKCS#12 file ${name} is missing or wrong`,
    "Give the one that it was exported with, or convert it to PEM: openssl pkcs12 -in FILE -out out.pem",
  );
}

function decrypt(algorithm: Element, data: Buffer, passphrase: Passphrase, name: string): Element {
  const decipher = createDecipheriv(...deriveCipher(algorithm, passphrase, name));
  const plain = orUndefined(() => new Element(Buffer.concat([decipher.update(data), decipher.final()])));
  if (plain?.tag !== TAG.sequence) throw wrongPassphrase(name);
  return plain;
}

const encodePassphrase = (text: string): Passphrase => ({
  utf8: Buffer.from(text),
  bmp: Buffer.from(`${text}\0`, "utf16le").swap16(),
});

/** Tools differ on whether an empty passphrase has its closing zero. */
const EMPTY_PASSPHRASES: Passphrase[] = [encodePassphrase(""), { utf8: Buffer.alloc(0), bmp: Buffer.alloc(0) }];

function findMacDigest(algorithm: Element, name: string): string {
  const id = algorithm.at(0).oid();
  const digest = DIGESTS[id];
  if (digest) return digest;
  throw new Failure(
    `${name} is a PKCS#12 file whose MAC has the unknown digest ${id}, so it cannot be checked`,
    "Export it again with SHA-256, or convert it to PEM: openssl pkcs12 -in FILE -out out.pem",
  );
}

function deriveMacKey(mac: Element, passphrase: Passphrase, name: string): [digest: string, key: Buffer] {
  const algorithm = mac.at(0, 0);
  if (algorithm.at(0).oid() !== PBMAC1) {
    const digest = findMacDigest(algorithm, name);
    const iterations = readIterations(mac.children()[2], name);
    return [digest, deriveBytes(digest, PURPOSE.mac, passphrase.bmp, mac.at(1).content, iterations)];
  }
  // RFC 9579: PBKDF2 with a salt, a count, the key's length and an HMAC; and the HMAC of the content.
  const derivation = algorithm.at(1, 0, 1);
  const iterations = readIterations(derivation.at(1), name);
  const keyBytes = Number(derivation.at(2).integer());
  if (keyBytes < 20 || keyBytes > 64) throw new RangeError();
  const prf = findMacDigest(derivation.at(3), name);
  const key = pbkdf2Sync(passphrase.utf8, derivation.at(0).content, iterations, keyBytes, prf);
  return [findMacDigest(algorithm.at(1, 1), name), key];
}

/** Gives the passphrase that the MAC agrees with: the given one, or else an empty one. */
function verifyMac(mac: Element, content: Buffer, given: Passphrase, name: string): Passphrase {
  for (const passphrase of [given, ...EMPTY_PASSPHRASES]) {
    const [digest, key] = deriveMacKey(mac, passphrase, name);
    if (createHmac(digest, key).update(content).digest().equals(mac.at(0, 1).content)) return passphrase;
  }
  throw wrongPassphrase(name);
}

function readBags(safe: Element, passphrase: Passphrase, name: string): Element[] {
  const type = safe.at(0).oid();
  if (type === DATA) return new Element(safe.at(1, 0).octets()).children();
  if (type !== ENCRYPTED_DATA) throw legacyCipher(name);
  const encrypted = safe.at(1, 0, 1);
  return decrypt(encrypted.at(1), encrypted.at(2).octets(), passphrase, name).children();
}

export function openPkcs12(file: Element, name: string, text = ""): Pkcs12 {
  const content = file.at(1, 1, 0).octets();
  const mac = file.children()[2];
  const given = encodePassphrase(text);
  const passphrase = mac ? verifyMac(mac, content, given, name) : given;
  const bags = new Element(content).children().flatMap((safe) => readBags(safe, passphrase, name));
  const found: Pkcs12 = { certificates: [], crls: [], keys: [] };
  for (const bag of bags) {
    const value = bag.at(1, 0);
    switch (bag.at(0).oid()) {
      case BAG.key:
        found.keys.push(value.encoded);
        break;
      case BAG.encryptedKey:
        found.keys.push(decrypt(value.at(0), value.at(1).octets(), passphrase, name).encoded);
        break;
      case BAG.certificate:
        found.certificates.push(value.at(1, 0).octets());
        break;
      case BAG.crl:
        found.crls.push(value.at(1, 0).octets());
        break;
      default:
        throw new Failure(`${name} is a PKCS#12 file with an entry that is no key, certificate or CRL`, CONVERT_IT);
    }
  }
  return found;
}
