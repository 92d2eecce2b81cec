/** Makes the IDs of new blocks. signer/blocks/ids.ts has their format. */
import { randomBytes } from "node:crypto";
import {
  decodeBlockId,
  encodeBlockId,
  identityDigest,
  latestRevocations,
  STAMP_DIGITS,
} from "../../signer/blocks/ids.js";

const MAX_CLOCK_ERROR_MS = 86_400_000;

const stampToTime = (stamp = "0"): number => Number.parseInt(stamp, 16);
const timeToStamp = (time: number): string => time.toString(16).padStart(STAMP_DIGITS, "0");

/** Its stamp is the time, or just after the identity's last stamp if the clock has been set back. */
export function newCertificatesId(identity: string, earlierIds: Iterable<string>, now: number): string {
  const subject = identityDigest(identity);
  const last = stampToTime(latestRevocations(earlierIds).get(subject)?.stamp);
  return encodeBlockId({ kind: "certificates", subject, stamp: timeToStamp(Math.max(now, last + 1)) });
}

/** Another ID each time, so that the end of an earlier block does not end this one. */
export function newNamedId(kind: "key" | "channel" | "webhooks", subject: string): string {
  return encodeBlockId({ kind, subject, stamp: randomBytes(STAMP_DIGITS / 2).toString("hex") });
}

/**
 * Whether no command can have made this ID yet. Only an identity's latest stamp counts, so one that was copied from a
 * revoked serial number would let that certificate in.
 */
export function isPostdated(id: string, now: number): boolean {
  const { kind, stamp } = decodeBlockId(id);
  return kind === "certificates" && stampToTime(stamp) > now + MAX_CLOCK_ERROR_MS;
}
