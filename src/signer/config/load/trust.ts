/** Loads `tls.clientCa`, and `tls.crl` if that is set. A file that is missing never makes the trust wider. */
import { hash, type X509Certificate } from "node:crypto";
import { damaged } from "../../../shared/encoding/armour.js";
import { pickCertificates } from "../../../shared/encoding/chain.js";
import { type Kind, readContents } from "../../../shared/encoding/contents.js";
import { orUndefined } from "../../../shared/failure.js";
import { certificateFields } from "../../pki/fields.js";
import { Hierarchy } from "../../pki/hierarchy.js";
import { type Review, reviewTrust } from "../../pki/review.js";
import type { Trust } from "../../pki/trust.js";
import type { Settings } from "../schema.js";
import type { Loading } from "./loading.js";

export type TrustSettings = Pick<Settings["tls"], "clientCa" | "crl" | "passphraseFile">;

/** What was seen of one file in this load. Its reader fills this in as far as it gets. */
export interface TrustFile {
  readonly field: "clientCa" | "crl";
  readonly path: string;
  /** Empty if it cannot be read. */
  sha256: string;
  readonly kinds: Set<Kind>;
}

export interface ReviewedTrust {
  trust: Trust;
  review: Review;
}

const KIND_BY_FIELD: Record<TrustFile["field"], Kind> = { clientCa: "certificate", crl: "CRL" };

/** One hash for the files' hashes, in which a file that cannot be read is empty. `status` compares it. */
export const trustSha256 = (hashes: string[]): string => hash("sha256", hashes.join());

function readAuthorities(file: TrustFile, passphraseFile: string | undefined, loading: Loading): X509Certificate[] {
  const { sources, keyring, at } = loading;
  const bytes = sources.read(file.path);
  file.sha256 = hash("sha256", bytes);
  const passphrase = passphraseFile && orUndefined(() => keyring.password(at(passphraseFile)));
  const items = sources.derive(["CAs", file.sha256, passphrase ?? ""], () =>
    readContents(bytes, file.path, passphrase),
  );
  const authorities = pickCertificates(items, file.path);
  try {
    for (const ca of authorities) certificateFields(ca);
  } catch {
    throw damaged(file.path, "certificate");
  }
  for (const { kind } of items) file.kinds.add(kind);
  return authorities;
}

async function loadHierarchy(
  files: TrustFile[],
  passphraseFile: string | undefined,
  loading: Loading,
): Promise<Hierarchy> {
  const { findings, sources, now } = loading;
  const authorities: X509Certificate[] = [];
  let lacksFile = false;
  for (const file of files) {
    const found = await sources.orLastGood(["CAs", file.path], () =>
      findings.tryAt(["tls", "clientCa"], () => readAuthorities(file, passphraseFile, loading)),
    );
    if (found) authorities.push(...found);
    else lacksFile = true;
  }
  return new Hierarchy(authorities, lacksFile, now);
}

/** The CRL code is loaded only for a configuration that has `tls.crl`. If it fails to load, nobody is trusted. */
async function buildTrust(
  hierarchy: Hierarchy,
  crlFiles: TrustFile[] | undefined,
  loading: Loading,
): Promise<ReviewedTrust> {
  const code = crlFiles && (await loading.findings.tryAt(["tls", "crl"], () => import("./crls.js")));
  if (code) return code.loadTrustWithCrls(hierarchy, crlFiles, loading);
  const usable = crlFiles ? new Hierarchy([], true, loading.now) : hierarchy;
  const trust = { hierarchy: usable, crls: undefined, crlChecker: undefined, narrowedBy: [] };
  return { trust, review: reviewTrust(trust, loading.now) };
}

function warnOfUnusedContent(files: TrustFile[], { findings }: Loading): void {
  const hint = "Only the certificates in tls.clientCa and the CRLs in tls.crl count. One file may stand in both.";
  for (const { field, path, kinds } of files) {
    const used = files.filter((file) => file.path === path).map((file) => KIND_BY_FIELD[file.field]);
    for (const kind of kinds) {
      if (used.includes(kind)) continue;
      findings.warn(["tls", field], `${path} also holds a ${kind}, which is not used here`, hint);
    }
  }
}

export async function loadTrust(
  settings: TrustSettings,
  loading: Loading,
): Promise<ReviewedTrust & { sha256: string }> {
  const { findings, at } = loading;
  const toFiles = (field: TrustFile["field"], names: string[]): TrustFile[] =>
    names.map((name) => ({ field, path: at(name), sha256: "", kinds: new Set() }));
  const caFiles = toFiles("clientCa", settings.clientCa);
  const crlFiles = settings.crl && toFiles("crl", settings.crl);

  const hierarchy = await loadHierarchy(caFiles, settings.passphraseFile, loading);
  const { trust, review } = await buildTrust(hierarchy, crlFiles, loading);
  for (const { field, cause, hint } of review.problems) findings.problem(["tls", field], cause, hint);
  for (const { field, cause, hint } of review.warnings) findings.warn(["tls", field], cause, hint);
  const files = [...caFiles, ...(crlFiles ?? [])];
  warnOfUnusedContent(files, loading);
  return { trust, review, sha256: trustSha256(files.map(({ sha256 }) => sha256)) };
}
