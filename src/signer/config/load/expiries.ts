/** What stops the signer's work when it runs out, and when to warn of that. */
import type { X509Certificate } from "node:crypto";
import { formatDuration } from "../../../shared/duration.js";
import { firstToExpire, notAfter, notBefore, subjectOf } from "../../../shared/encoding/chain.js";
import type { Review } from "../../pki/review.js";

export interface Expiry {
  kind: "server" | "ca" | "crl";
  name: string;
  /** In words. */
  what: string;
  at: number;
  /** From its start to its end, in milliseconds. */
  lifetime: number;
}

const DAY_MS = 86_400_000;
/** cert-manager renews with a third of the lifetime left, and SPIRE with half. deploy/prometheus/alerts.yml agrees. */
const LATE_SHARE = 1 / 5;

const spanOf = (certificate: X509Certificate): Pick<Expiry, "at" | "lifetime"> => ({
  at: notAfter(certificate),
  lifetime: notAfter(certificate) - notBefore(certificate),
});

export const RENEWAL: Record<Expiry["kind"], { field: string; within: number; hint: string }> = {
  server: { field: "cert", within: 30 * DAY_MS, hint: "Renew it: `line-signer server renew`, or your own PKI." },
  ca: { field: "clientCa", within: 90 * DAY_MS, hint: "Replace it: `line-signer ca rotate`, or your own PKI." },
  crl: {
    field: "crl",
    within: 3 * DAY_MS,
    hint: "Fetch a fresh CRL. Once it lapses, that CA's clients are all refused.",
  },
};

/** A chain ends with the first of its certificates to expire. */
function serverExpiry(chain: readonly X509Certificate[]): Expiry[] {
  const [leaf] = chain;
  const first = firstToExpire(chain);
  if (!leaf || !first) return [];
  const what = first === leaf ? "the server certificate" : `the CA "${subjectOf(first)}" above the server certificate`;
  return [{ kind: "server", name: subjectOf(leaf), what, ...spanOf(first) }];
}

const lastOfEachName = (all: Expiry[]): Expiry[] => [...new Map(all.map((each) => [each.name, each])).values()];

export function expiriesOf(
  serverChain: readonly X509Certificate[],
  authorities: readonly X509Certificate[],
  series: Review["series"],
): Expiry[] {
  const ofCas = authorities.map((ca): Expiry => {
    const name = subjectOf(ca);
    return { kind: "ca", name, what: `the CA "${name}"`, ...spanOf(ca) };
  });
  const ofCrls = series
    .filter(([, { nextUpdate }]) => nextUpdate < Infinity)
    .map(([name, { nextUpdate, base, delta }]): Expiry => {
      const lifetime = nextUpdate - ((delta?.nextUpdate === nextUpdate ? delta : base)?.thisUpdate ?? 0);
      return { kind: "crl", name, what: `the CRL of "${name}"`, at: nextUpdate, lifetime };
    });
  return [
    ...serverExpiry(serverChain),
    // Of a renewed CA that stands beside its predecessor, the later one counts. Of a CA's CRLs, the first to end does.
    ...lastOfEachName(ofCas.sort((a, b) => a.at - b.at)),
    ...lastOfEachName(ofCrls.sort((a, b) => b.at - a.at)),
  ];
}

export function describeExpiry({ what, at }: Pick<Expiry, "what" | "at">, now: number): string {
  const left = formatDuration((at - now) / 1000, 2);
  return `${what} ${at > now ? `expires in ${left}` : `expired ${left} ago`}`;
}

export function expiryWarnings(
  expiries: readonly Expiry[],
  now: number,
): { field: string; cause: string; hint: string }[] {
  const due = expiries.filter(
    ({ kind, at, lifetime }) => at - now < Math.min(RENEWAL[kind].within, lifetime * LATE_SHARE),
  );
  return due.map((expiry) => ({ ...RENEWAL[expiry.kind], cause: describeExpiry(expiry, now) }));
}
