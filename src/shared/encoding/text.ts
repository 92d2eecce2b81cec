/** Text as editors and shells save it. */
import { Failure } from "../failure.js";

/** By the byte-order mark, or else by the zero byte in a first character that is ASCII. */
export function detectEncoding(bytes: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] && bytes[1] === 0)) return "utf-16le";
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || (bytes[0] === 0 && bytes[1])) return "utf-16be";
  return "utf-8";
}

/** With LF line ends, and no byte-order mark. */
export function normalText(text: string): string {
  return text.replaceAll("\uFEFF", "").replace(/\r+\n?/g, "\n");
}

/** UTF-8 or UTF-16, with or without a byte-order mark. Bytes of any other encoding become U+FFFD. */
export function decodeText(bytes: Uint8Array): string {
  return normalText(new TextDecoder(detectEncoding(bytes)).decode(bytes));
}

/** As `decodeText`, for a file in which every character counts. */
export function decodeExactText(bytes: Uint8Array, name: string): string {
  const text = decodeText(bytes);
  const bad = text.search(/[\uFFFD\0]/);
  if (bad < 0) return text;
  const line = text.slice(0, bad).split("\n").length;
  throw new Failure(`${name} is not UTF-8 or UTF-16 text (line ${line})`, "Save it as UTF-8.");
}

/** A secret, PIN, passphrase or token: one line, whose surrounding white space is no part of it. */
export function decodeSecret(bytes: Uint8Array, name: string): string {
  const secret = decodeExactText(bytes, name).trim();
  if (secret === "") throw new Failure(`${name} is empty`, "Put the value there, alone on one line.");
  if (secret.includes("\n")) throw new Failure(`${name} has more than one line`, "Keep the value alone on one line.");
  return secret;
}
