/**
 * A block is access that was taken away, and that stays away until its ID stands in `unblocked`. The ID alone says what
 * it denies, so two signers never disagree about one. A block that has not ended is "open", as a case is.
 *
 * | Kind           | Its ID                          | It denies                                                    |
 * | -------------- | ------------------------------- | ------------------------------------------------------------ |
 * | `key`          | `HASH`, or `key-HASH-STAMP`     | each certificate for that key                                |
 * | `certificates` | 16 times `f`, `DIGEST`, `STAMP` | what the built-in CA issued for the identity until that time |
 * | `client`       | 16 times `e`, `DIGEST`, `STAMP` | the identity, with any certificate                           |
 * | `channel`      | `channel-ID-STAMP`              | the channel's assertions                                     |
 * | `webhooks`     | `webhooks-ID-STAMP`             | the channel's assertions, and its webhooks                   |
 *
 * This is a stored format. `client revoke` must write a file that version 0.1 loads, and that version knows only the
 * list `revokedKeys`, of 64 hex digits each. So a client's IDs have the shape of a key's hash, and stand in that list.
 * The IDs that begin with the name of their kind stand in `blocked`.
 */
import { hash } from "node:crypto";

export interface Block {
  id: string;
  kind: "key" | "certificates" | "client" | "channel" | "webhooks";
  /** A key's hash, an `identityDigest`, or a channel's ID. */
  subject: string;
  /**
   * Hex digits that tell two blocks of one subject apart. A revocation's `client` and `certificates` blocks share one,
   * which is its time. The others are random. A key's first block has none.
   */
  stamp: string | undefined;
}

export const STAMP_DIGITS = 12;
const DIGEST_DIGITS = 36;
const PREFIXES = { certificates: "f".repeat(16), client: "e".repeat(16) };
const HASH = /^[0-9a-f]{64}$/;
const NAMED = /^(?:(?:channel|webhooks)-\d{1,20}|key-[0-9a-f]{64})-[0-9a-f]{12}$/;

export const isNamedId = (text: string): boolean => NAMED.test(text);
export const isBlockId = (text: string): boolean => HASH.test(text) || NAMED.test(text);
export const isChannelBlock = ({ kind }: Block): boolean => kind === "channel" || kind === "webhooks";

export const identityDigest = (identity: string): string => hash("sha256", identity).slice(0, DIGEST_DIGITS);

export function encodeBlockId({ kind, subject, stamp }: Omit<Block, "id">): string {
  if (kind === "certificates" || kind === "client") return PREFIXES[kind] + subject + stamp;
  return stamp ? `${kind}-${subject}-${stamp}` : subject;
}

/** Decodes an ID that has passed `isBlockId`. */
export function decodeBlockId(id: string): Block {
  const [name, subject, stamp] = id.split("-");
  if (subject) return { id, kind: name as Block["kind"], subject, stamp };
  for (const kind of ["certificates", "client"] as const) {
    if (!id.startsWith(PREFIXES[kind])) continue;
    return { id, kind, subject: id.slice(PREFIXES[kind].length, -STAMP_DIGITS), stamp: id.slice(-STAMP_DIGITS) };
  }
  return { id, kind: "key", subject: id, stamp: undefined };
}

/** The latest `certificates` block of each identity, by the identity's digest. */
export function latestRevocations(ids: Iterable<string>): Map<string, Block> {
  const oldestFirst = [...ids].filter((id) => id.startsWith(PREFIXES.certificates)).sort();
  return new Map(oldestFirst.map(decodeBlockId).map((block) => [block.subject, block]));
}

/**
 * After a revocation, the built-in CA begins each of the identity's serial numbers with that revocation's stamp. The
 * signer refuses the CA's other certificates for it, also one that signer.yaml does not list. The function that this
 * returns gives those first digits, or undefined for an identity that was never revoked.
 */
export function serialPrefixes(ids: Iterable<string>): (identity: string) => string | undefined {
  const latest = latestRevocations(ids);
  return (identity) => {
    const stamp = latest.get(identityDigest(identity))?.stamp;
    // The 4 keeps the number positive, and of full length.
    return stamp && `4${stamp.toUpperCase()}`;
  };
}
