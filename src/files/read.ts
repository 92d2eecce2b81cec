/** The one reader of the files that users bring: keys, certificates, CRLs, secrets and YAML. */
import { closeSync, constants, fstatSync, openSync, readSync } from "node:fs";
import { Failure, toFailure } from "../failure.js";

export const MAX_FILE_BYTES: number = 8 * 1024 * 1024;

function tooLarge(name: string): Failure {
  return new Failure(`${name} is larger than ${MAX_FILE_BYTES / 2 ** 20} MiB`, "Check that it is the right file.");
}

/** Reads a regular file. A pipe or a device is refused, since reading one could block a running signer. */
export function readBytes(path: string): Buffer {
  let fd: number | undefined;
  try {
    fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const stats = fstatSync(fd);
    if (stats.isDirectory()) throw toFailure({ code: "EISDIR" }, path);
    if (!stats.isFile()) throw new Failure(`${path} is not a regular file`, "Name a file, not a pipe or a device.");
    if (stats.size > MAX_FILE_BYTES) throw tooLarge(path);
    const bytes = Buffer.alloc(stats.size);
    return bytes.subarray(0, readSync(fd, bytes, 0, bytes.length, 0));
  } catch (error) {
    throw toFailure(error, path);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/** Reads a stream, such as standard input, under the same size limit. */
export async function readStream(stream: AsyncIterable<Buffer>, name: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    if (size > MAX_FILE_BYTES) throw tooLarge(name);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function encodingOf(bytes: Uint8Array): string {
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] && bytes[1] === 0)) return "utf-16le";
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || (bytes[0] === 0 && bytes[1])) return "utf-16be";
  return "utf-8";
}

/**
 * UTF-8 or UTF-16, with or without a byte-order mark, as text with LF line ends. Bytes of any other
 * encoding become U+FFFD: harmless around a PEM block, and for `decodeExactText` to refuse.
 */
export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replaceAll("\uFEFF", "")
    .replace(/\r+\n?/g, "\n");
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
