/** The fields of certificates and CRLs that Node does not show. */
import type { X509Certificate } from "node:crypto";
import { contextTag, Element, TAG } from "../../shared/encoding/der.js";

export interface Name {
  /** Equal for names that RFC 5280 takes as equal, whatever their case, spacing and string types. */
  id: string;
  text: string;
}

export interface Extension {
  isCritical: boolean;
  value: Buffer;
}

export interface CertificateFields {
  /** As `readSerial` gives it. */
  serial: string;
  subject: Name;
  issuer: Name;
  /** Its subject key identifier, in hex. */
  keyId: string | undefined;
  /** Where it says that its CRL is, and its issuer's name, which RFC 5280 counts as such a place too. */
  distributionPoints: string[];
  maySignCrls: boolean;
  mayHaveIntermediates: boolean;
  /** It has policyConstraints or inhibitAnyPolicy. */
  limitsPolicies: boolean;
}

const ATTRIBUTES: Record<string, string> = {
  "2.5.4.3": "CN",
  "2.5.4.6": "C",
  "2.5.4.7": "L",
  "2.5.4.8": "ST",
  "2.5.4.10": "O",
  "2.5.4.11": "OU",
  "0.9.2342.19200300.100.1.25": "DC",
};
const EXTENSION = {
  subjectKeyId: "2.5.29.14",
  keyUsage: "2.5.29.15",
  basicConstraints: "2.5.29.19",
  distributionPoints: "2.5.29.31",
  policyConstraints: "2.5.29.36",
  inhibitAnyPolicy: "2.5.29.54",
};
const TELETEX_STRING = 0x14;
const BMP_STRING = 0x1e;
const RELATIVE_NAME = contextTag(1);
const DIRECTORY_NAME = contextTag(4);
const CRL_SIGN_BIT = 0x02;

function readString({ tag, content }: Element): string {
  if (tag === BMP_STRING) return Buffer.from(content).swap16().toString("utf16le");
  return content.toString(tag === TELETEX_STRING ? "latin1" : "utf8");
}

const foldCaseAndSpacing = (text: string): string => text.trim().replace(/\s+/g, " ").toLowerCase();

function joinName(parts: Element[]): Name {
  const attributes = parts
    .flatMap((part) => part.children())
    .map((attribute) => ({ type: attribute.at(0).oid(), value: readString(attribute.at(1)) }));
  return {
    id: JSON.stringify(attributes.map(({ type, value }) => [type, foldCaseAndSpacing(value)])),
    text: attributes.map(({ type, value }) => `${ATTRIBUTES[type] ?? type}=${value}`).join(", "),
  };
}

export const readName = (name: Element): Name => joinName(name.children());

/** By object identifier. */
export function readExtensions(list: Element | undefined): Map<string, Extension> {
  const extensions = new Map<string, Extension>();
  for (const extension of list?.children() ?? []) {
    // Its identifier, its criticality unless that is false, and its value.
    const [first, ...rest] = extension.children();
    const id = first?.oid();
    const value = rest.at(-1)?.content;
    if (!id || !value || extensions.has(id)) throw new RangeError();
    extensions.set(id, { isCritical: rest.length > 1 && rest[0]?.content[0] !== 0, value });
  }
  return extensions;
}

export function extensionValue(extensions: Map<string, Extension>, id: string): Element | undefined {
  const extension = extensions.get(id);
  return extension && new Element(extension.value);
}

/** Of a URI, only the scheme and the host compare without case. All of an LDAP URL or a directory name does. */
function foldPointName(text: string): string {
  const origin = /^\w+:\/\/[^/]*/.exec(text)?.[0];
  if (!origin || /^ldap:/i.test(text)) return text.toLowerCase();
  return origin.toLowerCase() + text.slice(origin.length);
}

/** The names of a distribution point, in a form that compares by equality and can be shown. */
export function readPointNames(point: Element, issuer: Element): string[] {
  const name = point.find(contextTag(0))?.at(0);
  if (!name) return [];
  if (name.tag === RELATIVE_NAME) return [joinName([...issuer.children(), name]).text.toLowerCase()];
  return name
    .children()
    .map((each) => (each.tag === DIRECTORY_NAME ? readName(each.at(0)).text : each.content.toString("latin1")))
    .map(foldPointName);
}

/** In hex, without the leading bytes that some CAs add, and that do not change the number or its sign. */
export function readSerial({ content }: Element): string {
  let first = 0;
  while (first < content.length - 1) {
    const padding = content.readInt8(first + 1) < 0 ? 0xff : 0;
    if (content[first] !== padding) break;
    first++;
  }
  return content.toString("hex", first);
}

/** RFC 5280, section 4.1. */
function readFields(certificate: X509Certificate): CertificateFields {
  const body = new Element(certificate.raw).at(0);
  // The serial number follows the version, which a certificate of version 1 leaves out.
  const serialIndex = body.at(0).tag === contextTag(0) ? 1 : 0;
  const issuer = body.at(serialIndex + 2);
  const subject = body.at(serialIndex + 4);
  const extensions = readExtensions(body.find(contextTag(3))?.at(0));
  const points = extensionValue(extensions, EXTENSION.distributionPoints)?.children() ?? [];
  const pointNames = points.flatMap((point) => readPointNames(point, issuer));
  const keyUsage = extensionValue(extensions, EXTENSION.keyUsage)?.content[1] ?? CRL_SIGN_BIT;
  const pathLength = extensionValue(extensions, EXTENSION.basicConstraints)?.find(TAG.integer)?.integer();
  return {
    serial: readSerial(body.at(serialIndex)),
    subject: readName(subject),
    issuer: readName(issuer),
    keyId: extensionValue(extensions, EXTENSION.subjectKeyId)?.content.toString("hex"),
    distributionPoints: [...pointNames, readName(issuer).text.toLowerCase()],
    maySignCrls: (keyUsage & CRL_SIGN_BIT) !== 0,
    mayHaveIntermediates: certificate.ca && pathLength !== 0n,
    limitsPolicies: extensions.has(EXTENSION.policyConstraints) || extensions.has(EXTENSION.inhibitAnyPolicy),
  };
}

const cache = new WeakMap<X509Certificate, CertificateFields>();

/** Throws RangeError for a certificate with a malformed extension. */
export function certificateFields(certificate: X509Certificate): CertificateFields {
  const fields = cache.get(certificate) ?? readFields(certificate);
  cache.set(certificate, fields);
  return fields;
}
