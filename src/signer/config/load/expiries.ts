/** What stops the signer's work when it runs out, and when to warn of that. */
import type { X509Certificate } from "node:crypto";
import { formatDuration } from "../../../shared/duration.js";
import { describeSubject, firstToExpire, notAfter, notBefore } from "../../../shared/encoding/chain.js";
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
/**
 * No warning comes while more than this share of a lifetime is left: cert-manager renews with a third left, and SPIRE
 * with half. deploy/prometheus/alerts.yml agrees.
 */
const WARNING_SHARE = 1 / 5;

const validity = (certificate: X509Certificate): Pick<Expiry, "at" | "lifetime"> => ({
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
  const what =
    first === leaf ? "the server certificate" : `the CA "${describeSubject(first)}" above the server certificate`;
  return [{ kind: "server", name: describeSubject(leaf), what, ...validity(first) }];
}

function crlExpiry({ issuer, series }: Review["series"][number]): Expiry {
  const { nextUpdate, base, delta } = series;
  const firstToEnd = delta?.nextUpdate === nextUpdate ? delta : base;
  const lifetime = nextUpdate - (firstToEnd?.thisUpdate ?? 0);
  return { kind: "crl", name: issuer, what: `the CRL of "${issuer}"`, at: nextUpdate, lifetime };
}

const lastOfEachName = (all: Expiry[]): Expiry[] => [...new Map(all.map((each) => [each.name, each])).values()];

export function listExpiries(
  serverChain: readonly X509Certificate[],
  authorities: readonly X509Certificate[],
  crls: Review["series"],
): Expiry[] {
  const caExpiries = authorities.map((ca): Expiry => {
    const name = describeSubject(ca);
    return { kind: "ca", name, what: `the CA "${name}"`, ...validity(ca) };
  });
  const crlExpiries = crls.filter(({ series }) => series.nextUpdate < Infinity).map(crlExpiry);
  return [
    ...serverExpiry(serverChain),
    // Of a renewed CA that stands beside its predecessor, the later one counts. Of a CA's CRLs, the first to end does.
    ...lastOfEachName(caExpiries.sort((a, b) => a.at - b.at)),
    ...lastOfEachName(crlExpiries.sort((a, b) => b.at - a.at)),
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
    ({ kind, at, lifetime }) => at - now < Math.min(RENEWAL[kind].within, lifetime * WARNING_SHARE),
  );
  return due.map((expiry) => ({ ...RENEWAL[expiry.kind], cause: describeExpiry(expiry, now) }));
}
