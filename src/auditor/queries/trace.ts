/** Who received an assertion, and what it means if nobody did. */
import { createPublicKey, type JsonWebKey, verify } from "node:crypto";
import { orUndefined } from "../../shared/failure.js";
import { MAX_ASSERTION_TTL } from "../../shared/protocol.js";
import { lineHash } from "../../signer/log/format.js";
import { findChainGaps, type Gap } from "../read/coverage.js";
import { type Issue, usableUntil } from "../read/events.js";
import type { Place } from "../read/links.js";
import { overlaps } from "../read/period.js";
import type { LogWalk } from "../read/walk.js";
import type { Pasted } from "./pasted.js";

export type Receipt = Place &
  Pick<Issue, "requestId" | "client" | "peer" | "channel" | "kid"> & { time: string; usableUntil: string };

/**
 * Unless it is `issued`, the log has no record of these exact bytes. `altered` has the claims of one that was issued.
 * `not_genuine` was not signed with the channel's key. `unrecorded` was, at a time that the log covers.
 */
export type Finding = "issued" | "altered" | "not_genuine" | "in_a_gap" | "unverified" | "unrecorded";

export interface Trace {
  assertionSha256: string;
  finding: Finding;
  receipts: Receipt[];
  gaps: Gap[];
}

export type KeyFinder = (kid: unknown) => Promise<JsonWebKey | undefined>;

function isSignedWith(jwt: string, jwk: JsonWebKey): boolean {
  const end = jwt.lastIndexOf(".");
  const signature = Buffer.from(jwt.slice(end + 1), "base64url");
  const key = createPublicKey({ key: jwk, format: "jwk" });
  return orUndefined(() => verify("sha256", Buffer.from(jwt.slice(0, end)), key, signature)) === true;
}

/** It was signed shortly before its `exp`. A log that begins after that says nothing of it. */
function gapsAround({ claims }: Pasted, walk: LogWalk): Gap[] {
  const until = Number(claims.exp) * 1000;
  const period = { since: until - MAX_ASSERTION_TTL * 1000, until };
  const gaps = findChainGaps(walk).filter((gap) => overlaps(gap, period));
  if (gaps.length > 0 || !(period.since + 1000 < Date.parse(walk.begins ?? ""))) return gaps;
  const cause = "the log begins after it may have been signed";
  return [{ kind: "begins", folder: "", from: null, to: walk.begins, cause, advice: "Name the earlier log too." }];
}

async function judgeUnrecorded(pasted: Pasted, gaps: Gap[], findKey: KeyFinder): Promise<Finding> {
  const jwk = await findKey(pasted.kid);
  if (jwk && !isSignedWith(pasted.jwt, jwk)) return "not_genuine";
  if (gaps.length > 0) return "in_a_gap";
  return jwk ? "unrecorded" : "unverified";
}

export async function traceAll(all: Pasted[], walk: LogWalk, findKey: KeyFinder): Promise<Trace[]> {
  const searches = all.map((pasted) => ({
    pasted,
    sha256: lineHash(pasted.jwt),
    exact: [] as Receipt[],
    alike: [] as Receipt[],
  }));
  for (const { event: issue, link } of walk.events()) {
    if (issue.event !== "assertion.issued") continue;
    const { file, line } = link;
    for (const { pasted, sha256, exact, alike } of searches) {
      const { exp, token_exp, iss } = pasted.claims;
      const isExact = issue.assertionSha256 === sha256;
      const isAlike = issue.exp === exp && issue.tokenExp === token_exp && issue.channelId === iss;
      if (!(isExact || (isAlike && issue.kid === pasted.kid))) continue;
      const { time, client, peer, channel, kid, requestId } = issue;
      const until = new Date(usableUntil(issue)).toISOString();
      (isExact ? exact : alike).push({ time, client, peer, channel, kid, requestId, usableUntil: until, file, line });
    }
  }

  const traces: Trace[] = [];
  for (const { pasted, sha256: assertionSha256, exact, alike } of searches) {
    if (exact.length > 0) {
      const gaps = findChainGaps(walk).filter((gap) => overlaps(gap, { since: Date.parse(exact[0]?.time ?? "") }));
      traces.push({ assertionSha256, finding: "issued", receipts: exact, gaps });
      continue;
    }
    const gaps = gapsAround(pasted, walk);
    const finding = await judgeUnrecorded(pasted, gaps, findKey);
    // Genuine bytes that differ from the issued ones were signed apart from them.
    const isAltered = alike.length > 0 && finding !== "unrecorded";
    traces.push({ assertionSha256, finding: isAltered ? "altered" : finding, receipts: isAltered ? alike : [], gaps });
  }
  return traces;
}
