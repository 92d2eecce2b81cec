/** A certificate and its private key, which count only as a pair. */
import type { KeyObject, X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { errorCode, Failure } from "../failure.js";
import { buildChain, toBundle } from "./chain.js";
import { privateKeyPem } from "./private-key.js";

export interface TlsIdentity {
  /** The certificate, and then each issuer that its file holds. */
  chain: [X509Certificate, ...X509Certificate[]];
  /** As Node's TLS takes them. */
  pem: { cert: string; key: string };
}

/** `names` say where the two came from, for messages. */
export function tlsIdentity(
  certificates: X509Certificate[],
  key: KeyObject,
  names: { cert: string; key: string },
): TlsIdentity {
  const chain = buildChain(key, certificates, Date.now());
  if (!chain)
    throw new Failure(`${names.key} is not the key of ${names.cert}`, "Use the pair that was issued together.");
  // The file's other CAs are sent too, since a peer may need a cross-signed one.
  const others = certificates.filter((each) => each.ca && !chain.includes(each));
  const pem = { cert: toBundle([...chain, ...others]), key: privateKeyPem(key) };
  try {
    createSecureContext(pem);
  } catch (error) {
    const hint = "Have it issued again, with a P-256 or RSA-2048 key and SHA-256.";
    throw new Failure(`OpenSSL refuses ${names.cert} (${errorCode(error)})`, hint);
  }
  return { chain, pem };
}
