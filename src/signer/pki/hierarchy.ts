/** The trees that the CAs in `tls.clientCa` form, and the way up from a certificate to one of their roots. */
import type { X509Certificate } from "node:crypto";
import { isCurrent, isIssuedBy, isRoot } from "../../shared/encoding/chain.js";
import { fieldsOf } from "./fields.js";

/** A certificate, and then each of its issuers up to a root. */
export type Path = X509Certificate[];

const MAX_PATH = 10;
const MAX_PATHS = 16;

/** A renewed certificate with the same name and key stands for the same CA. */
export function isSameAuthority(a: X509Certificate, b: X509Certificate): boolean {
  return fieldsOf(a).subject.id === fieldsOf(b).subject.id && a.publicKey.equals(b.publicKey);
}

export class Hierarchy {
  readonly authorities: readonly X509Certificate[];
  readonly #roots: Set<X509Certificate>;
  readonly #issuers = new Map<X509Certificate, X509Certificate[]>();

  constructor(authorities: readonly X509Certificate[]) {
    this.authorities = [...new Map(authorities.map((ca) => [ca.fingerprint256, ca])).values()];
    this.#roots = new Set(this.authorities.filter(isRoot));
    for (const ca of this.authorities) this.#issuers.set(ca, this.isRoot(ca) ? [] : this.#listedIssuers(ca));
  }

  isRoot(authority: X509Certificate): boolean {
    return this.#roots.has(authority);
  }

  isListed(certificate: X509Certificate): boolean {
    return this.#issuers.has(certificate);
  }

  /** The listed CAs that this one issued. */
  below(authority: X509Certificate): X509Certificate[] {
    return this.authorities.filter((ca) => ca.ca && this.#issuers.get(ca)?.includes(authority));
  }

  /**
   * Each path to a listed root. As in OpenSSL, a listed issuer comes before a presented one, and of those that a client
   * presented, the first that is valid now is taken.
   */
  pathsFrom(certificate: X509Certificate, presented: readonly X509Certificate[], now: number): Path[] {
    const paths: Path[] = [];
    const climb = (path: Path, last: X509Certificate): void => {
      if (this.isRoot(last)) paths.push(path);
      if (this.isRoot(last) || path.length > MAX_PATH || paths.length >= MAX_PATHS) return;
      let issuers = this.#issuers.get(last) ?? this.#listedIssuers(last);
      if (issuers.length === 0 && !this.isListed(last)) {
        const found = presented.filter((each) => each.ca && !path.includes(each) && isIssuedBy(last, each));
        const current = found.filter((each) => isCurrent(each, now));
        issuers = (current.length > 0 ? current : found).slice(0, 1);
      }
      for (const issuer of issuers) if (!path.includes(issuer)) climb([...path, issuer], issuer);
    };
    climb([certificate], certificate);
    return paths;
  }

  #listedIssuers(certificate: X509Certificate): X509Certificate[] {
    return this.authorities.filter((ca) => ca !== certificate && isIssuedBy(certificate, ca));
  }
}
