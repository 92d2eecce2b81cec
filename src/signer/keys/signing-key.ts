import { createPublicKey, type KeyObject, sign, subtle, verify } from "node:crypto";
import { calculateJwkThumbprint } from "jose/jwk/thumbprint";
import { SignJWT } from "jose/jwt/sign";
import { Failure } from "../../shared/failure.js";
import type { PublicJwk, SigningKey } from "../core/mint.js";

const RS256 = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };

export function thumbprint(jwk: PublicJwk): Promise<string> {
  return calculateJwkThumbprint(jwk);
}

/** The JWK for the console, provided that the key is of the one kind that LINE accepts. */
export function toLineJwk(publicKey: KeyObject, name: string): PublicJwk {
  const hint = "LINE accepts 2048-bit RSA keys alone. Leave the key out, and line-signer generates one.";
  const type = publicKey.asymmetricKeyType?.toUpperCase();
  const bits = publicKey.asymmetricKeyDetails?.modulusLength;
  if (type !== "RSA") throw new Failure(`${name} is an ${type} key, not RSA-2048`, hint);
  if (bits !== 2048) throw new Failure(`${name} is a ${bits}-bit RSA key, not RSA-2048`, hint);
  const { n = "", e = "" } = publicKey.export({ format: "jwk" });
  return { kty: "RSA", alg: "RS256", use: "sig", n, e };
}

/** OpenSSL imports any numbers as a key, and signs correctly as long as either `d` or the primes are right. */
function isConsistent(key: KeyObject): boolean {
  try {
    const jwk = key.export({ format: "jwk" });
    const number = (part = ""): bigint => BigInt(`0x0${Buffer.from(part, "base64url").toString("hex")}`);
    const p = number(jwk.p);
    const q = number(jwk.q);
    const agrees = p * q === number(jwk.n) && number(jwk.d) % (p - 1n) === number(jwk.dp);
    const probe = Buffer.from("line-signer self-test");
    return agrees && verify("sha256", probe, createPublicKey(key), sign("sha256", probe, key));
  } catch {
    return false;
  }
}

export async function softwareKey(key: KeyObject, name: string): Promise<SigningKey> {
  const jwk = toLineJwk(createPublicKey(key), name);
  if (!isConsistent(key)) {
    throw new Failure(
      `${name} is damaged: its private part does not match its modulus`,
      "It may mix two keys. Copy it again from where it was made.",
    );
  }
  const der = key.export({ type: "pkcs8", format: "der" });
  const isExtractable = false;
  const signer = await subtle.importKey("pkcs8", der, RS256, isExtractable, ["sign"]).finally(() => der.fill(0));
  return {
    publicJwk: async () => jwk,
    signJwt: (header, claims) => new SignJWT(claims).setProtectedHeader(header).sign(signer),
  };
}
