/** Reading an HTTP reply, from the signer or from LINE. */

const MAX_REPLY_BYTES = 1024 * 1024;
const MAX_RETRY_AFTER = 3600;

export type Fields = Record<string, unknown>;

/** The JSON object in a body: an empty one for an empty body, and undefined for anything else. */
export async function readFields(body: AsyncIterable<Uint8Array> | null): Promise<Fields | undefined> {
  const parts: Uint8Array[] = [];
  let room = MAX_REPLY_BYTES;
  for await (const part of body ?? []) {
    room -= part.length;
    if (room < 0) return undefined;
    parts.push(part);
  }
  try {
    const parsed = JSON.parse(Buffer.concat(parts).toString() || "{}");
    return typeof parsed === "object" && parsed !== null ? parsed : undefined;
  } catch {
    return undefined;
  }
}

/** Seconds by which a `Date` header, just received, is ahead of this host's clock. NaN if there is none. */
export function clockOffset(date: string | null | undefined): number {
  return (Date.parse(date ?? "") - Date.now()) / 1000;
}

/** `Retry-After` in seconds. It is capped, so that one wrong header cannot silence a bot for good. */
export function parseRetryAfter(header: string | null | undefined): number | undefined {
  const seconds = /^\d+$/.test(header ?? "") ? Number(header) : Math.ceil(clockOffset(header));
  return seconds > 0 ? Math.min(seconds, MAX_RETRY_AFTER) : undefined;
}

export function parseRequestId(header: unknown): string | undefined {
  return typeof header === "string" && /^[\w-]{1,64}$/.test(header) ? header : undefined;
}
