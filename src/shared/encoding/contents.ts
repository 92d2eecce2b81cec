/** The one reader of keys, certificates and CRLs. It tells each by its structure, since labels are often wrong. */
import { Failure } from "../failure.js";
import { type Block, damaged, findBlocks } from "./armour.js";
import { contextTag, Element, TAG } from "./der.js";
import { openPkcs12 } from "./pkcs12.js";

export type Kind = "certificate" | "CRL" | "certificate request" | "private key" | "public key";

export interface Item extends Block {
  kind: Kind;
}

const SIGNED_DATA = "1.2.840.113549.1.7.2";
const PKCS12_VERSION = 3n;
/** serverAuth, clientAuth and anyExtendedKeyUsage. */
const TLS_USAGES = ["1.3.6.1.5.5.7.3.1", "1.3.6.1.5.5.7.3.2", "2.5.29.37.0"];

const toItem = (kind: Kind, der: Buffer): Item => ({ kind, label: undefined, der });

/** Only a CRL has a time among the fields of its body, and a request has at most four fields. */
function classifySigned(body: Element): Kind {
  const fields = body.children();
  if (fields.some((field) => field.isTime)) return "CRL";
  return fields.length > 4 ? "certificate" : "certificate request";
}

/** Undefined for a structure that is not read. */
function classify(element: Element): Kind | "PKCS#7" | "PKCS#12" | undefined {
  const [first, second, third] = element.children();
  switch (first?.tag) {
    case TAG.oid:
      return first.oid() === SIGNED_DATA ? "PKCS#7" : undefined;
    case TAG.integer:
      // A PKCS#1 public key begins with its modulus, and the others with their version.
      if (first.content.length > 1) return "public key";
      return first.integer() === PKCS12_VERSION ? "PKCS#12" : "private key";
    case TAG.sequence:
      // A signature follows a body and an algorithm. A public or an encrypted key follows its algorithm.
      if (third?.tag === TAG.bitString) return classifySigned(first);
      if (second?.tag === TAG.bitString) return "public key";
      return second?.tag === TAG.octetString ? "private key" : undefined;
    default:
      return undefined;
  }
}

function readPkcs7(file: Element): Item[] {
  const signedData = file.at(1, 0);
  const certificates = signedData.find(contextTag(0))?.children() ?? [];
  const crls = signedData.find(contextTag(1))?.children() ?? [];
  return [
    ...certificates.map(({ encoded }) => toItem("certificate", encoded)),
    ...crls.map(({ encoded }) => toItem("CRL", encoded)),
  ];
}

function readPkcs12(file: Element, name: string, passphrase: string | undefined): Item[] {
  const { keys, certificates, crls } = openPkcs12(file, name, passphrase);
  return [
    ...keys.map((der) => toItem("private key", der)),
    ...certificates.map((der) => toItem("certificate", der)),
    ...crls.map((der) => toItem("CRL", der)),
  ];
}

/** OpenSSL's TRUSTED CERTIFICATE has settings after the certificate. One of them can say not to trust it. */
function refuseRejected(settings: Element, name: string): void {
  const rejected = settings.find(contextTag(0))?.children() ?? [];
  if (!rejected.some((usage) => TLS_USAGES.includes(usage.oid()))) return;
  throw new Failure(`${name} holds a certificate that is marked as rejected for TLS`, "Take it out of the file.");
}

function readItems(block: Block, name: string, passphrase: string | undefined): Item[] {
  const { label, der } = block;
  if (label?.endsWith("PRIVATE KEY")) return [{ ...block, kind: "private key" }];
  if (label?.endsWith("PARAMETERS")) return [];
  const element = new Element(der);
  if (element.next < der.length) {
    const rest = der.subarray(element.next);
    if (label === "TRUSTED CERTIFICATE") refuseRejected(new Element(rest), name);
    else return findBlocks(der, name, 0).flatMap((each) => readItems(each, name, passphrase));
  }

  const kind = classify(element);
  if (kind === "PKCS#7") return readPkcs7(element);
  if (kind === "PKCS#12") return readPkcs12(element, name, passphrase);
  if (kind) return [toItem(kind, element.encoded)];
  throw new Failure(
    `${name} holds ${label ? `a block of the kind "${label}"` : "an ASN.1 structure"} that line-signer does not read`,
    "Keep certificates, CRLs and keys alone in it. To see what it is: openssl asn1parse -in FILE",
  );
}

/** `passphrase` opens PKCS#12. */
export function readContents(bytes: Buffer, name: string, passphrase?: string): Item[] {
  return findBlocks(bytes, name).flatMap((block) => {
    try {
      return readItems(block, name, passphrase);
    } catch (error) {
      throw error instanceof Failure ? error : damaged(name, block.label ? "PEM block" : "DER structure");
    }
  });
}

/** The DER of each item of one kind. Throws when there is none, and names what the file has instead. */
export function ofKind(items: Item[], kind: Kind, name: string): [Buffer, ...Buffer[]] {
  const [first, ...rest] = items.filter((item) => item.kind === kind).map(({ der }) => der);
  if (first) return [first, ...rest];
  const instead = items[0] ? `, but a ${items[0].kind}` : "";
  throw new Failure(`${name} holds no ${kind}${instead}`, `Name a file with a ${kind}, such as PEM or DER.`);
}
