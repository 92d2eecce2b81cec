/**
 * Text that may have comments in a legacy encoding, such as Shift_JIS or TIS-620. Nothing tells which one it is, so
 * those bytes are not decoded. Each becomes a lone surrogate, which no real text has, and is written back as it was.
 */
import { isUtf8 } from "node:buffer";
import { decodeExactText, detectEncoding, normalText } from "../encoding/text.js";

const OFFSET = 0xdc00;
const LEGACY_BYTE = /([\udc80-\udcff])/u;

export const hasLegacyBytes = (text: string): boolean => LEGACY_BYTE.test(text);

function decodeLine(latin1: string): string {
  const bytes = Buffer.from(latin1, "latin1");
  if (isUtf8(bytes)) return bytes.toString();
  return latin1.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(OFFSET + byte.charCodeAt(0)));
}

export function decodeLegacyText(bytes: Buffer, name: string): string {
  if (detectEncoding(bytes) !== "utf-8" || bytes.includes(0)) return decodeExactText(bytes, name);
  if (isUtf8(bytes)) return normalText(bytes.toString());
  const latin1 = bytes.toString("latin1").replace(/^\xef\xbb\xbf/, "");
  return normalText(latin1.replace(/[^\r\n]+/g, decodeLine));
}

export function encodeLegacyText(text: string): Buffer {
  const parts = text.split(LEGACY_BYTE);
  return Buffer.concat(
    parts.map((part, index) => (index % 2 === 1 ? Buffer.of(part.charCodeAt(0) - OFFSET) : Buffer.from(part))),
  );
}
