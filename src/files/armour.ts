/** Finds keys, certificates and CRLs inside the wrappings that they arrive in. */
import { Failure } from "../failure.js";
import { decodeText } from "./read.js";

export interface Block {
  /** The PEM label. Bare DER has none. */
  label: string | undefined;
  /** The `DEK-Info` of a key that is encrypted in OpenSSL's traditional way. */
  cipher?: string | undefined;
  der: Buffer;
}

function isDer(bytes: Buffer): boolean {
  const [tag, length = 0, inner] = bytes;
  return tag === 0x30 && (length >= 0x80 || (length + 2 === bytes.length && (inner === 0x02 || inner === 0x30)));
}

/** DER as bytes or anything else as text, with an environment variable's quoting and a base64 layer taken off. */
export function unwrap(bytes: Buffer, layers = 2): Buffer | string {
  if (isDer(bytes)) return bytes;
  const text = decodeText(bytes)
    .replace(/\\{1,2}[rnt]/g, "\n")
    .replaceAll('\\"', '"');
  const bare = text.replace(/^\s*(export )?\w{1,64}=(?=[^=\s])/, "").replace(/[\s"']/g, "");
  const isBase64 = bare.length >= 64 && !/[^A-Za-z0-9+/=]/.test(bare);
  return isBase64 && layers > 0 ? unwrap(Buffer.from(bare, "base64"), layers - 1) : text;
}

/** Every PEM block of unwrapped content, whatever stands around it. A damaged block is an error, never skipped. */
export function blocksOf(content: Buffer | string, name: string): Block[] {
  if (typeof content !== "string") return [{ label: undefined, der: content }];
  const parts = content.split(/-----\s?BEGIN\s/).slice(1);
  const damaged = new Failure(`${name} holds a truncated or damaged PEM block`, "Copy the whole file again.");
  if (content.split(/-----\s?END\s/).length - 1 !== parts.length) throw damaged;
  return parts.map((part) => {
    const label = /^([A-Z0-9\s]{1,40})-----/.exec(part);
    const end = part.search(/-----\s?END\s/);
    if (!label || end < 0) throw damaged;
    const body = part.slice(label[0].length, end);
    const cipher = /DEK-Info: ?([\w-]+,[0-9A-Fa-f]+)/.exec(body);
    const base64 = body.slice(cipher ? cipher.index + cipher[0].length : 0).replace(/\s/g, "");
    if (/[^A-Za-z0-9+/=]/.test(base64)) throw damaged;
    return { label: label[1]?.trim().replace(/\s+/g, " "), cipher: cipher?.[1], der: Buffer.from(base64, "base64") };
  });
}

/** The DER of each block whose label matches, or the file itself if it is DER. Throws when there is none. */
export function derOf(bytes: Buffer, name: string, label: RegExp, what: string): Buffer[] {
  const blocks = blocksOf(unwrap(bytes), name).filter((block) => block.label === undefined || label.test(block.label));
  if (blocks.length === 0) throw new Failure(`${name} holds no ${what}`, `Name a file with a ${what}, as PEM or DER.`);
  return blocks.map((block) => block.der);
}

export function toPem({ label, cipher, der }: Block): string {
  const headers = cipher ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${cipher}\n\n` : "";
  const body = der.toString("base64").replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN ${label}-----\n${headers}${body}-----END ${label}-----\n`;
}
