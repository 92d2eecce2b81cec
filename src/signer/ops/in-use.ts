/** Which certificate each bot really uses. One that was issued may never have been installed. */
import { z } from "zod";
import type { ClientSettings } from "../config/schema.js";
import { readMemo } from "../log/memo.js";

export interface UsedCertificate {
  keySha256: string;
  /** Both in milliseconds. An entry of `issued` has no lifetime. */
  expires: number;
  lifetime?: number | undefined;
}

/** By client, the most recently used first. */
export type Usage = Map<string, UsedCertificate[]>;

export type Issued = ClientSettings["issued"][number];

export const USAGE_MEMO = "certificates";

const usedShape = z.object({ keySha256: z.string(), expires: z.number(), lifetime: z.number().optional() });
const usageShape = z.array(z.tuple([z.string(), z.array(usedShape)]));

/** What the signer that writes to this audit folder has seen. It is empty on a host where none has run. */
export function readUsage(auditDir: string): Usage {
  const memo = readMemo(auditDir, USAGE_MEMO);
  return new Map(usageShape.validate(memo) ? memo : []);
}

/** A certificate ends on a whole second. The milliseconds in `issued` are no time: see operator/client/key-origin.ts. */
export const certificateExpiry = ({ expires }: UsedCertificate): number => expires - (expires % 1000);

export function isSameCertificate(a: UsedCertificate, b: UsedCertificate): boolean {
  return a.keySha256 === b.keySha256 && certificateExpiry(a) === certificateExpiry(b);
}

export interface Certificates {
  /** The last that the built-in CA issued, and that is not revoked. */
  latest: Issued | undefined;
  /** The last that the bot used, and that is not revoked. */
  used: UsedCertificate | undefined;
  /** When the one that counts ends: the used one, or else the latest. */
  endsAt: number | undefined;
}

export function currentCertificates(
  { issued }: ClientSettings,
  seen: UsedCertificate[] | undefined,
  revokedKeys: ReadonlySet<string>,
): Certificates {
  const isUnrevoked = ({ keySha256 }: UsedCertificate): boolean => !revokedKeys.has(keySha256);
  const latest = issued.findLast(isUnrevoked);
  const used = seen?.find(isUnrevoked);
  const counted = used ?? latest;
  return { latest, used, endsAt: counted && certificateExpiry(counted) };
}
