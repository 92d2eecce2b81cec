/** What the CRLs of one CA say of its certificates (RFC 5280, section 6.3). In doubt, they vouch for none. */
import type { X509Certificate } from "node:crypto";
import type { Crl, Scope } from "./crl.js";
import { certificateFields } from "./fields.js";
import type { TrustFailure } from "./trust.js";

type CrlState = "current" | "expired" | "not_yet_valid" | "no_base" | "base_too_old" | "no_delta";

/** The CRLs of one signing key and one scope. The newest base counts, with the newest delta on top. */
export interface Series {
  scope: Scope;
  state: CrlState;
  /** When the first of those two ends. */
  nextUpdate: number;
  base: Crl | undefined;
  delta: Crl | undefined;
  /** Those that are not valid yet, or exactly as new as the one that counts. They revoke, but end no hold. */
  others: Crl[];
}

const FAULTS = {
  expired: "has expired (it is past its nextUpdate)",
  not_yet_valid: "is not valid yet",
  no_base: "is a delta CRL, and its base CRL is missing",
  base_too_old: "is a delta CRL that needs a newer base CRL",
  no_delta: "has a delta CRL, which is missing",
};

/** Negative if `a` is the newer. */
function newerFirst(a: Crl, b: Crl): number {
  const byNumber = a.number !== undefined && b.number !== undefined ? Number(b.number - a.number) : 0;
  return byNumber || b.thisUpdate - a.thisUpdate;
}

const isDelta = (crl: Crl): boolean => crl.baseNumber !== undefined;

function judgeSeries(all: Crl[], base: Crl | undefined, delta: Crl | undefined, now: number): CrlState {
  if (!base) return all.every(isDelta) ? "no_base" : "not_yet_valid";
  if (delta && (delta.baseNumber ?? 0n) > (base.number ?? -1n)) return "base_too_old";
  return now < base.nextUpdate && now < (delta?.nextUpdate ?? Infinity) ? "current" : "expired";
}

function buildSeries(crls: Crl[], scope: Scope, now: number, needsDeltas: boolean): Series {
  const all = crls.toSorted(newerFirst);
  const issued = all.filter(({ thisUpdate }) => thisUpdate <= now);
  const base = issued.find((crl) => !isDelta(crl));
  const delta = issued.find((crl) => isDelta(crl) && (!base || newerFirst(crl, base) <= 0));
  const others = all.filter((crl) => {
    const counted = isDelta(crl) ? (delta ?? base) : base;
    return crl !== counted && (!counted || newerFirst(crl, counted) <= 0);
  });
  const lacksDelta = needsDeltas && base?.announcesDeltas && !all.some(isDelta);
  return {
    scope,
    state: lacksDelta ? "no_delta" : judgeSeries(all, base, delta, now),
    nextUpdate: Math.min(base?.nextUpdate ?? Infinity, delta?.nextUpdate ?? Infinity),
    base,
    delta,
    others,
  };
}

function revokes({ base, delta, others }: Series, serial: string): boolean {
  const listing = delta?.entries.listings.get(serial) ?? base?.entries.listings.get(serial);
  return listing === "revoked" || others.some((crl) => crl.entries.listings.get(serial) === "revoked");
}

/** Undefined for a series that is current. */
export function checkSeries({ state }: Series, issuer: string): TrustFailure | undefined {
  if (state === "current") return undefined;
  const reason = state === "expired" ? "crl_expired" : "crl_missing";
  return { reason, cause: `the CRL of "${issuer}" ${FAULTS[state]}` };
}

/** `crls` are those of one key. With `needsDeltas`, a base that announces a delta does not count without one. */
export function groupIntoSeries(crls: Crl[], now: number, needsDeltas: boolean): Series[] {
  const supported = crls.filter((crl) => !crl.unsupported);
  const scopes = new Map(supported.map(({ scope }) => [scope.id, scope]));
  return [...scopes.values()].map((scope) => {
    const inScope = supported.filter((crl) => crl.scope.id === scope.id);
    return buildSeries(inScope, scope, now, needsDeltas);
  });
}

/** `crls` are those of one key. A CRL revokes what it lists, whatever its scope or kind. */
export function isRevokedBy(crls: Crl[], certificate: X509Certificate, now: number): boolean {
  const { serial } = certificateFields(certificate);
  if (crls.some((crl) => crl.unsupported && crl.entries.listings.get(serial) === "revoked")) return true;
  return groupIntoSeries(crls, now, false).some((series) => revokes(series, serial));
}

export function covers({ points, only }: Scope, certificate: X509Certificate): boolean {
  if (only === (certificate.ca ? "clients" : "authorities")) return false;
  return (
    points.length === 0 || certificateFields(certificate).distributionPoints.some((point) => points.includes(point))
  );
}
