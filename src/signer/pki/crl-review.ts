/** The part of a review (review.ts) that concerns `tls.crl`. */
import type { X509Certificate } from "node:crypto";
import { describeSubject } from "../../shared/encoding/chain.js";
import type { Crl } from "./crl.js";
import { type CrlChecker, namesKey } from "./crl-checker.js";
import { checkSeries, groupIntoSeries, type Series } from "./crl-series.js";
import { certificateFields } from "./fields.js";
import type { Path } from "./hierarchy.js";
import { FETCH_CRLS, isOpenToIntermediates, noteProblem, type Review } from "./review.js";

/** Gives the cause if this series admits nobody. */
function reviewSeries(review: Review, series: Series, issuer: string): string | undefined {
  review.series.push({ issuer, series });
  if (series.state === "no_base" || series.state === "no_delta") review.missingCrls++;
  const failure = checkSeries(series, issuer);
  if (failure) {
    const hint = series.state === "not_yet_valid" ? "Check this host's clock." : FETCH_CRLS;
    return noteProblem(review, "crl", failure.cause, hint);
  }
  if (series.base?.announcesDeltas && !series.delta) {
    review.warnings.push({
      field: "crl",
      cause: `"${issuer}" publishes delta CRLs, and none newer than its base CRL is listed`,
      hint: "Add the delta (on Windows, NAME+.crl). Without it, a revocation counts only from the next base CRL.",
    });
  }
  return undefined;
}

function noteMissingCrl(review: Review, ca: X509Certificate, otherwise: string): string {
  review.missingCrls++;
  const { maySignCrls } = certificateFields(ca);
  const cause = maySignCrls ? otherwise : `"${describeSubject(ca)}" may not sign CRLs: its key usage lacks cRLSign`;
  return noteProblem(review, "crl", cause, "Once tls.crl is set, each CA needs a full CRL there.");
}

function warnOfNarrowScopes(review: Review, forClients: Series[], issuer: string): void {
  if (forClients.some(({ scope }) => scope.points.length === 0)) return;
  const points = forClients.flatMap(({ scope }) => scope.points).join(" or ");
  review.warnings.push({
    field: "crl",
    cause: `the CRLs of "${issuer}" cover only certificates whose CRL distribution point is ${points}`,
    hint: "Any other is refused. See a bot's with: openssl x509 -in client.crt -noout -ext crlDistributionPoints",
  });
}

export class CrlReviewer {
  readonly #checker: CrlChecker;
  readonly #now: number;
  /** The CRLs of CAs that only clients present. Their signatures are checked when such a client calls. */
  readonly #unlisted: Crl[];

  constructor(checker: CrlChecker, now: number) {
    const listedNames = new Set(checker.hierarchy.authorities.map((ca) => certificateFields(ca).subject.id));
    this.#checker = checker;
    this.#now = now;
    this.#unlisted = checker.crls.filter((crl) => !listedNames.has(crl.issuer.id));
  }

  /** Gives the cause if the CA's own CRLs lock all its clients out. `path` begins with the CA. */
  reviewAuthority(review: Review, ca: X509Certificate, path: Path): string | undefined {
    const damage = this.#checker.checkSignatures(ca);
    if (damage) return noteProblem(review, "crl", damage.cause, FETCH_CRLS);
    const all = this.#checker.findSeries(path, this.#now);
    if (all.length === 0) return noteMissingCrl(review, ca, this.#checker.explainMissingCrl(ca));

    const name = describeSubject(ca);
    const causes = all.map((series) => reviewSeries(review, series, name));
    if (!this.#issuesToCas(ca)) {
      const forClients = all.filter(({ scope }) => scope.only !== "authorities");
      if (forClients.length === 0) {
        return noteMissingCrl(review, ca, `the CRL of "${name}" covers only CAs, and no bot's certificate`);
      }
      warnOfNarrowScopes(review, forClients, name);
    }
    return causes.includes(undefined) ? undefined : causes[0];
  }

  /** Those that `reviewAuthority` does not meet. */
  reviewOtherCrls(review: Review): void {
    const { hierarchy, crls } = this.#checker;
    const signed = hierarchy.authorities.flatMap((ca) => this.#checker.signedBy(ca));
    for (const crl of crls) {
      const namesListedKey = hierarchy.authorities.some((ca) => namesKey(crl, ca));
      if (crl.unsupported) {
        const cause = `"${crl.issuer.text}" has ${crl.unsupported}, which is not supported and clears no certificate`;
        noteProblem(review, "crl", cause, "Give a full CRL from that CA in its place.");
      } else if (!signed.includes(crl) && !this.#unlisted.includes(crl) && !namesListedKey) {
        const cause = `it holds a CRL that "${crl.issuer.text}" did not sign with a listed key, so that CRL does not count`;
        const hint =
          "If it is from an earlier or later key of that CA, add that key's certificate to tls.clientCa, or leave the CRL out.";
        noteProblem(review, "crl", cause, hint);
      }
    }
    this.#reviewUnlisted(review);
  }

  #reviewUnlisted(review: Review): void {
    const { hierarchy, lacksFile } = this.#checker;
    const canBeUsed = hierarchy.authorities.some((ca) => isOpenToIntermediates(hierarchy, ca));
    const issuers = new Map(this.#unlisted.map(({ issuer }) => [issuer.id, issuer.text]));
    for (const [id, name] of issuers) {
      if (canBeUsed) {
        const own = this.#unlisted.filter((crl) => crl.issuer.id === id);
        for (const series of groupIntoSeries(own, this.#now, lacksFile)) reviewSeries(review, series, name);
      } else {
        const cause = `the CRL of "${name}" is not used, since that CA is not trusted`;
        review.warnings.push({ field: "crl", cause, hint: "Leave it out, or add the CA to tls.clientCa." });
      }
    }
  }

  #issuesToCas(ca: X509Certificate): boolean {
    const { hierarchy } = this.#checker;
    return hierarchy.below(ca).length > 0 || (isOpenToIntermediates(hierarchy, ca) && this.#unlisted.length > 0);
  }
}
