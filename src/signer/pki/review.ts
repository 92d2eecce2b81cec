/** Says, before any client calls, whom a trust admits and whom it would lock out. */
import type { X509Certificate } from "node:crypto";
import { isCurrent, subjectOf } from "../../shared/encoding/chain.js";
import type { Crl } from "./crl.js";
import { fieldsOf } from "./fields.js";
import type { Path } from "./hierarchy.js";
import { crlsOf, namesKeyOf, type Series, seriesOf } from "./revocation.js";
import { admitsIntermediates, damageLapse, pathLapse, seriesFor, seriesLapse, type Trust, whyNoCrl } from "./trust.js";

export interface Remark {
  field: "clientCa" | "crl";
  cause: string;
  hint: string;
}

export interface Review {
  problems: Remark[];
  warnings: Remark[];
  /** One sentence for each listed CA. */
  description: string[];
  admitsAnyone: boolean;
  /** The CRLs in use, by their issuer's name. */
  series: [issuer: string, series: Series][];
  /** How many CRLs are seen to be missing. */
  crlGaps: number;
}

const FETCH_IT = "Fetch that CA's current CRLs, base and delta. Until then its clients are all refused.";

/** The CRLs of CAs that only clients present. Their signatures are checked when such a client calls. */
function unlistedCrls({ hierarchy, crls = [] }: Trust): Crl[] {
  const names = new Set(hierarchy.authorities.map((ca) => fieldsOf(ca).subject.id));
  return crls.filter((crl) => !names.has(crl.issuer.id));
}

const isOpen = (trust: Trust, ca: X509Certificate): boolean =>
  fieldsOf(ca).mayHaveIntermediates && admitsIntermediates(trust, ca);

/** Gives the cause if this series admits nobody. */
function reviewSeries(series: Series, issuer: string, review: Review): string | undefined {
  review.series.push([issuer, series]);
  const cause = seriesLapse(series, issuer)?.cause;
  const hint = series.state === "not_yet_valid" ? "Check this host's clock." : FETCH_IT;
  if (cause) review.problems.push({ field: "crl", cause, hint });
  else if (series.base?.announcesDeltas && !series.delta) {
    review.warnings.push({
      field: "crl",
      cause: `"${issuer}" publishes delta CRLs, and none newer than its base CRL is listed`,
      hint: "Add the delta (on Windows, NAME+.crl). Without it, a revocation counts only from the next base CRL.",
    });
  }
  if (series.state === "no_base" || series.state === "no_delta") review.crlGaps++;
  return cause;
}

/** Gives the cause if the CA's own CRLs lock all its clients out. */
function reviewCrlsOf(trust: Trust, ca: X509Certificate, path: Path, now: number, review: Review): string | undefined {
  const name = subjectOf(ca);
  const damage = damageLapse(trust, ca)?.cause;
  if (damage) {
    review.problems.push({ field: "crl", cause: damage, hint: FETCH_IT });
    return damage;
  }
  const all = seriesFor(trust, path, now);
  const causes = all.map((series) => reviewSeries(series, name, review));
  const forClients = all.filter(({ scope }) => scope.only !== "authorities");
  const issuesToCas = trust.hierarchy.below(ca).length > 0 || (isOpen(trust, ca) && unlistedCrls(trust).length > 0);

  if (forClients.length > 0 && forClients.every(({ scope }) => scope.points.length > 0) && !issuesToCas) {
    const points = forClients.flatMap(({ scope }) => scope.points).join(" or ");
    review.warnings.push({
      field: "crl",
      cause: `the CRLs of "${name}" cover only certificates whose CRL distribution point is ${points}`,
      hint: "Any other is refused. See a bot's with: openssl x509 -in client.crt -noout -ext crlDistributionPoints",
    });
  }
  if (all.length === 0 || (forClients.length === 0 && !issuesToCas)) {
    let cause = whyNoCrl(trust, ca);
    if (all.length > 0) cause = `the CRL of "${name}" covers only CAs, and no bot's certificate`;
    if (!fieldsOf(ca).maySignCrls) cause = `"${name}" may not sign CRLs: its key usage lacks cRLSign`;
    review.problems.push({ field: "crl", cause, hint: "Once tls.crl is set, each CA needs a full CRL there." });
    review.crlGaps++;
    return cause;
  }
  return causes.includes(undefined) ? undefined : causes[0];
}

/** Gives the cause if the CA admits nobody. */
function reviewAuthority(trust: Trust, ca: X509Certificate, now: number, review: Review): string | undefined {
  const { hierarchy } = trust;
  const name = subjectOf(ca);
  const refuse = (field: Remark["field"], cause: string, hint: string): string => {
    review.problems.push({ field, cause, hint });
    return cause;
  };
  if (!ca.ca && !hierarchy.isRoot(ca)) {
    return refuse("clientCa", `"${name}" is not a CA`, "Name the certificate of the CA that issues to the bots.");
  }
  const paths = hierarchy.pathsFrom(ca, [], now);
  const path = paths.find((each) => !pathLapse(trust, each, now)) ?? paths[0];
  if (!path) {
    const hint = `Add each CA up to the root. The next one is "${fieldsOf(ca).issuer.text}".`;
    return refuse("clientCa", `the root above "${name}" is missing`, hint);
  }
  if (!isCurrent(ca, now)) return "it has expired, or is not valid yet";

  const ownCause = trust.crls && reviewCrlsOf(trust, ca, path, now, review);
  const lapse = pathLapse(trust, path, now);
  if (!lapse) return ownCause;
  if (lapse.reason === "certificate_expired") return refuse("clientCa", lapse.cause, "Add its renewed certificate.");
  const isRevoked = lapse.reason === "certificate_revoked";
  return refuse("crl", lapse.cause, isRevoked ? "Its clients are refused. Take it out of tls.clientCa." : FETCH_IT);
}

function reviewOtherCrls(trust: Trust, now: number, review: Review): void {
  const { hierarchy, crls = [] } = trust;
  const unlisted = unlistedCrls(trust);
  const signed = new Set(hierarchy.authorities.flatMap((ca) => crlsOf(ca, crls)));
  for (const crl of crls) {
    if (crl.unsupported) {
      review.problems.push({
        field: "crl",
        cause: `"${crl.issuer.text}" has ${crl.unsupported}, which is not supported and clears no certificate`,
        hint: "Give a full CRL from that CA in its place.",
      });
    } else if (
      !signed.has(crl) &&
      !unlisted.includes(crl) &&
      !hierarchy.authorities.some((ca) => namesKeyOf(crl, ca))
    ) {
      review.problems.push({
        field: "crl",
        cause: `it holds a CRL that "${crl.issuer.text}" did not sign with a listed key, so that CRL does not count`,
        hint: "If it is from an earlier or later key of that CA, add that key's certificate to tls.clientCa, or leave the CRL out.",
      });
    }
  }
  const canBeUsed = hierarchy.authorities.some((ca) => isOpen(trust, ca));
  for (const [id, issuer] of new Map(unlisted.map(({ issuer }) => [issuer.id, issuer.text]))) {
    if (canBeUsed) {
      const own = unlisted.filter((crl) => crl.issuer.id === id);
      for (const series of seriesOf(own, now, trust.lacksCrl)) reviewSeries(series, issuer, review);
    } else {
      const cause = `the CRL of "${issuer}" is not used, since that CA is not trusted`;
      review.warnings.push({ field: "crl", cause, hint: "Leave it out, or add the CA to tls.clientCa." });
    }
  }
}

function describe(trust: Trust, ca: X509Certificate, review: Review): string {
  const name = subjectOf(ca);
  if (!ca.ca || !fieldsOf(ca).mayHaveIntermediates) return `"${name}" can issue a bot's certificate.`;
  if (!isOpen(trust, ca)) return `"${name}" can issue a bot's certificate. Of the CAs below it, only listed ones can.`;
  if (trust.hierarchy.isRoot(ca)) {
    const crlNote = trust.crls ? " Each of those needs a CRL in tls.crl, or its clients are refused." : "";
    review.warnings.push({
      field: "clientCa",
      cause: `the root "${name}" is listed alone, so every CA below it can issue a bot's certificate`,
      hint: `List the bots' issuing CA too, and no other CA below the root is trusted.${crlNote}`,
    });
  }
  return `"${name}" can issue a bot's certificate, and so can every CA below it.`;
}

export function reviewTrust(trust: Trust, now: number): Review {
  const review: Review = {
    problems: [],
    warnings: [],
    description: [],
    admitsAnyone: false,
    series: [],
    crlGaps: 0,
  };
  const { authorities } = trust.hierarchy;
  for (const ca of authorities) {
    const cause = reviewAuthority(trust, ca, now, review);
    review.description.push(cause ? `"${subjectOf(ca)}" admits nobody: ${cause}.` : describe(trust, ca, review));
    if (!cause) review.admitsAnyone = true;
    if (!fieldsOf(ca).limitsPolicies) continue;
    review.warnings.push({
      field: "clientCa",
      cause: `"${subjectOf(ca)}" has policyConstraints or inhibitAnyPolicy, and the signer does not check certificate policies`,
      hint: "A certificate with any policy is accepted. List only a CA that issues to the bots alone.",
    });
  }
  if (authorities.length > 0 && !authorities.some((ca) => isCurrent(ca, now))) {
    const hint = "Replace it: `line-signer ca rotate`, or your own PKI.";
    review.problems.push({ field: "clientCa", cause: "every CA in it has expired or is not valid yet", hint });
  }
  reviewOtherCrls(trust, now, review);
  // A fault of a root is found again at each CA below it.
  review.problems = [...new Map(review.problems.map((problem) => [problem.cause, problem])).values()];
  return review;
}
