/** A signing key inside a PKCS#11 token. */
import { createPublicKey, type KeyObject, verify } from "node:crypto";
import { within } from "../../shared/deadline.js";
import { Failure } from "../../shared/failure.js";
import type { JwtHeader, SigningKey } from "../core/mint.js";
import { PATIENCE_MS, silent } from "./deadlines.js";
import type { Token } from "./pkcs11-token.js";
import type { ObjectAddress } from "./pkcs11-uri.js";
import { publicJwkOf } from "./signing-key.js";

/** It is no JWT, so its signature is good for nothing. */
const TEST_DATA = "line-signer test signature";

/** A JWT without its signature. jose signs through WebCrypto alone, which cannot reach an HSM. */
function signingInput(header: JwtHeader, claims: object): string {
  return [header, claims].map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
}

export function tokenKey(token: Pick<Token, "call">, object: ObjectAddress): SigningKey {
  /** The first public key that made a good signature. A swapped object cannot then sign under the old kid. */
  let pinned: KeyObject | undefined;
  /** Its last signature was good. */
  let isProven = false;
  let checking: Promise<KeyObject> | undefined;

  async function signatureOf(data: string, key: KeyObject, patienceMs?: number): Promise<string> {
    try {
      const signature = await token.call({ op: "sign", object, data }, patienceMs);
      // A faulty RSA signature can give the private key away, so none leaves unchecked.
      if (verify("sha256", Buffer.from(data), key, Buffer.from(signature, "base64url"))) return signature;
      throw new Failure("the token made a signature that does not verify", "Check the HSM and its own log.");
    } catch (error) {
      isProven = false;
      throw error;
    }
  }

  async function check(): Promise<KeyObject> {
    const [n, e] = (await token.call({ op: "public", object })).split(".");
    const key = createPublicKey({ format: "jwk", key: { kty: "RSA", n, e } });
    publicJwkOf(key, "the token's key");
    if (pinned && !pinned.equals(key)) {
      throw new Failure("the token now holds another key by that name", "Restore the key, or add the new one as such.");
    }
    if (!isProven) await signatureOf(TEST_DATA, key);
    isProven = true;
    pinned = key;
    return key;
  }

  /** Callers that come together share one check. */
  function publicKey(): Promise<KeyObject> {
    checking ??= check().finally(() => {
      checking = undefined;
    });
    return checking;
  }

  return {
    publicJwk: async () => publicJwkOf(await publicKey(), "the token's key"),
    async signJwt(header, claims) {
      const data = signingInput(header, claims);
      const deadline = performance.now() + PATIENCE_MS.sign;
      const key = pinned ?? (await within(PATIENCE_MS.sign, publicKey(), silent));
      return `${data}.${await signatureOf(data, key, deadline - performance.now())}`;
    },
  };
}
