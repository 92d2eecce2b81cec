/** What the signer reads from a certificate. */
import { hash, type KeyObject, type X509Certificate } from "node:crypto";
import { identityName } from "../core/policy.js";

export const SERVER_AUTH = "1.3.6.1.5.5.7.3.1";

/** The hex SHA-256 of a SubjectPublicKeyInfo. */
export function keySha256(publicKey: KeyObject): string {
  return hash("sha256", publicKey.export({ format: "der", type: "spki" }));
}

/** One `type:value` of Node's list. The value is made of JSON strings, and of characters other than a comma. */
const ALTERNATIVE_NAME = /([A-Za-z0-9 ]+):((?:"(?:[^"\\]|\\.)*"|[^",])*)(?:, |$)/gy;
const JSON_STRING = /^"(?:[^"\\]|\\.)*"$/;

/**
 * The subject alternative names, as `[type, value]`. Node writes a value that holds a comma, a quote or a control
 * character as a JSON string, so splitting on commas would let a URI pose as a DNS name.
 */
export function alternativeNames(certificate: X509Certificate): [type: string, value: string][] {
  const entries = [...(certificate.subjectAltName ?? "").matchAll(ALTERNATIVE_NAME)];
  return entries.map(([, type = "", value = ""]) => [type, JSON_STRING.test(value) ? JSON.parse(value) : value]);
}

/** Every name by which a client could be configured, as policy spells them. */
export function identityNames(certificate: X509Certificate): string[] {
  // Node gives one common name as a string, and several as a list.
  const commonNames = [certificate.toLegacyObject().subject?.CN ?? []].flat();
  const names = commonNames.map((name) => identityName("cn", name));
  for (const [type, value] of alternativeNames(certificate)) {
    if (type === "DNS") names.push(identityName("dns", value));
    if (type === "URI") names.push(identityName("uri", value));
  }
  return names;
}

/** The built-in CA puts this organisation in every certificate, and then the holder's name as the unit. */
export const BUILT_IN_ORGANISATION = "line-signer";

export function isFromBuiltInAuthority(certificate: X509Certificate): boolean {
  return (certificate.subject ?? "").startsWith(`O=${BUILT_IN_ORGANISATION}\nOU=`);
}

export function isBuiltInAuthority(certificate: X509Certificate): boolean {
  return (certificate.subject ?? "").startsWith(`O=${BUILT_IN_ORGANISATION}\nCN=line-signer CA `);
}
