import type { X509Certificate } from "node:crypto";
import { Failure } from "../failure.js";
import { derOf, toPem } from "../files/armour.js";
import { type Crl, plainSerial } from "./trust.js";
import * as x509 from "./x509.js";

/** The parser's default stops at a few thousand entries. The file size limit is the bound here. */
const ROOMY = { berOptions: { maxNodes: 4_000_000 } };

const nameOf = (certificate: X509Certificate): string =>
  new x509.X509Certificate(new Uint8Array(certificate.raw)).subject;

async function parseCrl(der: Buffer, name: string, authorities: readonly X509Certificate[]): Promise<Crl> {
  const crl = new x509.X509Crl(new Uint8Array(der), ROOMY);
  const issuer = crl.issuer;
  const namesakes = authorities.filter((authority) => nameOf(authority) === issuer);
  const signers: X509Certificate[] = [];
  for (const authority of namesakes) {
    const publicKey = new x509.X509Certificate(new Uint8Array(authority.raw)).publicKey;
    if (await crl.verify({ publicKey }).catch(() => false)) signers.push(authority);
  }
  if (namesakes.length > 0 && signers.length === 0) {
    throw new Failure(`${name} holds a CRL that "${issuer}" did not sign`, "Fetch that CA's CRL again.");
  }
  return {
    pem: toPem({ label: "X509 CRL", der }),
    issuer,
    thisUpdate: crl.thisUpdate.getTime(),
    nextUpdate: crl.nextUpdate?.getTime() ?? Infinity,
    serials: new Set(crl.entries.map((entry) => plainSerial(entry.serialNumber))),
    // An intermediate that only clients present is known by name here; OpenSSL checks its signature on the CRL.
    isFrom: (ca) =>
      signers.length > 0 ? signers.some((signer) => signer.publicKey.equals(ca.publicKey)) : nameOf(ca) === issuer,
  };
}

/** Every CRL of a bundle. */
export async function parseCrls(bytes: Buffer, name: string, authorities: readonly X509Certificate[]): Promise<Crl[]> {
  const ders = derOf(bytes, name, /^X509 CRL$/, "CRL");
  try {
    return await Promise.all(ders.map((der) => parseCrl(der, name, authorities)));
  } catch (error) {
    if (error instanceof Failure) throw error;
    throw new Failure(`${name} holds something other than a whole CRL`, "Fetch it again from the CA, as PEM or DER.");
  }
}
