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
  serial: Buffer;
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
const TELETEX_STRING = 0x14;
const BMP_STRING = 0x1e;
const DIRECTORY_NAME = contextTag(4);
const CRL_SIGN_BIT = 0x02;

function textOf({ tag, content }: Element): string {
  if (tag === BMP_STRING) return Buffer.from(content).swap16().toString("utf16le");
  return content.toString(tag === TELETEX_STRING ? "latin1" : "utf8");
}

function nameFrom(parts: Element[]): Name {
  const attributes = parts.flatMap((part) => part.children()).map((each) => [each.at(0).oid(), textOf(each.at(1))]);
  const plain = (text = ""): string => text.trim().replace(/\s+/g, " ").toLowerCase();
  return {
    id: JSON.stringify(attributes.map(([type, value]) => [type, plain(value)])),
    text: attributes.map(([type = "", value]) => `${ATTRIBUTES[type] ?? type}=${value}`).join(", "),
  };
}

export const nameOf = (name: Element): Name => nameFrom(name.children());

export function extensionsOf(list: Element | undefined): Map<string, Extension> {
  const extensions = new Map<string, Extension>();
  for (const extension of list?.children() ?? []) {
    const [id, ...rest] = extension.children();
    const value = rest.at(-1)?.content;
    if (!id || !value || extensions.has(id.oid())) throw new RangeError();
    extensions.set(id.oid(), { isCritical: rest.length > 1 && rest[0]?.content[0] !== 0, value });
  }
  return extensions;
}

/** The names of a distribution point, in a form that compares by equality and can be shown. */
export function pointNames(point: Element, issuer: Element): string[] {
  const name = point.find(contextTag(0))?.at(0);
  if (!name) return [];
  if (name.tag === contextTag(1)) return [nameFrom([...issuer.children(), name]).text.toLowerCase()];
  return name.children().map((each) => {
    const text = each.tag === DIRECTORY_NAME ? nameOf(each.at(0)).text : each.content.toString("latin1");
    // The scheme and the host of a URI compare without case, and so does all of a directory name.
    return text.replace(/^(?!ldap:)\w+:\/\/[^/]*|^.*/is, (part) => part.toLowerCase());
  });
}

/** Without the leading bytes that some CAs add, and that do not change the number or its sign. */
export function serialStart({ source, start, end }: Element): number {
  let first = start;
  while (first < end - 1) {
    const isNegative = source.readInt8(first + 1) < 0;
    if (source[first] !== (isNegative ? 0xff : 0)) break;
    first++;
  }
  return first;
}

function readFields(certificate: X509Certificate): CertificateFields {
  const body = new Element(certificate.raw).at(0);
  const first = body.at(0).tag === contextTag(0) ? 1 : 0;
  const serial = body.at(first);
  const issuer = body.at(first + 2);
  const extensions = extensionsOf(body.find(contextTag(3))?.at(0));
  const extension = (id: string): Element | undefined => {
    const found = extensions.get(id);
    return found && new Element(found.value);
  };
  const points = extension("2.5.29.31")?.children() ?? [];
  const usage = extension("2.5.29.15")?.content[1] ?? CRL_SIGN_BIT;
  const pathLength = extension("2.5.29.19")?.find(TAG.integer)?.integer();
  return {
    serial: serial.source.subarray(serialStart(serial), serial.end),
    subject: nameOf(body.at(first + 4)),
    issuer: nameOf(issuer),
    keyId: extension("2.5.29.14")?.content.toString("hex"),
    distributionPoints: [...points.flatMap((point) => pointNames(point, issuer)), nameOf(issuer).text.toLowerCase()],
    maySignCrls: (usage & CRL_SIGN_BIT) !== 0,
    mayHaveIntermediates: certificate.ca && pathLength !== 0n,
    limitsPolicies: extensions.has("2.5.29.36") || extensions.has("2.5.29.54"),
  };
}

const known = new WeakMap<X509Certificate, CertificateFields>();

/** Throws RangeError for a certificate with a malformed extension. */
export function fieldsOf(certificate: X509Certificate): CertificateFields {
  const fields = known.get(certificate) ?? readFields(certificate);
  known.set(certificate, fields);
  return fields;
}
