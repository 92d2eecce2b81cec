/** Says, before any client calls, whom a trust admits and whom it would lock out. */
import type { X509Certificate } from "node:crypto";
import { describeSubject, isCurrent } from "../../shared/encoding/chain.js";
import type { CrlReviewer } from "./crl-review.js";
import type { Series } from "./crl-series.js";
import { certificateFields } from "./fields.js";
import type { Hierarchy } from "./hierarchy.js";
import { checkPath, type Trust } from "./trust.js";

interface Remark {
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
  /** The CRLs in use. */
  series: { issuer: string; series: Series }[];
  /** How many CRLs are seen to be missing. */
  missingCrls: number;
}

export const FETCH_CRLS = "Fetch that CA's current CRLs, base and delta. Until then its clients are all refused.";

/** Whether CAs that are not listed can issue a bot's certificate under this one. */
export function isOpenToIntermediates(hierarchy: Hierarchy, ca: X509Certificate): boolean {
  return certificateFields(ca).mayHaveIntermediates && hierarchy.admitsIntermediates(ca);
}

/** Notes a problem that locks clients out, and gives its cause. */
export function noteProblem(review: Review, field: Remark["field"], cause: string, hint: string): string {
  review.problems.push({ field, cause, hint });
  return cause;
}

/** Gives the cause if the CA admits nobody. */
function reviewAuthority(
  review: Review,
  trust: Trust,
  ca: X509Certificate,
  now: number,
  crlReviewer: CrlReviewer | undefined,
): string | undefined {
  const name = describeSubject(ca);
  if (!ca.ca && !trust.hierarchy.isRoot(ca)) {
    const hint = "Name the certificate of the CA that issues to the bots.";
    return noteProblem(review, "clientCa", `"${name}" is not a CA`, hint);
  }
  const paths = trust.hierarchy.pathsFrom(ca, [], now);
  const path = paths.find((each) => !checkPath(trust, each, now)) ?? paths[0];
  if (!path) {
    const hint = `Add each CA up to the root. The next one is "${certificateFields(ca).issuer.text}".`;
    return noteProblem(review, "clientCa", `the root above "${name}" is missing`, hint);
  }
  if (!isCurrent(ca, now)) return "it has expired, or is not valid yet";

  const ownCrlsCause = crlReviewer?.reviewAuthority(review, ca, path);
  const failure = checkPath(trust, path, now);
  if (!failure) return ownCrlsCause;
  switch (failure.reason) {
    case "certificate_expired":
      return noteProblem(review, "clientCa", failure.cause, "Add its renewed certificate.");
    case "certificate_revoked":
      return noteProblem(review, "crl", failure.cause, "Its clients are refused. Take it out of tls.clientCa.");
    default:
      return noteProblem(review, "crl", failure.cause, FETCH_CRLS);
  }
}

function describeAuthority(hierarchy: Hierarchy, ca: X509Certificate): string {
  const canIssue = `"${describeSubject(ca)}" can issue a bot's certificate`;
  if (!certificateFields(ca).mayHaveIntermediates) return `${canIssue}.`;
  if (hierarchy.admitsIntermediates(ca)) return `${canIssue}, and so can every CA below it.`;
  return `${canIssue}. Of the CAs below it, only listed ones can.`;
}

function warnOfLoneRoot(review: Review, { hierarchy, crlChecker }: Trust, ca: X509Certificate): void {
  if (!hierarchy.isRoot(ca) || !isOpenToIntermediates(hierarchy, ca)) return;
  const crlNote = crlChecker ? " Each of those needs a CRL in tls.crl, or its clients are refused." : "";
  review.warnings.push({
    field: "clientCa",
    cause: `the root "${describeSubject(ca)}" is listed alone, so every CA below it can issue a bot's certificate`,
    hint: `List the bots' issuing CA too, and no other CA below the root is trusted.${crlNote}`,
  });
}

function warnOfPolicyLimits(review: Review, ca: X509Certificate): void {
  if (!certificateFields(ca).limitsPolicies) return;
  review.warnings.push({
    field: "clientCa",
    cause: `"${describeSubject(ca)}" has policyConstraints or inhibitAnyPolicy, and the signer does not check certificate policies`,
    hint: "A certificate with any policy is accepted. List only a CA that issues to the bots alone.",
  });
}

/** A trust that has CRLs needs `crlReviewer`. */
export function reviewTrust(trust: Trust, now: number, crlReviewer?: CrlReviewer): Review {
  const review: Review = {
    problems: [],
    warnings: [],
    description: [],
    admitsAnyone: false,
    series: [],
    missingCrls: 0,
  };
  const { authorities } = trust.hierarchy;
  for (const ca of authorities) {
    const cause = reviewAuthority(review, trust, ca, now, crlReviewer);
    if (cause) {
      review.description.push(`"${describeSubject(ca)}" admits nobody: ${cause}.`);
    } else {
      review.admitsAnyone = true;
      review.description.push(describeAuthority(trust.hierarchy, ca));
      warnOfLoneRoot(review, trust, ca);
    }
    warnOfPolicyLimits(review, ca);
  }
  if (authorities.length > 0 && !authorities.some((ca) => isCurrent(ca, now))) {
    const hint = "Replace it: `line-signer ca rotate`, or your own PKI.";
    noteProblem(review, "clientCa", "every CA in it has expired or is not valid yet", hint);
  }
  crlReviewer?.reviewOtherCrls(review);
  // A fault of a root is found again at each CA below it.
  const byCause = new Map(review.problems.map((problem) => [problem.cause, problem]));
  return { ...review, problems: [...byCause.values()] };
}
