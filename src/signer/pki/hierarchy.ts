/** The trees that the CAs in `tls.clientCa` form, and the way up from a certificate to one of their roots. */
import type { X509Certificate } from "node:crypto";
import { isCurrent, isIssuedBy, isRoot } from "../../shared/encoding/chain.js";
import { certificateFields } from "./fields.js";

/** A certificate, and then each of its issuers up to a root. */
export type Path = X509Certificate[];

const MAX_PATH_LENGTH = 10;
const MAX_PATHS = 16;

/** A renewed certificate with the same name and key stands for the same CA. */
export function isSameAuthority(a: X509Certificate, b: X509Certificate): boolean {
  return certificateFields(a).subject.id === certificateFields(b).subject.id && a.publicKey.equals(b.publicKey);
}

export class Hierarchy {
  readonly authorities: readonly X509Certificate[];
  /** A CA is missing that may belong below a listed one: its file did not load, or a path has a gap. */
  readonly lacksAuthority: boolean;
  readonly #roots: Set<X509Certificate>;
  /** The listed issuers of each listed CA. */
  readonly #issuers = new Map<X509Certificate, X509Certificate[]>();

  constructor(authorities: readonly X509Certificate[], lacksFile: boolean, now: number) {
    const byFingerprint = new Map(authorities.map((ca) => [ca.fingerprint256, ca]));
    this.authorities = [...byFingerprint.values()];
    this.#roots = new Set(this.authorities.filter(isRoot));
    for (const ca of this.authorities) this.#issuers.set(ca, this.isRoot(ca) ? [] : this.#findListedIssuers(ca));
    const intermediates = this.authorities.filter((ca) => !this.isRoot(ca));
    this.lacksAuthority = lacksFile || intermediates.some((ca) => !ca.ca || this.pathsFrom(ca, [], now).length === 0);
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

  /** A listed CA vouches for intermediates that are not listed, unless another CA below it is listed, or may be. */
  admitsIntermediates(authority: X509Certificate): boolean {
    return !this.lacksAuthority && this.below(authority).every((each) => isSameAuthority(each, authority));
  }

  /** The listed CAs with the same name and another key. */
  rekeyed(authority: X509Certificate): X509Certificate[] {
    const { id } = certificateFields(authority).subject;
    return this.authorities.filter((ca) => certificateFields(ca).subject.id === id && !isSameAuthority(ca, authority));
  }

  /** Each path to a listed root. `presented` are the other certificates that a client sent. */
  pathsFrom(certificate: X509Certificate, presented: readonly X509Certificate[], now: number): Path[] {
    const paths: Path[] = [];
    const climb = (path: Path, top: X509Certificate): void => {
      if (this.isRoot(top)) {
        paths.push(path);
        return;
      }
      if (path.length > MAX_PATH_LENGTH || paths.length >= MAX_PATHS) return;
      const unused = presented.filter((each) => !path.includes(each));
      for (const issuer of this.#chooseIssuers(top, unused, now)) {
        if (!path.includes(issuer)) climb([...path, issuer], issuer);
      }
    };
    climb([certificate], certificate);
    return paths;
  }

  /** As in OpenSSL, listed issuers come before presented ones, and of those the first that is valid now is taken. */
  #chooseIssuers(certificate: X509Certificate, presented: X509Certificate[], now: number): X509Certificate[] {
    const listed = this.#issuers.get(certificate) ?? this.#findListedIssuers(certificate);
    if (listed.length > 0 || this.isListed(certificate)) return listed;
    const candidates = presented.filter((each) => each.ca && isIssuedBy(certificate, each));
    const chosen = candidates.find((each) => isCurrent(each, now)) ?? candidates[0];
    return chosen ? [chosen] : [];
  }

  #findListedIssuers(certificate: X509Certificate): X509Certificate[] {
    return this.authorities.filter((ca) => ca !== certificate && isIssuedBy(certificate, ca));
  }
}
