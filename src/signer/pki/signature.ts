/** Checks the signature on a CRL or a certificate request, which Node has no call for. */
import { constants, type KeyObject, verify } from "node:crypto";
import { contextTag, type Element } from "../../shared/encoding/der.js";

const RSA_PSS = "1.2.840.113549.1.1.10";

/** By the identifier of a signature's algorithm, or of a digest inside RSA-PSS. EdDSA has no separate digest. */
const DIGESTS: Record<string, string | null> = {
  "1.2.840.113549.1.1.5": "sha1",
  "1.2.840.113549.1.1.11": "sha256",
  "1.2.840.113549.1.1.12": "sha384",
  "1.2.840.113549.1.1.13": "sha512",
  "1.2.840.113549.1.1.14": "sha224",
  "1.2.840.10045.4.1": "sha1",
  "1.2.840.10045.4.3.1": "sha224",
  "1.2.840.10045.4.3.2": "sha256",
  "1.2.840.10045.4.3.3": "sha384",
  "1.2.840.10045.4.3.4": "sha512",
  "1.3.14.3.2.26": "sha1",
  "1.3.14.3.2.29": "sha1",
  "2.16.840.1.101.3.4.2.1": "sha256",
  "2.16.840.1.101.3.4.2.2": "sha384",
  "2.16.840.1.101.3.4.2.3": "sha512",
  "1.3.101.112": null,
  "1.3.101.113": null,
};

/** `signed` has a body, an algorithm and a signature. Undefined for an algorithm that is not supported. */
export function signatureDigest(signed: Element): string | null | undefined {
  const algorithm = signed.at(1, 0).oid();
  if (algorithm !== RSA_PSS) return DIGESTS[algorithm];
  const digest = signed.at(1, 1).find(contextTag(0));
  return digest ? DIGESTS[digest.at(0, 0).oid()] : "sha1";
}

export function isSignedBy(signed: Element, key: KeyObject): boolean {
  try {
    const digest = signatureDigest(signed);
    if (digest === undefined) return false;
    const padding = signed.at(1, 0).oid() === RSA_PSS ? constants.RSA_PKCS1_PSS_PADDING : undefined;
    // A bit string's first byte counts its unused bits.
    const signature = signed.at(2).content.subarray(1);
    return verify(digest, signed.at(0).encoded, { key, padding }, signature);
  } catch {
    return false;
  }
}
