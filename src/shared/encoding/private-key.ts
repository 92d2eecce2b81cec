/** Reads a private key in any form that people keep one in. No message shows any of the content. */
import { createPrivateKey, type JsonWebKey, type KeyObject } from "node:crypto";
import { Failure, orUndefined } from "../failure.js";
import { KID_SHAPE } from "../protocol.js";
import { type Block, toPem, unwrappedText } from "./armour.js";
import { readContents } from "./contents.js";
import { Element, TAG } from "./der.js";
import { PBES2 } from "./pkcs12.js";

export interface PrivateKeyFile {
  key: KeyObject;
  /** The kid in a file that LINE's console produced. */
  kid?: string | undefined;
}

const MAX_JSON_VALUES = 100;
const MAX_JWK_DEPTH = 4;

const truncated = (name: string): Failure =>
  new Failure(`${name} holds a truncated or damaged key`, "Copy the whole key again from where it was made.");

const onlyPublic = (name: string): Failure =>
  new Failure(`${name} holds a public key or a certificate, not a private key`, "Name the file with the private key.");

function onlyOne<T>(keys: T[], name: string): T | undefined {
  if (keys.length > 1) throw new Failure(`${name} holds ${keys.length} private keys`, "Keep one key in each file.");
  return keys[0];
}

/** The whole text as JSON, or else each outermost `{...}` in it, so that terminal output around them does no harm. */
function findJsonValues(text: string): { values: unknown[]; isDamaged: boolean } {
  const whole = orUndefined(() => JSON.parse(text));
  if (whole) return { values: [whole], isDamaged: false };
  const values: unknown[] = [];
  let depth = 0;
  let start = 0;
  for (const brace of text.matchAll(/[{}]/g)) {
    if (brace[0] === "{") {
      if (depth === 0) start = brace.index;
      depth++;
    } else if (depth > 0) {
      depth--;
      if (depth === 0) values.push(orUndefined(() => JSON.parse(text.slice(start, brace.index + 1))));
    }
    if (values.length > MAX_JSON_VALUES) break;
  }
  return { values, isDamaged: depth > 0 || values.includes(undefined) };
}

function findJwks(value: unknown, depth: number): JsonWebKey[] {
  if (typeof value !== "object" || value === null || depth > MAX_JWK_DEPTH) return [];
  if ("kty" in value) return [value as JsonWebKey];
  return Object.values(value).flatMap((member) => findJwks(member, depth + 1));
}

function fromJson(text: string, name: string): PrivateKeyFile {
  const { values, isDamaged } = findJsonValues(text);
  const jwks = findJwks(values, 0);
  const privateKeys = jwks.filter((jwk) => "d" in jwk);
  const jwk = onlyOne(privateKeys, name);
  if (!jwk) {
    if (isDamaged) throw truncated(name);
    if (jwks.some(({ kty }) => kty !== "oct")) throw onlyPublic(name);
    throw new Failure(`${name} holds no private key`, "Name a file with a private key as JWK, PEM or DER.");
  }
  const key = orUndefined(() => createPrivateKey({ key: jwk, format: "jwk" }));
  if (!key) throw truncated(name);
  // Key generators put kids of their own making in a JWK. LINE's are UUIDs.
  return { key, kid: typeof jwk.kid === "string" && KID_SHAPE.test(jwk.kid) ? jwk.kid : undefined };
}

/** The ciphers that OpenSSL 3 has without its legacy provider: AES, Camellia, ARIA and Triple DES. */
const MODERN_CIPHER =
  /^(AES|CAMELLIA|ARIA|DES-EDE|2\.16\.840\.1\.101\.|1\.2\.(392|410)\.|1\.2\.840\.113549\.(3\.7|1\.12\.1\.[34])$)/i;

/** The name or the identifier of the cipher that protects a key, if one does. */
function findCipher({ cipher, der }: Block): string | undefined {
  if (cipher) return cipher;
  return orUndefined(() => {
    const algorithm = new Element(der).at(0);
    if (algorithm.tag !== TAG.sequence) return undefined;
    const scheme = algorithm.at(0).oid();
    return scheme === PBES2 ? algorithm.at(1, 1, 0).oid() : scheme;
  });
}

function fromBlock(block: Block, name: string, passphrase: string | undefined): KeyObject {
  const { label } = block;
  const labels = label ? [label] : ["PRIVATE KEY", "RSA PRIVATE KEY", "EC PRIVATE KEY", "ENCRYPTED PRIVATE KEY"];
  for (const each of labels) {
    // With no passphrase at all, OpenSSL could ask for one on the terminal.
    const key = orUndefined(() =>
      createPrivateKey({ key: toPem({ ...block, label: each }), passphrase: passphrase ?? "" }),
    );
    if (key) return key;
  }
  if (label?.startsWith("OPENSSH")) {
    throw new Failure(`${name} is an OpenSSH key`, "Convert a copy with: ssh-keygen -p -m PKCS8 -f COPY");
  }
  const cipher = findCipher(block);
  if (!cipher) throw truncated(name);
  if (!MODERN_CIPHER.test(cipher)) {
    throw new Failure(
      `${name} is encrypted with a legacy cipher, such as DES or RC2, that Node cannot read`,
      "Convert it: openssl pkcs8 -topk8 -provider legacy -provider default -in FILE -out key.pem",
    );
  }
  if (passphrase !== undefined) throw new Failure(`the passphrase does not open ${name}`, "Correct the passphrase.");
  throw new Failure(
    `${name} is encrypted: it is protected by a passphrase`,
    "Give the passphrase: passphraseFile in signer.yaml, --passphrase-file in a command, or passphrase in code.",
  );
}

export function parsePrivateKey(bytes: Buffer, name: string, passphrase?: string): PrivateKeyFile {
  const items = readContents(bytes, name, passphrase);
  const privateKeys = items.filter(({ kind }) => kind === "private key");
  const block = onlyOne(privateKeys, name);
  if (block) return { key: fromBlock(block, name, passphrase) };
  if (items.length > 0) throw onlyPublic(name);
  const text = unwrappedText(bytes);
  if (!KID_SHAPE.test(text.replace(/["'\s]/g, ""))) return fromJson(text, name);
  throw new Failure(
    `${name} holds a kid, not a key`,
    'LINE\'s console labels the kid "Assertion Signing Key". The key is the private half of what you registered there.',
  );
}

/** Of several keys it takes the first, as OpenSSL does. The certificate then shows whether that is the right one. */
export function parseTlsKey(bytes: Buffer, name: string, passphrase?: string): KeyObject {
  const first = readContents(bytes, name, passphrase).find(({ kind }) => kind === "private key");
  return first ? fromBlock(first, name, passphrase) : parsePrivateKey(bytes, name, passphrase).key;
}

export function privateKeyPem(key: KeyObject): string {
  return key.export({ format: "pem", type: "pkcs8" }).toString();
}
