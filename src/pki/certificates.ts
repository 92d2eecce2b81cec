import { hash, type KeyObject, X509Certificate } from "node:crypto";
import { Failure } from "../failure.js";
import { derOf } from "../files/armour.js";
import { identityName } from "../policy/policy.js";

export const SERVER_AUTH = "1.3.6.1.5.5.7.3.1";
export const CLIENT_AUTH = "1.3.6.1.5.5.7.3.2";

export function parseCertificates(bytes: Buffer, name: string): X509Certificate[] {
  return derOf(bytes, name, /^(X509 )?CERTIFICATE$/, "certificate").map((der) => {
    try {
      const certificate = new X509Certificate(der);
      keySha256(certificate.publicKey);
      return certificate;
    } catch {
      throw new Failure(`${name} holds something other than a whole certificate`, "Copy it again, as PEM or DER.");
    }
  });
}

export const toBundle = (certificates: readonly X509Certificate[]): string => certificates.join("");

/** The hex SHA-256 of a SubjectPublicKeyInfo. */
export function keySha256(publicKey: KeyObject): string {
  return hash("sha256", publicKey.export({ format: "der", type: "spki" }));
}

export const notBefore = (certificate: X509Certificate): number => Date.parse(certificate.validFrom);
export const notAfter = (certificate: X509Certificate): number => Date.parse(certificate.validTo);

export function isCurrent(certificate: X509Certificate, now: number): boolean {
  return notBefore(certificate) <= now && now < notAfter(certificate);
}

export function subjectOf(certificate: X509Certificate): string {
  return (certificate.subject ?? "").replaceAll("\n", ", ");
}

export function isIssuedBy(certificate: X509Certificate, issuer: X509Certificate): boolean {
  return certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey);
}

export function isRoot(certificate: X509Certificate): boolean {
  return isIssuedBy(certificate, certificate);
}

/**
 * The subject alternative names, as `[type, value]`. Node writes a value that holds a comma, a quote or a control
 * character as a JSON string, so splitting on commas would let a URI pose as a DNS name.
 */
export function alternativeNames(certificate: X509Certificate): [type: string, value: string][] {
  const entries = (certificate.subjectAltName ?? "").matchAll(
    /([A-Za-z0-9 ]+):((?:"(?:[^"\\]|\\.)*"|[^",])*)(?:, |$)/gy,
  );
  return [...entries].map(([, type = "", value = ""]) => [
    type,
    /^"(?:[^"\\]|\\.)*"$/.test(value) ? JSON.parse(value) : value,
  ]);
}

/** Every name by which a client could be configured, as policy spells them. */
export function identityNames(certificate: X509Certificate): string[] {
  const names = [certificate.toLegacyObject().subject?.CN ?? []].flat().map((name) => identityName("cn", name));
  for (const [type, value] of alternativeNames(certificate)) {
    if (type === "DNS" || type === "URI") names.push(identityName(type === "DNS" ? "dns" : "uri", value));
  }
  return names;
}
