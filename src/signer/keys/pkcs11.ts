/** A signing key inside a PKCS#11 token. */
import { createPublicKey, type KeyObject, verify } from "node:crypto";
import { within } from "../../shared/deadline.js";
import { Failure } from "../../shared/failure.js";
import type { JwtHeader, PublicJwk, SigningKey } from "../core/mint.js";
import { PATIENCE_MS, silent } from "./deadlines.js";
import type { Token } from "./pkcs11-token.js";
import type { ObjectAddress } from "./pkcs11-uri.js";
import { toLineJwk } from "./signing-key.js";

/** It is no JWT, so its signature is good for nothing. */
const TEST_DATA = "line-signer test signature";

/** A JWT without its signature. jose signs through WebCrypto alone, which cannot reach an HSM. */
function signingInput(header: JwtHeader, claims: object): string {
  return [header, claims].map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
}

export class TokenKey implements SigningKey {
  readonly #token: Pick<Token, "call">;
  readonly #object: ObjectAddress;
  /** The first public key that made a good signature. A swapped object cannot then sign under the old kid. */
  #pinned: KeyObject | undefined;
  #needsTestSignature = true;
  #checking: Promise<KeyObject> | undefined;

  constructor(token: Pick<Token, "call">, object: ObjectAddress) {
    this.#token = token;
    this.#object = object;
  }

  async publicJwk(): Promise<PublicJwk> {
    return toLineJwk(await this.#publicKey(), "the token's key");
  }

  async signJwt(header: JwtHeader, claims: object): Promise<string> {
    const data = signingInput(header, claims);
    const deadline = performance.now() + PATIENCE_MS.sign;
    const key = this.#pinned ?? (await within(PATIENCE_MS.sign, this.#publicKey(), silent));
    return `${data}.${await this.#signAndVerify(data, key, deadline - performance.now())}`;
  }

  /** Callers that come together share one check. */
  #publicKey(): Promise<KeyObject> {
    this.#checking ??= this.#checkKey().finally(() => {
      this.#checking = undefined;
    });
    return this.#checking;
  }

  async #checkKey(): Promise<KeyObject> {
    const [n, e] = (await this.#token.call({ op: "public", object: this.#object })).split(".");
    const key = createPublicKey({ format: "jwk", key: { kty: "RSA", n, e } });
    // This throws for a key that LINE does not accept.
    toLineJwk(key, "the token's key");
    if (this.#pinned && !this.#pinned.equals(key)) {
      throw new Failure("the token now holds another key by that name", "Restore the key, or add the new one as such.");
    }
    if (this.#needsTestSignature) await this.#signAndVerify(TEST_DATA, key);
    this.#needsTestSignature = false;
    this.#pinned = key;
    return key;
  }

  async #signAndVerify(data: string, key: KeyObject, patienceMs?: number): Promise<string> {
    try {
      const signature = await this.#token.call({ op: "sign", object: this.#object, data }, patienceMs);
      // A faulty RSA signature can give the private key away, so none leaves unchecked.
      if (verify("sha256", Buffer.from(data), key, Buffer.from(signature, "base64url"))) return signature;
      throw new Failure("the token made a signature that does not verify", "Check the HSM and its own log.");
    } catch (error) {
      this.#needsTestSignature = true;
      throw error;
    }
  }
}
