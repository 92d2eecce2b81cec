/** The one reader of keys, certificates and CRLs. It tells each by its structure, since labels are often wrong. */
import { Failure } from "../failure.js";
import { type Block, blocksIn, damaged } from "./armour.js";
import { contextTag, Element, TAG } from "./der.js";
import { openPkcs12 } from "./pkcs12.js";

export type Kind = "certificate" | "CRL" | "certificate request" | "private key" | "public key";

export interface Item extends Block {
  kind: Kind;
}

const SIGNED_DATA = "1.2.840.113549.1.7.2";
const TLS_USAGES = ["1.3.6.1.5.5.7.3.1", "1.3.6.1.5.5.7.3.2", "2.5.29.37.0"];

function signedKind(body: Element): Kind {
  const fields = body.children();
  if (fields.some((field) => field.isTime)) return "CRL";
  return fields.length > 4 ? "certificate" : "certificate request";
}

function pkcs7Items(signedData: Element): Item[] {
  const listed = (number: number, kind: Kind): Item[] =>
    (signedData.find(contextTag(number))?.children() ?? []).map(({ encoded }) => ({
      kind,
      label: undefined,
      der: encoded,
    }));
  return [...listed(0, "certificate"), ...listed(1, "CRL")];
}

/** OpenSSL's TRUSTED CERTIFICATE has settings after the certificate. One of them can say not to trust it. */
function refuseRejected(settings: Element, name: string): void {
  const rejected = settings.find(contextTag(0))?.children() ?? [];
  if (!rejected.some((usage) => TLS_USAGES.includes(usage.oid()))) return;
  throw new Failure(`${name} holds a certificate that is marked as rejected for TLS`, "Take it out of the file.");
}

function itemsOf(block: Block, name: string, passphrase: string | undefined): Item[] {
  const { label, der } = block;
  if (label?.endsWith("PRIVATE KEY")) return [{ ...block, kind: "private key" }];
  if (label?.endsWith("PARAMETERS")) return [];
  const element = new Element(der);
  if (element.next < der.length) {
    const rest = der.subarray(element.next);
    if (label === "TRUSTED CERTIFICATE") refuseRejected(new Element(rest), name);
    else return blocksIn(der, name, 0).flatMap((each) => itemsOf(each, name, passphrase));
  }

  const [first, second, third] = element.children();
  const item = (kind: Kind): Item[] => [{ kind, label: undefined, der: element.encoded }];
  if (first?.tag === TAG.oid && first.oid() === SIGNED_DATA) return pkcs7Items(element.at(1, 0));
  if (first?.tag === TAG.integer) {
    if (first.end - first.start > 1) return item("public key");
    if (first.integer() !== 3n) return item("private key");
    const { certificates, crls, keys } = openPkcs12(element, name, passphrase);
    const all = (kind: Kind, ders: Buffer[]): Item[] => ders.map((each) => ({ kind, label: undefined, der: each }));
    return [...all("private key", keys), ...all("certificate", certificates), ...all("CRL", crls)];
  }
  if (first?.tag === TAG.sequence && third?.tag === TAG.bitString) return item(signedKind(first));
  if (first?.tag === TAG.sequence && second?.tag === TAG.bitString) return item("public key");
  if (first?.tag === TAG.sequence && second?.tag === TAG.octetString) return item("private key");
  throw new Failure(
    `${name} holds ${label ? `a block of the kind "${label}"` : "an ASN.1 structure"} that line-signer does not read`,
    "Keep certificates, CRLs and keys alone in it. To see what it is: openssl asn1parse -in FILE",
  );
}

/** `passphrase` opens PKCS#12. */
export function contentsOf(bytes: Buffer, name: string, passphrase?: string): Item[] {
  return blocksIn(bytes, name).flatMap((block) => {
    try {
      return itemsOf(block, name, passphrase);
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
