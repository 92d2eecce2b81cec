/**
 * Whether a certificate chain stands. OpenSSL has validated it at the handshake, and this can only refuse more: by the
 * rule of `tls.clientCa`, by the CRLs, and by what has changed while the connection was open.
 */
import type { X509Certificate } from "node:crypto";
import { isCurrent, notAfter, notBefore, subjectOf } from "../../shared/encoding/chain.js";
import type { Crl } from "./crl.js";
import { fieldsOf } from "./fields.js";
import { type Hierarchy, isSameAuthority, type Path } from "./hierarchy.js";
import { covers, crlsOf, isRevokedBy, namesKeyOf, type Series, seriesOf } from "./revocation.js";

export interface Trust {
  hierarchy: Hierarchy;
  /** Undefined without `tls.crl`. With it, each CA on a path needs a CRL. */
  crls: readonly Crl[] | undefined;
  /** A CA is missing that may belong below a listed one. No listed CA then admits unlisted ones. */
  lacksAuthority: boolean;
  /** A file of CRLs is missing, which may have held a delta. */
  lacksCrl: boolean;
  /** What a signer.yaml that is not valid names instead. A client must pass these too. */
  narrowedBy: readonly Trust[];
}

export type LapseReason =
  "certificate_expired" | "certificate_revoked" | "ca_not_trusted" | "crl_missing" | "crl_expired";

export interface Lapse {
  reason: LapseReason;
  /** In words, with the CA's name. */
  cause: string;
}

/** An answer that holds from `since` until just before `until`, in milliseconds. */
export interface Standing {
  lapse: Lapse | undefined;
  since: number;
  until: number;
}

const CRL_FAULTS = {
  expired: "has expired (it is past its nextUpdate)",
  not_yet_valid: "is not valid yet",
  no_base: "is a delta CRL, and its base CRL is missing",
  base_too_old: "is a delta CRL that needs a newer base CRL",
  no_delta: "has a delta CRL, which is missing",
};

export function seriesLapse({ state }: Series, issuer: string): Lapse | undefined {
  if (state === "current") return undefined;
  return {
    reason: state === "expired" ? "crl_expired" : "crl_missing",
    cause: `the CRL of "${issuer}" ${CRL_FAULTS[state]}`,
  };
}

/** Whether a listed CA vouches for intermediates that are not listed. */
export function admitsIntermediates({ hierarchy, lacksAuthority }: Trust, authority: X509Certificate): boolean {
  return !lacksAuthority && hierarchy.below(authority).every((each) => isSameAuthority(each, authority));
}

/** Equal for trusts that decide alike. */
export function trustId({ hierarchy, crls, lacksAuthority, lacksCrl, narrowedBy }: Trust): string {
  const authorities = hierarchy.authorities.map((ca) => ca.fingerprint256);
  return JSON.stringify([
    authorities,
    crls?.map((crl) => crl.sha256),
    lacksAuthority,
    lacksCrl,
    narrowedBy.map(trustId),
  ]);
}

/** The CAs that every list in force has. */
export function trustedAuthorities({ hierarchy, narrowedBy }: Trust): X509Certificate[] {
  const isIn = (other: Trust, ca: X509Certificate): boolean =>
    other.hierarchy.authorities.some((each) => isSameAuthority(each, ca));
  return hierarchy.authorities.filter((ca) => narrowedBy.every((other) => isIn(other, ca)));
}

/** The listed CAs with the same name and another key. */
function otherKeysOf({ hierarchy }: Trust, authority: X509Certificate): X509Certificate[] {
  const { id } = fieldsOf(authority).subject;
  return hierarchy.authorities.filter((ca) => fieldsOf(ca).subject.id === id && !isSameAuthority(ca, authority));
}

/**
 * The CRLs that can clear the certificates of the CA that begins `path`. A re-keyed CA with no CRL under the key in
 * question may sign one with its other key, if that key stands under the same root.
 */
export function seriesFor(trust: Trust, path: Path, now: number, mayBorrow = true): Series[] {
  const authority = path[0];
  const root = path.at(-1);
  if (!authority || !root || !trust.crls) return [];
  const own = crlsOf(authority, trust.crls);
  if (own.length > 0 || !mayBorrow || trust.lacksCrl) return seriesOf(own, now, trust.lacksCrl);
  return otherKeysOf(trust, authority).flatMap((other) => {
    const stands = (way: Path): boolean => way.at(-1) === root && !pathLapse(trust, way, now, false);
    if (!trust.hierarchy.pathsFrom(other, [], now).some(stands)) return [];
    const borrowed = crlsOf(other, trust.crls ?? []).filter((crl) => !crl.isForOneKey);
    return seriesOf(borrowed, now, false);
  });
}

/** For a CA that `seriesFor` gives nothing for. */
export function whyNoCrl(trust: Trust, authority: X509Certificate): string {
  const name = subjectOf(authority);
  const others = otherKeysOf(trust, authority).flatMap((other) => crlsOf(other, trust.crls ?? []));
  if (others.length === 0 || trust.lacksCrl) return `there is no CRL from "${name}"`;
  const why = others.every((crl) => crl.isForOneKey)
    ? "it covers only what that key signed"
    : "that key stands under another root, or a CA above it has no current CRL of its own";
  return `the CRL of "${name}" is from another of its keys, and cannot stand for the one with serial ${authority.serialNumber}: ${why}`;
}

/** A CRL that claims to be from this CA's key, and fails its signature, may be the one that lists a bot. */
export function damageLapse(trust: Trust, authority: X509Certificate): Lapse | undefined {
  const { subject, keyId } = fieldsOf(authority);
  const isDamaged = (crl: Crl): boolean => {
    if (crl.keyId && keyId) return namesKeyOf(crl, authority) && !crl.isSignedBy(authority);
    const keys = [authority, ...otherKeysOf(trust, authority)];
    return crl.issuer.id === subject.id && !keys.some((key) => crl.isSignedBy(key));
  };
  if (!trust.crls?.some((crl) => !crl.unsupported && isDamaged(crl))) return undefined;
  return {
    reason: "crl_missing",
    cause: `a CRL of "${subjectOf(authority)}" is damaged or forged: that CA did not sign it`,
  };
}

/** What the CRLs say of the certificate that begins `path`. A root has no issuer to clear it. */
function crlLapse(trust: Trust, path: Path, now: number, mayBorrow: boolean): Lapse | undefined {
  const [certificate, issuer = certificate] = path;
  if (!certificate || !issuer || !trust.crls) return undefined;
  const name = subjectOf(issuer);
  for (const signer of issuer === certificate ? [issuer] : [issuer, ...otherKeysOf(trust, issuer)]) {
    if (!isRevokedBy(crlsOf(signer, trust.crls), certificate, now)) continue;
    const what = certificate.ca ? `the CA "${subjectOf(certificate)}"` : "the certificate";
    return { reason: "certificate_revoked", cause: `${what} is on the CRL of "${name}"` };
  }
  if (issuer === certificate) return undefined;
  const damage = damageLapse(trust, issuer);
  if (damage) return damage;

  const all = seriesFor(trust, path.slice(1), now, mayBorrow);
  const covering = all.filter(({ scope }) => covers(scope, certificate));
  // Every covering CRL must be current: a lapsed one may be the one that would have listed this certificate.
  if (covering.length > 0) return covering.map((series) => seriesLapse(series, name)).find(Boolean);
  const cause =
    all.length > 0
      ? `no CRL of "${name}" covers "${subjectOf(certificate)}": each is for another distribution point or kind`
      : whyNoCrl(trust, issuer);
  return { reason: "crl_missing", cause };
}

export function pathLapse(trust: Trust, path: Path, now: number, mayBorrow = true): Lapse | undefined {
  const lowest = path.findIndex((each, index) => index > 0 && trust.hierarchy.isListed(each));
  const unlisted = path[lowest - 1];
  const listed = path[lowest];
  if (lowest > 1 && unlisted && listed && !admitsIntermediates(trust, listed)) {
    const cause = `the CA "${subjectOf(unlisted)}" is not in tls.clientCa, and "${subjectOf(listed)}" vouches only for listed CAs`;
    return { reason: "ca_not_trusted", cause };
  }
  const expired = path.find((certificate) => !isCurrent(certificate, now));
  if (expired) {
    return { reason: "certificate_expired", cause: `"${subjectOf(expired)}" has expired or is not valid yet` };
  }
  const lapses = path.flatMap((_, index) => crlLapse(trust, path.slice(index), now, mayBorrow) ?? []);
  return lapses.find(({ reason }) => reason === "certificate_revoked") ?? lapses[0];
}

/** One path that stands is enough. */
export function lapseOf(
  trust: Trust,
  certificate: X509Certificate,
  presented: readonly X509Certificate[],
  now: number,
): Lapse | undefined {
  const lapses = trust.hierarchy.pathsFrom(certificate, presented, now).map((path) => pathLapse(trust, path, now));
  if (lapses.includes(undefined)) {
    return trust.narrowedBy.map((other) => lapseOf(other, certificate, presented, now)).find(Boolean);
  }
  const cause = `its issuer "${fieldsOf(certificate).issuer.text}" leads to no root in tls.clientCa`;
  return lapses[0] ?? { reason: "ca_not_trusted", cause };
}

function edgesOf({ hierarchy, crls = [], narrowedBy }: Trust): number[] {
  return [
    ...hierarchy.authorities.flatMap((ca) => [notBefore(ca), notAfter(ca)]),
    ...crls.flatMap(({ thisUpdate, nextUpdate }) => [thisUpdate, nextUpdate]),
    ...narrowedBy.flatMap(edgesOf),
  ];
}

/** The time around `now` in which no CA, no CRL and none of `certificates` begins or ends. */
export function quietSpan(
  trust: Trust,
  certificates: readonly X509Certificate[],
  now: number,
): { since: number; until: number } {
  const edges = [...edgesOf(trust), ...certificates.flatMap((each) => [notBefore(each), notAfter(each)])];
  return {
    since: Math.max(...edges.filter((edge) => edge <= now)),
    until: Math.min(...edges.filter((edge) => edge > now)),
  };
}

export function standingOf(
  trust: Trust,
  leaf: X509Certificate,
  presented: readonly X509Certificate[],
  now: number,
): Standing {
  return { lapse: lapseOf(trust, leaf, presented, now), ...quietSpan(trust, [leaf, ...presented], now) };
}
