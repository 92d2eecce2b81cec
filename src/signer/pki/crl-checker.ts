/** Judges a certificate path by the CRLs in `tls.crl`. Each CA on it needs a current CRL that covers what it issued. */
import type { X509Certificate } from "node:crypto";
import { describeSubject } from "../../shared/encoding/chain.js";
import type { Crl } from "./crl.js";
import { checkSeries, covers, groupIntoSeries, isRevokedBy, type Series } from "./crl-series.js";
import { certificateFields } from "./fields.js";
import type { Hierarchy, Path } from "./hierarchy.js";
import { checkPathWithoutCrls, type TrustFailure } from "./trust.js";

/** Whether a CRL says that this CA's key signed it. */
export function namesKey({ keyId }: Crl, authority: X509Certificate): boolean {
  return keyId !== undefined && keyId === certificateFields(authority).keyId;
}

export class CrlChecker {
  readonly hierarchy: Hierarchy;
  readonly crls: readonly Crl[];
  /** A file of CRLs is missing, which may have held a delta. */
  readonly lacksFile: boolean;

  constructor(hierarchy: Hierarchy, crls: readonly Crl[], lacksFile: boolean) {
    this.hierarchy = hierarchy;
    this.crls = crls;
    this.lacksFile = lacksFile;
  }

  /** A revocation is named before any other failure. `findSeries` explains `mayBorrow`. */
  checkPath(path: Path, now: number, mayBorrow = true): TrustFailure | undefined {
    const failures = path
      .map((certificate, index) => this.#checkCertificate(certificate, path.slice(index + 1), now, mayBorrow))
      .filter((failure) => failure !== undefined);
    return failures.find(({ reason }) => reason === "certificate_revoked") ?? failures[0];
  }

  /** Every CRL that this CA's key signed, under this CA's name. */
  signedBy(authority: X509Certificate): Crl[] {
    const { subject, maySignCrls } = certificateFields(authority);
    if (!maySignCrls) return [];
    return this.crls.filter((crl) => crl.issuer.id === subject.id && crl.isSignedBy(authority));
  }

  /**
   * The CRLs that can vouch for the certificates of the CA that begins `path`. A re-keyed CA with no CRL under this key
   * may borrow those of its other key, if that key is trusted under the same root with no borrowing of its own.
   */
  findSeries(path: Path, now: number, mayBorrow = true): Series[] {
    const authority = path[0];
    const root = path.at(-1);
    if (!authority || !root) return [];
    const own = this.signedBy(authority);
    if (own.length > 0 || !mayBorrow || this.lacksFile) return groupIntoSeries(own, now, this.lacksFile);
    const lenders = this.hierarchy.rekeyed(authority).filter((other) => this.#isTrustedUnder(root, other, now));
    return lenders.flatMap((lender) => {
      const borrowed = this.signedBy(lender).filter((crl) => !crl.isForOneKey);
      return groupIntoSeries(borrowed, now, false);
    });
  }

  /** For a CA that `findSeries` gives nothing for. */
  explainMissingCrl(authority: X509Certificate): string {
    const name = describeSubject(authority);
    const fromOtherKeys = this.hierarchy.rekeyed(authority).flatMap((other) => this.signedBy(other));
    if (fromOtherKeys.length === 0 || this.lacksFile) return `there is no CRL from "${name}"`;
    const why = fromOtherKeys.every((crl) => crl.isForOneKey)
      ? "it covers only what that key signed"
      : "that key stands under another root, or a CA above it has no current CRL of its own";
    return `the CRL of "${name}" is from another of its keys, and cannot stand for the one with serial ${authority.serialNumber}: ${why}`;
  }

  /** A CRL that claims to be from this CA's key, and fails its signature, may be the one that lists a bot. */
  checkSignatures(authority: X509Certificate): TrustFailure | undefined {
    if (!this.crls.some((crl) => !crl.unsupported && this.#isDamaged(crl, authority))) return undefined;
    const cause = `a CRL of "${describeSubject(authority)}" is damaged or forged: that CA did not sign it`;
    return { reason: "crl_missing", cause };
  }

  #isDamaged(crl: Crl, authority: X509Certificate): boolean {
    const { subject, keyId } = certificateFields(authority);
    if (crl.keyId && keyId) return namesKey(crl, authority) && !crl.isSignedBy(authority);
    // Without key identifiers, it may be from any key that has the CA's name.
    const keys = [authority, ...this.hierarchy.rekeyed(authority)];
    return crl.issuer.id === subject.id && !keys.some((key) => crl.isSignedBy(key));
  }

  #isTrustedUnder(root: X509Certificate, authority: X509Certificate, now: number): boolean {
    const paths = this.hierarchy.pathsFrom(authority, [], now).filter((path) => path.at(-1) === root);
    return paths.some((path) => !checkPathWithoutCrls(this.hierarchy, path, now) && !this.checkPath(path, now, false));
  }

  /** `above` begins with the certificate's issuer. It is empty for a root, which only its own CRL can revoke. */
  #checkCertificate(
    certificate: X509Certificate,
    above: Path,
    now: number,
    mayBorrow: boolean,
  ): TrustFailure | undefined {
    const [issuer] = above;
    const name = describeSubject(issuer ?? certificate);
    const revokers = issuer ? [issuer, ...this.hierarchy.rekeyed(issuer)] : [certificate];
    if (revokers.some((ca) => isRevokedBy(this.signedBy(ca), certificate, now))) {
      const what = certificate.ca ? `the CA "${describeSubject(certificate)}"` : "the certificate";
      return { reason: "certificate_revoked", cause: `${what} is on the CRL of "${name}"` };
    }
    if (!issuer) return undefined;
    const damage = this.checkSignatures(issuer);
    if (damage) return damage;

    const all = this.findSeries(above, now, mayBorrow);
    if (all.length === 0) return { reason: "crl_missing", cause: this.explainMissingCrl(issuer) };
    const covering = all.filter(({ scope }) => covers(scope, certificate));
    if (covering.length === 0) {
      const cause = `no CRL of "${name}" covers "${describeSubject(certificate)}": each is for another distribution point or kind`;
      return { reason: "crl_missing", cause };
    }
    // Every covering CRL must be current: an expired one may be the one that would have listed this certificate.
    return covering.map((series) => checkSeries(series, name)).find((failure) => failure !== undefined);
  }
}
