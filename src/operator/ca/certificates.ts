import type { X509Certificate } from "node:crypto";
import { parseCertificates } from "../../shared/encoding/chain.js";
import { identityNames } from "../../signer/pki/certificates.js";

/** The certificates in a file that have this `identityName`. */
export function findClientCertificates(identity: string, bytes: Buffer, file: string): X509Certificate[] {
  return parseCertificates(bytes, file).filter((each) => identityNames(each).includes(identity));
}
