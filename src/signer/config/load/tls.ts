import type { SecureVersion } from "node:tls";
import type { TlsIdentity } from "../../../shared/encoding/tls-identity.js";
import type { Review } from "../../pki/review.js";
import { stablePeriod, type Trust, trustId } from "../../pki/trust.js";
import { Findings } from "../findings.js";
import type { Settings } from "../schema.js";
import { type Expiry, expiryWarnings, listExpiries } from "./expiries.js";
import type { Loading } from "./loading.js";
import { loadServer } from "./server.js";
import { loadTrust, type TrustSettings } from "./trust.js";

export interface Tls {
  /** Undefined while the signer has no certificate to present. */
  server: TlsIdentity | undefined;
  minVersion: SecureVersion;
  /** The same object for as long as it says the same, so that a reload makes no chain be checked again. */
  trust: Trust;
  review: Review;
  trustSha256: string;
  expiries: Expiry[];
  /** Outside this time something has begun or ended, and the files must be judged again. */
  span: { since: number; until: number };
}

function lacksMore(trust: Trust, than: Trust): boolean {
  if (trust.hierarchy.lacksAuthority && !than.hierarchy.lacksAuthority) return true;
  return Boolean(trust.crlChecker?.lacksFile) && !than.crlChecker?.lacksFile;
}

/** `others` are the CAs and CRLs that a signer.yaml which is not valid names instead. They can only refuse more. */
export async function loadTls(settings: Settings["tls"], others: TrustSettings[], loading: Loading): Promise<Tls> {
  const { findings, sources, now } = loading;
  const server = await loadServer(settings, loading);
  const { trust: listed, review, sha256 } = await loadTrust(settings, loading);
  const narrowedBy: Trust[] = [];
  for (const other of others) {
    const unreported = new Findings("");
    const { trust: narrower } = await loadTrust(other, { ...loading, findings: unreported });
    // A path that leads nowhere may be part of the file's mistake, and must not lock everyone out.
    if (!lacksMore(narrower, listed)) narrowedBy.push(narrower);
  }
  const made = { ...listed, narrowedBy };
  const trust = sources.derive(["trust", trustId(made)], () => made);
  const chain = server?.chain ?? [];
  const expiries = listExpiries(chain, trust.hierarchy.authorities, review.series);
  for (const { field, cause, hint } of expiryWarnings(expiries, now)) findings.warn(["tls", field], cause, hint);
  const span = stablePeriod(trust, chain, now);
  return { server, minVersion: settings.minVersion, trust, review, trustSha256: sha256, expiries, span };
}
