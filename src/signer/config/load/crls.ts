/** Loads the files in `tls.crl`. */
import { hash } from "node:crypto";
import { ofKind, readContents } from "../../../shared/encoding/contents.js";
import { type Crl, MAX_CRL_BYTES, parseCrl } from "../../pki/crl.js";
import { CrlChecker } from "../../pki/crl-checker.js";
import { CrlReviewer } from "../../pki/crl-review.js";
import type { Hierarchy } from "../../pki/hierarchy.js";
import { noteProblem, reviewTrust } from "../../pki/review.js";
import type { Loading } from "./loading.js";
import type { ReviewedTrust, TrustFile } from "./trust.js";

interface FileCrls {
  crls: Crl[];
  /** False if some of what the file should hold has never been read. */
  isWhole: boolean;
}

const PEM_CRL = /-----BEGIN X509 CRL-----[^-]+-----END[^-]+-+/g;

/** A reload does not parse bytes again whose `sha256` it has seen. */
async function parseCrls(bytes: Buffer, sha256: string, file: TrustFile, { sources }: Loading): Promise<Crl[]> {
  const { crls, kinds } = await sources.derive(["CRLs", sha256], async () => {
    const items = readContents(bytes, file.path);
    const crls: Crl[] = [];
    for (const der of ofKind(items, "CRL", file.path)) crls.push(await parseCrl(der, file.path));
    return { crls, kinds: items.map(({ kind }) => kind) };
  });
  for (const kind of kinds) file.kinds.add(kind);
  return crls;
}

/** Of a damaged file, the CRLs that are whole count, beside those that the file had before. */
async function readCrlFile(
  file: TrustFile,
  last: FileCrls | undefined,
  loading: Loading,
): Promise<FileCrls | undefined> {
  const { findings, sources } = loading;
  const bytes = await findings.tryAt(["tls", "crl"], () => sources.read(file.path, MAX_CRL_BYTES));
  if (!bytes) return undefined;
  file.sha256 = hash("sha256", bytes);
  const whole = await findings.tryAt(["tls", "crl"], () => parseCrls(bytes, file.sha256, file, loading));
  if (whole) return { crls: whole, isWhole: true };

  const crls = [...(last?.crls ?? [])];
  for (const [pem] of bytes.toString("latin1").matchAll(PEM_CRL)) {
    const block = Buffer.from(pem, "latin1");
    const found = await parseCrls(block, hash("sha256", block), file, loading).catch(() => []);
    crls.push(...found.filter((crl) => !crls.some(({ sha256 }) => sha256 === crl.sha256)));
  }
  return { crls, isWhole: last?.isWhole ?? false };
}

function reviewWithCrls(crlChecker: CrlChecker, now: number): ReviewedTrust {
  const trust = { hierarchy: crlChecker.hierarchy, crls: crlChecker.crls, crlChecker, narrowedBy: [] };
  return { trust, review: reviewTrust(trust, now, new CrlReviewer(crlChecker, now)) };
}

export async function loadTrustWithCrls(
  hierarchy: Hierarchy,
  files: TrustFile[],
  loading: Loading,
): Promise<ReviewedTrust> {
  const { sources, now } = loading;
  const crls: Crl[] = [];
  let missingFiles = 0;
  for (const file of files) {
    const found = await sources.orLastGood<FileCrls>(["CRLs", file.path], (last) => readCrlFile(file, last, loading));
    crls.push(...(found?.crls ?? []));
    if (!found?.isWhole) missingFiles++;
  }
  const { trust, review } = reviewWithCrls(new CrlChecker(hierarchy, crls, missingFiles > 0), now);
  if (missingFiles <= review.missingCrls || !review.admitsAnyone) return { trust, review };

  // More files are missing than the CAs are seen to lack, so one of them may revoke any client.
  const cause = "a CRL did not load, and nothing shows which CA it is for, so no CA admits anyone";
  noteProblem(review, "crl", cause, "Restore the file, or take it out of tls.crl.");
  const closed = reviewWithCrls(new CrlChecker(hierarchy, [], true), now);
  return { trust: closed.trust, review: { ...closed.review, problems: review.problems, warnings: review.warnings } };
}
