/** Reads a private key in any form that people keep one in. No message shows any of the content. */
import { createPrivateKey, createPublicKey, type JsonWebKey, type KeyObject, X509Certificate } from "node:crypto";
import { attempt, Failure } from "../failure.js";
import { type Block, blocksOf, toPem, unwrap } from "../files/armour.js";
import { KID_SHAPE } from "../protocol.js";

export interface PrivateKeyFile {
  key: KeyObject;
  /** The kid in a file that LINE's console produced. */
  kid?: string | undefined;
}

const truncated = (name: string): Failure =>
  new Failure(`${name} holds a truncated or damaged key`, "Copy the whole key again from where it was made.");

const onlyPublic = (name: string): Failure =>
  new Failure(`${name} holds a public key or a certificate, not a private key`, "Name the file with the private key.");

function onlyOne<T>(keys: T[], name: string): T | undefined {
  if (keys.length > 1) throw new Failure(`${name} holds ${keys.length} private keys`, "Keep one key in each file.");
  return keys[0];
}

/** Each outermost `{...}` of a text that is JSON, so that terminal output around them does no harm. */
function jsonObjectsIn(text: string): { objects: unknown[]; damaged: boolean } {
  const objects: unknown[] = [];
  let [depth, start] = [0, 0];
  for (const { 0: brace, index } of text.matchAll(/[{}]/g)) {
    if (brace === "{" && depth++ === 0) start = index;
    if (brace === "}" && depth > 0 && --depth === 0) {
      objects.push(attempt(() => JSON.parse(text.slice(start, index + 1))));
      if (objects.length > 100) break;
    }
  }
  return { objects, damaged: depth > 0 || objects.includes(undefined) };
}

function jwksIn(value: unknown, depth: number): JsonWebKey[] {
  if (typeof value !== "object" || value === null || depth < 0) return [];
  return "kty" in value ? [value as JsonWebKey] : Object.values(value).flatMap((member) => jwksIn(member, depth - 1));
}

function fromJson(text: string, name: string): PrivateKeyFile {
  const whole = attempt(() => JSON.parse(text));
  const { objects, damaged } = whole ? { objects: [whole], damaged: false } : jsonObjectsIn(text);
  const jwks = jwksIn(objects, 4);
  const secretOnes = jwks.filter((jwk) => "d" in jwk);
  const jwk = onlyOne(secretOnes, name);
  if (!jwk) {
    if (damaged) throw truncated(name);
    if (jwks.some(({ kty }) => kty !== "oct")) throw onlyPublic(name);
    throw new Failure(`${name} holds no private key`, "Name a file with a private key as JWK, PEM or DER.");
  }
  const key = attempt(() => createPrivateKey({ key: jwk, format: "jwk" }));
  if (!key) throw truncated(name);
  // Key generators put kids of their own making in a JWK. LINE's are UUIDs.
  return { key, kid: typeof jwk.kid === "string" && KID_SHAPE.test(jwk.kid) ? jwk.kid : undefined };
}

function fromBlock(block: Block, name: string, passphrase: string | undefined): KeyObject {
  const { der, label } = block;
  const labels = label ? [label] : ["PRIVATE KEY", "RSA PRIVATE KEY", "EC PRIVATE KEY", "ENCRYPTED PRIVATE KEY"];
  for (const each of labels) {
    // With no passphrase at all, OpenSSL could ask for one on the terminal.
    const key = attempt(() =>
      createPrivateKey({ key: toPem({ ...block, label: each }), passphrase: passphrase ?? "" }),
    );
    if (key) return key;
  }
  const pkcs5 = Buffer.from("2a864886f70d0105", "hex");
  if (block.cipher || label?.startsWith("ENCRYPTED") || der.subarray(0, 20).includes(pkcs5)) {
    throw passphrase === undefined
      ? new Failure(
          `${name} is protected by a passphrase`,
          "Name a file that holds it: passphraseFile, or --passphrase-file.",
        )
      : new Failure(`the passphrase does not open ${name}`, "Correct the passphrase file.");
  }
  if (label?.startsWith("OPENSSH")) {
    throw new Failure(`${name} is an OpenSSH key`, "Convert a copy with: ssh-keygen -p -m PKCS8 -f COPY");
  }
  if (der.subarray(4, 7).toString("hex") === "020103") {
    throw new Failure(
      `${name} is a PKCS#12 file`,
      "Take the key out with: openssl pkcs12 -in FILE -nocerts -out key.pem",
    );
  }
  const isPublic =
    attempt(() => new X509Certificate(der)) ??
    attempt(() => createPublicKey({ key: der, format: "der", type: "spki" })) ??
    attempt(() => createPublicKey({ key: der, format: "der", type: "pkcs1" }));
  throw isPublic ? onlyPublic(name) : truncated(name);
}

export function parsePrivateKey(bytes: Buffer, name: string, passphrase?: string): PrivateKeyFile {
  const content = unwrap(bytes);
  if (typeof content === "string" && KID_SHAPE.test(content.replace(/["'\s]/g, ""))) {
    throw new Failure(
      `${name} holds a kid, not a key`,
      'LINE\'s console labels the kid "Assertion Signing Key". The key is the private half of what you registered there.',
    );
  }
  const blocks = blocksOf(content, name);
  if (typeof content === "string" && blocks.length === 0) return fromJson(content, name);
  const secretOnes = blocks.filter(({ label }) => label === undefined || label.endsWith("PRIVATE KEY"));
  const block = onlyOne(secretOnes, name);
  if (!block) throw onlyPublic(name);
  return { key: fromBlock(block, name, passphrase) };
}

export function privateKeyPem(key: KeyObject): string {
  return key.export({ format: "pem", type: "pkcs8" }).toString();
}
