/** Reads the bytes of the files that users bring: keys, certificates, CRLs, secrets and YAML. */
import { closeSync, constants, fstatSync, openSync, readSync } from "node:fs";
import { Failure, toFailure } from "../failure.js";

export const MAX_FILE_BYTES: number = 8 * 1024 * 1024;

function tooLarge(name: string, limit: number): Failure {
  return new Failure(`${name} is larger than ${limit / 2 ** 20} MiB`, "Check that it is the right file.");
}

/** Reads a regular file. A pipe or a device is refused, since reading one could block a running signer. */
export function readBytes(path: string, limit: number = MAX_FILE_BYTES): Buffer {
  let fd: number | undefined;
  try {
    fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const stats = fstatSync(fd);
    if (stats.isDirectory()) throw toFailure({ code: "EISDIR" }, path);
    if (!stats.isFile()) throw new Failure(`${path} is not a regular file`, "Name a file, not a pipe or a device.");
    if (stats.size > limit) throw tooLarge(path, limit);
    const bytes = Buffer.alloc(stats.size);
    return bytes.subarray(0, readSync(fd, bytes, 0, bytes.length, 0));
  } catch (error) {
    throw toFailure(error, path);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/** Reads a stream, such as standard input. */
export async function readStream(
  stream: AsyncIterable<Buffer>,
  name: string,
  limit: number = MAX_FILE_BYTES,
): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    if (size > limit) throw tooLarge(name, limit);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
