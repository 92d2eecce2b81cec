/** What the CRLs of one CA say of its certificates (RFC 5280, section 6.3). In doubt, they clear nobody. */
import type { X509Certificate } from "node:crypto";
import type { Crl, Scope } from "./crl.js";
import { fieldsOf } from "./fields.js";

export type CrlState = "current" | "expired" | "not_yet_valid" | "no_base" | "base_too_old" | "no_delta";

/** The CRLs of one signing key and one scope. The newest base counts, with the newest delta on top. */
export interface Series {
  scope: Scope;
  state: CrlState;
  /** When the first of those two ends. */
  nextUpdate: number;
  base: Crl | undefined;
  delta: Crl | undefined;
  revokes(serial: Buffer): boolean;
}

/** Negative if `a` is the newer. */
function newerFirst(a: Crl, b: Crl): number {
  const byNumber = a.number !== undefined && b.number !== undefined ? Number(b.number - a.number) : 0;
  return byNumber || b.thisUpdate - a.thisUpdate;
}

const isDelta = (crl: Crl): boolean => crl.baseNumber !== undefined;

function stateOf(all: Crl[], base: Crl | undefined, delta: Crl | undefined, now: number): CrlState {
  if (!base) return all.every(isDelta) ? "no_base" : "not_yet_valid";
  if (delta && (delta.baseNumber ?? 0n) > (base.number ?? -1n)) return "base_too_old";
  return now < base.nextUpdate && now < (delta?.nextUpdate ?? Infinity) ? "current" : "expired";
}

function seriesFrom(crls: Crl[], scope: Scope, now: number, needsDeltas: boolean): Series {
  const all = crls.toSorted(newerFirst);
  const issued = all.filter(({ thisUpdate }) => thisUpdate <= now);
  const base = issued.find((crl) => !isDelta(crl));
  const delta = issued.find((crl) => isDelta(crl) && (!base || newerFirst(crl, base) <= 0));
  // One that is not valid yet, or that is exactly as new, cannot clear a certificate. It still revokes.
  const others = all.filter((crl) => {
    const counted = isDelta(crl) ? (delta ?? base) : base;
    return crl !== counted && (!counted || newerFirst(crl, counted) <= 0);
  });
  const lacksDelta = needsDeltas && base?.announcesDeltas && !all.some(isDelta);
  return {
    scope,
    state: lacksDelta ? "no_delta" : stateOf(all, base, delta, now),
    nextUpdate: Math.min(base?.nextUpdate ?? Infinity, delta?.nextUpdate ?? Infinity),
    base,
    delta,
    revokes(serial) {
      const listing = delta?.entries.listingOf(serial) ?? base?.entries.listingOf(serial);
      return listing === "revoked" || others.some((crl) => crl.entries.listingOf(serial) === "revoked");
    },
  };
}

/** Whether a CRL says that this CA's key signed it. */
export function namesKeyOf({ keyId }: Crl, authority: X509Certificate): boolean {
  return keyId !== undefined && keyId === fieldsOf(authority).keyId;
}

/** Every CRL that this CA's key signed, under this CA's name. */
export function crlsOf(authority: X509Certificate, crls: readonly Crl[]): Crl[] {
  const { subject, maySignCrls } = fieldsOf(authority);
  return crls.filter((crl) => maySignCrls && crl.issuer.id === subject.id && crl.isSignedBy(authority));
}

/** `crls` are those of one key. With `needsDeltas`, a base that announces a delta does not count without one. */
export function seriesOf(crls: Crl[], now: number, needsDeltas: boolean): Series[] {
  const supported = crls.filter((crl) => !crl.unsupported);
  const scopes = new Map(supported.map(({ scope }) => [scope.id, scope]));
  return [...scopes.values()].map((scope) => {
    const inScope = supported.filter((crl) => crl.scope.id === scope.id);
    return seriesFrom(inScope, scope, now, needsDeltas);
  });
}

/** `crls` are those of one key. A CRL revokes what it lists, whatever its scope or kind. */
export function isRevokedBy(crls: Crl[], certificate: X509Certificate, now: number): boolean {
  const { serial } = fieldsOf(certificate);
  if (crls.some((crl) => crl.unsupported && crl.entries.listingOf(serial) === "revoked")) return true;
  return seriesOf(crls, now, false).some((series) => series.revokes(serial));
}

export function covers({ points, only }: Scope, certificate: X509Certificate): boolean {
  if (only === (certificate.ca ? "clients" : "authorities")) return false;
  return points.length === 0 || fieldsOf(certificate).distributionPoints.some((point) => points.includes(point));
}
