/**
 * Whether a client's certificate chain is trusted. OpenSSL has validated it at the handshake, and this can only refuse
 * more: by the rule of `tls.clientCa`, by the CRLs, and by what has changed while the connection was open.
 */
import type { X509Certificate } from "node:crypto";
import { describeSubject, isCurrent, notAfter, notBefore } from "../../shared/encoding/chain.js";
import type { Crl } from "./crl.js";
import type { CrlChecker } from "./crl-checker.js";
import { certificateFields } from "./fields.js";
import { type Hierarchy, isSameAuthority, type Path } from "./hierarchy.js";

export interface Trust {
  hierarchy: Hierarchy;
  /** Both are undefined without `tls.crl`. With it, each CA on a path needs a CRL. */
  crls: readonly Crl[] | undefined;
  crlChecker: CrlChecker | undefined;
  /** What a signer.yaml that is not valid names instead. A client must pass these too. */
  narrowedBy: readonly Trust[];
}

export interface TrustFailure {
  reason: "certificate_expired" | "certificate_revoked" | "ca_not_trusted" | "crl_missing" | "crl_expired";
  /** In words, with the CA's name. */
  cause: string;
}

/** An answer that holds from `since` until just before `until`, in milliseconds. */
export interface TrustVerdict {
  trustFailure: TrustFailure | undefined;
  since: number;
  until: number;
}

/** Equal for trusts that decide alike. */
export function trustId({ hierarchy, crls, crlChecker, narrowedBy }: Trust): string {
  return JSON.stringify([
    hierarchy.authorities.map((ca) => ca.fingerprint256),
    hierarchy.lacksAuthority,
    crls?.map((crl) => crl.sha256),
    crlChecker?.lacksFile,
    narrowedBy.map(trustId),
  ]);
}

/** The CAs that every list in force has. */
export function trustedAuthorities({ hierarchy, narrowedBy }: Trust): X509Certificate[] {
  const lists = narrowedBy.map((other) => other.hierarchy.authorities);
  return hierarchy.authorities.filter((ca) => lists.every((list) => list.some((each) => isSameAuthority(each, ca))));
}

/** Judges a path by `tls.clientCa` and by the dates of its certificates. */
export function checkPathWithoutCrls(hierarchy: Hierarchy, path: Path, now: number): TrustFailure | undefined {
  const lowestListed = path.findIndex((each, index) => index > 0 && hierarchy.isListed(each));
  const listed = path[lowestListed];
  // Directly below it stands either the path's first certificate, or an intermediate that is not listed.
  const unlisted = lowestListed > 1 ? path[lowestListed - 1] : undefined;
  if (listed && unlisted && !hierarchy.admitsIntermediates(listed)) {
    const cause = `the CA "${describeSubject(unlisted)}" is not in tls.clientCa, and "${describeSubject(listed)}" vouches only for listed CAs`;
    return { reason: "ca_not_trusted", cause };
  }
  const expired = path.find((certificate) => !isCurrent(certificate, now));
  if (!expired) return undefined;
  return { reason: "certificate_expired", cause: `"${describeSubject(expired)}" has expired or is not valid yet` };
}

export function checkPath({ hierarchy, crlChecker }: Trust, path: Path, now: number): TrustFailure | undefined {
  return checkPathWithoutCrls(hierarchy, path, now) ?? crlChecker?.checkPath(path, now);
}

/** One path that passes is enough. */
function checkChain(
  trust: Trust,
  leaf: X509Certificate,
  presented: readonly X509Certificate[],
  now: number,
): TrustFailure | undefined {
  const paths = trust.hierarchy.pathsFrom(leaf, presented, now);
  if (paths.length === 0) {
    const cause = `its issuer "${certificateFields(leaf).issuer.text}" leads to no root in tls.clientCa`;
    return { reason: "ca_not_trusted", cause };
  }
  const failures = paths.map((path) => checkPath(trust, path, now));
  if (failures.every((failure) => failure !== undefined)) return failures[0];
  for (const other of trust.narrowedBy) {
    const failure = checkChain(other, leaf, presented, now);
    if (failure) return failure;
  }
  return undefined;
}

/** Each time at which a CA or a CRL begins or ends. */
function validityTimes({ hierarchy, crls = [], narrowedBy }: Trust): number[] {
  return [
    ...hierarchy.authorities.flatMap((ca) => [notBefore(ca), notAfter(ca)]),
    ...crls.flatMap(({ thisUpdate, nextUpdate }) => [thisUpdate, nextUpdate]),
    ...narrowedBy.flatMap(validityTimes),
  ];
}

/** The time around `now` in which no CA, no CRL and none of `certificates` begins or ends. */
export function stablePeriod(
  trust: Trust,
  certificates: readonly X509Certificate[],
  now: number,
): { since: number; until: number } {
  const times = [...validityTimes(trust), ...certificates.flatMap((each) => [notBefore(each), notAfter(each)])];
  return {
    since: Math.max(...times.filter((time) => time <= now)),
    until: Math.min(...times.filter((time) => time > now)),
  };
}

export function judgeChain(
  trust: Trust,
  leaf: X509Certificate,
  presented: readonly X509Certificate[],
  now: number,
): TrustVerdict {
  return { trustFailure: checkChain(trust, leaf, presented, now), ...stablePeriod(trust, [leaf, ...presented], now) };
}
