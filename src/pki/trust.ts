/**
 * Whether a certificate chain still stands. OpenSSL decides that once, at the handshake; this repeats the parts
 * that can change while a connection is open: the trusted roots, the CRLs and the time. It can only refuse more.
 */
import type { X509Certificate } from "node:crypto";
import { isCurrent, isIssuedBy, isRoot, notAfter } from "./certificates.js";

export interface Crl {
  pem: string;
  issuer: string;
  thisUpdate: number;
  nextUpdate: number;
  serials: ReadonlySet<string>;
  isFrom(authority: X509Certificate): boolean;
}

export interface Trust {
  authorities: readonly X509Certificate[];
  /** Once there is one, each CA on a path needs one. */
  crls: readonly Crl[];
}

export type Lapse = "certificate_expired" | "certificate_revoked" | "ca_not_trusted" | "crl_missing" | "crl_expired";

/** Good until a time in milliseconds, or not good. */
export type Standing = { until: number; lapse?: undefined } | { until?: undefined; lapse: Lapse };

const MAX_PATH = 10;

export const plainSerial = (hex: string): string => hex.toUpperCase().replace(/^0+(?=.)/, "");

/** The certificate and its issuers up to a root that `authorities` holds, or undefined if none is reached. */
export function pathToRoot(
  certificate: X509Certificate,
  authorities: readonly X509Certificate[],
  presented: readonly X509Certificate[],
  now: number,
): X509Certificate[] | undefined {
  const candidates = [...authorities, ...presented.filter((each) => !isRoot(each))];
  const path = [certificate];
  for (let last = certificate; path.length <= MAX_PATH; ) {
    const issuers = candidates.filter((candidate) => isIssuedBy(last, candidate));
    const issuer = issuers.find((each) => isCurrent(each, now)) ?? issuers[0];
    if (!issuer) return undefined;
    path.push(issuer);
    if (isRoot(issuer)) return path;
    last = issuer;
  }
  return undefined;
}

export function standingOf(
  leaf: X509Certificate,
  presented: readonly X509Certificate[],
  trust: Trust,
  now: number,
): Standing {
  const path = pathToRoot(leaf, trust.authorities, presented, now);
  if (!path) return { lapse: "ca_not_trusted" };
  if (!path.every((certificate) => isCurrent(certificate, now))) return { lapse: "certificate_expired" };
  let until = Math.min(...path.map(notAfter));
  if (trust.crls.length === 0) return { until };
  for (const [index, certificate] of path.entries()) {
    const crls = trust.crls.filter((crl) => crl.isFrom(path[index + 1] ?? certificate));
    if (crls.length === 0) return { lapse: "crl_missing" };
    if (crls.some((crl) => crl.serials.has(plainSerial(certificate.serialNumber))))
      return { lapse: "certificate_revoked" };
    until = Math.min(until, Math.max(...crls.map((crl) => crl.nextUpdate)));
  }
  return now < until ? { until } : { lapse: "crl_expired" };
}
