/** Certificates from a file, and the order in which TLS sends them. */
import { type KeyObject, X509Certificate } from "node:crypto";
import type { TLSSocket } from "node:tls";
import { damaged } from "./armour.js";
import { type Item, ofKind, readContents } from "./contents.js";

export const notBefore = (certificate: X509Certificate): number => Date.parse(certificate.validFrom);
export const notAfter = (certificate: X509Certificate): number => Date.parse(certificate.validTo);

export function isCurrent(certificate: X509Certificate, now: number): boolean {
  return notBefore(certificate) <= now && now < notAfter(certificate);
}

export function firstToExpire(chain: readonly X509Certificate[]): X509Certificate | undefined {
  return chain.toSorted((a, b) => notAfter(a) - notAfter(b))[0];
}

export function describeSubject(certificate: X509Certificate): string {
  return (certificate.subject ?? "").replaceAll("\n", ", ");
}

export function isIssuedBy(certificate: X509Certificate, issuer: X509Certificate): boolean {
  return certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey);
}

export function isRoot(certificate: X509Certificate): boolean {
  return isIssuedBy(certificate, certificate);
}

export const toBundle = (certificates: readonly X509Certificate[]): string => certificates.join("");

export function pickCertificates(items: Item[], name: string): X509Certificate[] {
  return ofKind(items, "certificate", name).map((der) => {
    try {
      const certificate = new X509Certificate(der);
      // A damaged key shows only when it is used.
      certificate.publicKey.export({ format: "der", type: "spki" });
      return certificate;
    } catch {
      throw damaged(name, "certificate");
    }
  });
}

export function parseCertificates(bytes: Buffer, name: string, passphrase?: string): X509Certificate[] {
  return pickCertificates(readContents(bytes, name, passphrase), name);
}

/** Of several certificates that would do, the one that is valid now and lasts longest. */
function chooseBest(certificates: X509Certificate[], now: number): X509Certificate | undefined {
  const longestFirst = certificates.toSorted((a, b) => notAfter(b) - notAfter(a));
  return longestFirst.find((each) => isCurrent(each, now)) ?? longestFirst[0];
}

/** The certificate of `key` and then each issuer above it, or undefined if none is that key's. */
export function buildChain(
  key: KeyObject,
  certificates: X509Certificate[],
  now: number,
): [X509Certificate, ...X509Certificate[]] | undefined {
  const leaves = certificates.filter((each) => each.checkPrivateKey(key));
  const leaf = chooseBest(leaves, now);
  if (!leaf) return undefined;
  const chain: [X509Certificate, ...X509Certificate[]] = [leaf];
  let top = leaf;
  while (!isRoot(top)) {
    const issuers = certificates.filter((each) => !chain.includes(each) && isIssuedBy(top, each));
    const issuer = chooseBest(issuers, now);
    if (!issuer) break;
    chain.push(issuer);
    top = issuer;
  }
  return chain;
}

/** The peer's certificate and the issuers above it. It stops early if they did not come in order. */
export function peerChain(socket: TLSSocket): X509Certificate[] {
  let top = socket.getPeerCertificate(true);
  const links = [top];
  // A root is its own issuer.
  while (top.issuerCertificate && !links.includes(top.issuerCertificate)) {
    top = top.issuerCertificate;
    links.push(top);
  }
  return links.map(({ raw }) => new X509Certificate(raw));
}
