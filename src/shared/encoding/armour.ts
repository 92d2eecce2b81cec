/**
 * Finds the DER inside the wrappings that keys, certificates and CRLs arrive in: PEM, base64, a variable's quoting,
 * UTF-16, and any of those joined by `cat`. Text between them is passed over. Anything damaged is an error.
 */
import { Failure, orUndefined } from "../failure.js";
import { Element, TAG } from "./der.js";
import { decodeText } from "./text.js";

export interface Block {
  /** The PEM label. Bare DER has none. */
  label: string | undefined;
  /** The `DEK-Info` of a key that is encrypted in OpenSSL's traditional way. */
  cipher?: string | undefined;
  der: Buffer;
}

/** Of base64 around base64, as in a Kubernetes secret that holds PEM. */
const MAX_LAYERS = 2;
/** Shorter base64 is a word or an ID, and not the smallest key. */
const MIN_DER_BYTES = 48;
/** Places that look like the start of DER and are not. Each costs a try, so there is a bound. */
const MAX_FALSE_STARTS = 1000;
/** The object identifiers of names and algorithms, which no text has. */
const DER_SIGNS = ["060355", "06092a8648", "06082a8648", "06072a8648", "06032b65"].map((hex) =>
  Buffer.from(hex, "hex"),
);

/** Files that are not read, by their first bytes in hex. */
const OTHER_FORMS: [start: RegExp, form: string, hint: string][] = [
  [
    /^(feedfeed|cececece)/,
    "a Java keystore (JKS or JCEKS)",
    "Convert it: keytool -importkeystore -srckeystore FILE -destkeystore out.p12 -deststoretype PKCS12",
  ],
  [/^0000000043455254/, "a Windows certificate store (.sst)", "Export it again: Export-Certificate -Type P7B"],
  [/^1ef1b5b0/, "a Windows key file (.pvk)", "Convert it: openssl rsa -inform PVK -in FILE -out key.pem"],
  [/^5075545459/, "a PuTTY key", "Convert it: puttygen FILE -O private-openssh -o key.pem"],
  [/^504b0304/, "a ZIP archive", "Unpack it with unzip, and name the file inside."],
  [/^1f8b08/, "compressed with gzip", "Unpack it with gunzip."],
];

export const damaged = (name: string, what: string): Failure =>
  new Failure(`${name} holds a truncated or damaged ${what}`, "Copy the whole file again, in binary mode.");

/** The end of the DER structure at `offset`, if a whole one is there. */
function findDerEnd(bytes: Buffer, offset: number): number | undefined {
  if (bytes[offset] !== TAG.sequence) return undefined;
  return orUndefined(() => {
    const element = new Element(bytes, offset);
    const [first, second] = element.children();
    const isKnown = first?.tag === TAG.sequence || first?.tag === TAG.integer || first?.tag === TAG.oid;
    return isKnown && second ? element.next : undefined;
  });
}

/** A sequence whose length is indefinite, or takes up to four more bytes. */
function beginsLongSequence(bytes: Buffer, offset: number): boolean {
  const length = bytes[offset + 1] ?? 0;
  return bytes[offset] === TAG.sequence && length >= 0x80 && length <= 0x84;
}

/** Where the next DER structure begins, or the end of the bytes. */
function findNextDer(bytes: Buffer, from: number): number {
  let falseStarts = 0;
  for (let offset = from; offset < bytes.length && falseStarts < MAX_FALSE_STARTS; offset++) {
    if (bytes[offset] !== TAG.sequence) continue;
    // That tag is also the digit 0, so amid text it counts only before a byte that no ASCII has.
    if (offset > from && !beginsLongSequence(bytes, offset)) continue;
    if (findDerEnd(bytes, offset)) return offset;
    falseStarts++;
  }
  return bytes.length;
}

/** Undoes the escapes of a JSON string or a shell variable, also where they were applied twice. */
function withoutEscapes(text: string): string {
  return text.includes("\\") ? text.replace(/\\{1,2}[rnt]/g, "\n").replace(/\\(["/])/g, "$1") : text;
}

/** The bytes of a text that is base64 and nothing else, but for a variable's name and quotes. */
function fromBase64(text: string): Buffer | undefined {
  const value = text.replace(/^\s*(export )?\w{1,64}=(?=[^=\s])/, "");
  if (/[^A-Za-z0-9+/=\s"']/.test(value)) return undefined;
  // Node stops at padding, so each padded part is decoded by itself.
  const bytes = Buffer.concat(value.split(/=+/).map((part) => Buffer.from(part, "base64")));
  return bytes.length >= MIN_DER_BYTES ? bytes : undefined;
}

/** A file as text, with its escapes and its layers of base64 taken off. */
export function unwrappedText(bytes: Buffer, layers: number = MAX_LAYERS): string {
  const text = withoutEscapes(decodeText(bytes));
  const inner = layers > 0 ? fromBase64(text) : undefined;
  return inner ? unwrappedText(inner, layers - 1) : text;
}

/** `part` is what stands between "-----BEGIN " and "-----END ". */
function parsePemBlock(part: string, name: string): Block {
  const label = /^([A-Z0-9#\s]{1,40})-----/.exec(part);
  if (!label) throw damaged(name, "PEM block");
  const body = part.slice(label[0].length);
  const cipher = /DEK-Info: ?([\w-]+,[0-9A-Fa-f]+)/.exec(body.slice(0, 200));
  const base64 = body.slice(cipher ? cipher.index + cipher[0].length : 0);
  if (/[^A-Za-z0-9+/=\s]|=\s*[^=\s]/.test(base64)) throw damaged(name, "PEM block");
  return { label: label[1]?.trim().replace(/\s+/g, " "), cipher: cipher?.[1], der: Buffer.from(base64, "base64") };
}

/** Base64 with no PEM lines around it. The base64 of DER begins with M, and that of PEM with LS0t. */
function findBase64Blocks(text: string, name: string, layers: number): Block[] {
  if (layers === 0) return [];
  const whole = fromBase64(text);
  if (whole) return findBlocks(whole, name, layers - 1);
  // The numbers of a JWK can look like such base64.
  if (text.includes('"kty"')) return [];
  const runs = [...text.matchAll(/(?<![\w+/])(?:M[H-I]|LS0t)[A-Za-z0-9+/]{58}[A-Za-z0-9+/\s]*=*/g)];
  return runs.flatMap(([run]) => findBlocks(Buffer.from(run, "base64"), name, layers - 1));
}

function findTextBlocks(bytes: Buffer, name: string, layers: number): Block[] {
  if (DER_SIGNS.some((sign) => bytes.includes(sign))) throw damaged(name, "DER structure");
  // PEM is ASCII, so this undoes UTF-16 and byte-order marks, also where files in several encodings were joined.
  const ascii = bytes.toString("latin1").replace(/\0|\xef\xbb\xbf|\xff\xfe|\xfe\xff|\xc2(?=\xa0)/g, "");
  const [before = "", ...parts] = withoutEscapes(ascii).split(/-----\s?BEGIN\s/);
  if (/-----\s?END\s/.test(before)) throw damaged(name, "PEM block");
  const found = parts.flatMap((part) => {
    const [block = "", after, surplus] = part.split(/-----\s?END\s/);
    if (after === undefined || surplus !== undefined) throw damaged(name, "PEM block");
    const afterEndLine = after.replace(/^[^-]*-*/, "");
    return [parsePemBlock(block, name), ...findBase64Blocks(afterEndLine, name, layers)];
  });
  return [...findBase64Blocks(before, name, layers), ...found];
}

function refuseOtherForms(bytes: Buffer, name: string): void {
  const firstBytes = bytes.toString("hex", 0, 8);
  for (const [start, form, hint] of OTHER_FORMS) {
    if (start.test(firstBytes)) throw new Failure(`${name} is ${form}, which line-signer does not read`, hint);
  }
}

/** Every block of a file, in its order. */
export function findBlocks(bytes: Buffer, name: string, layers: number = MAX_LAYERS): Block[] {
  const parts: Block[][] = [];
  let offset = 0;
  while (offset < bytes.length) {
    refuseOtherForms(bytes.subarray(offset), name);
    const endOfDer = findDerEnd(bytes, offset);
    if (endOfDer) {
      parts.push([{ label: undefined, der: bytes.subarray(offset, endOfDer) }]);
      offset = endOfDer;
      continue;
    }
    // A Japanese letter in UTF-16BE can begin with the same two bytes as DER. PEM's dashes then follow in that encoding.
    if (beginsLongSequence(bytes, offset) && !bytes.includes("\0-\0-", offset)) throw damaged(name, "DER structure");
    const endOfText = findNextDer(bytes, offset);
    parts.push(findTextBlocks(bytes.subarray(offset, endOfText), name, layers));
    offset = endOfText;
  }
  return parts.flat();
}

export function toPem({ label, cipher, der }: Block): string {
  const headers = cipher ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${cipher}\n\n` : "";
  const body = der.toString("base64").replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN ${label}-----\n${headers}${body}-----END ${label}-----\n`;
}
