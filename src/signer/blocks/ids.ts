/**
 * A block is something that was taken away, and that stays away until its ID stands in `unblocked`. The ID alone says
 * what it denies, so an ID that is cut short is no ID, and two signers never disagree about one.
 *
 * | Kind           | Its ID                                | It denies                                                  |
 * | -------------- | ------------------------------------- | ---------------------------------------------------------- |
 * | `key`          | the key's hash, or `key-HASH-RANDOM`  | each certificate for that key                              |
 * | `certificates` | 16 times `f`, an identity, a stamp    | what the built-in CA issued for the identity until then    |
 * | `client`       | 16 times `e`, an identity, a stamp    | the identity, with any certificate                         |
 * | `channel`      | `channel-ID-RANDOM`                   | the channel's assertions                                   |
 * | `webhooks`     | `webhooks-ID-RANDOM`                  | the channel's assertions, and its webhooks                 |
 *
 * `client revoke` must write what version 0.1 loads, so its IDs have the shape of a key's hash, and stand in
 * `revokedKeys`. An identity in them is 36 hex digits of its SHA-256. The others stand in `blocked`.
 */
import { hash, randomBytes } from "node:crypto";

export interface Block {
  id: string;
  kind: "key" | "certificates" | "client" | "channel" | "webhooks";
  /** A key's hash, an identity's `digestOf`, or a channel's ID. */
  subject: string;
}

const CERTIFICATES = "f".repeat(16);
const CLIENT = "e".repeat(16);
const STAMP_DIGITS = 12;
const MAX_CLOCK_ERROR_MS = 86_400_000;
const HASH = /^[0-9a-f]{64}$/;
const NAMED = /^(?:(?:channel|webhooks)-\d{1,20}|key-[0-9a-f]{64})-[0-9a-f]{12}$/;

export const isNamedId = (text: string): boolean => NAMED.test(text);
export const isBlockId = (text: string): boolean => HASH.test(text) || NAMED.test(text);

export const digestOf = (identity: string): string => hash("sha256", identity).slice(0, 36);

export function blockOf(id: string): Block {
  const [kind, subject] = id.split("-");
  if (subject) return { id, kind: kind as Block["kind"], subject };
  if (id.startsWith(CERTIFICATES)) return { id, kind: "certificates", subject: id.slice(16, -STAMP_DIGITS) };
  if (id.startsWith(CLIENT)) return { id, kind: "client", subject: id.slice(16, -STAMP_DIGITS) };
  return { id, kind: "key", subject: id };
}

export const isForChannel = ({ kind }: Block): boolean => kind === "channel" || kind === "webhooks";

/** One revocation makes a `certificates` block and a `client` block. Each of the two IDs gives the other. */
export const clientIdOf = (id: string): string => CLIENT + id.slice(16);
export const certificatesIdOf = (id: string): string => CERTIFICATES + id.slice(16);

/** The latest `certificates` block of each identity's digest. */
export function latestRevocations(ids: Iterable<string>): Map<string, string> {
  const sorted = [...ids].filter((id) => id.startsWith(CERTIFICATES)).sort();
  return new Map(sorted.map((id) => [blockOf(id).subject, id]));
}

/**
 * Gives the digits that the built-in CA begins an identity's serial numbers with since its last revocation, or undefined
 * if there was none. The signer refuses the CA's other certificates, also one that signer.yaml does not list.
 */
export function serialPrefixes(ids: Iterable<string>): (identity: string) => string | undefined {
  const latest = latestRevocations(ids);
  return (identity) => {
    const stamp = latest.size > 0 ? latest.get(digestOf(identity))?.slice(-STAMP_DIGITS) : undefined;
    // The 4 keeps the number positive, and of full length.
    return stamp && `4${stamp.toUpperCase()}`;
  };
}

/** Only the latest stamp counts, so one that was copied from a revoked serial number would let that certificate in. */
export function isPostdated(id: string, now: number): boolean {
  return id.startsWith(CERTIFICATES) && Number.parseInt(id.slice(-STAMP_DIGITS), 16) > now + MAX_CLOCK_ERROR_MS;
}

/** Its stamp is the time, or just after the last one if the clock has been set back. */
export function newCertificatesId(identity: string, earlier: Iterable<string>, now: number): string {
  const last = Number.parseInt(serialPrefixes(earlier)(identity)?.slice(1) ?? "0", 16);
  const stamp = Math.max(now, last + 1).toString(16);
  return CERTIFICATES + digestOf(identity) + stamp.padStart(STAMP_DIGITS, "0");
}

/** The same block for a channel whose ID has changed. Its secret and its keys stay with its entry, so the block must too. */
export const forChannelId = (id: string, channelId: string): string => id.replace(/-\d+-/, `-${channelId}-`);

/** A new ID each time, so that the end of an earlier block does not end this one. */
export function newNamedId(kind: "key" | "channel" | "webhooks", subject: string): string {
  return `${kind}-${subject}-${randomBytes(6).toString("hex")}`;
}
