/** Loads `tls.clientCa` and `tls.crl`. A file that is missing never makes the trust wider. */
import { hash, type X509Certificate } from "node:crypto";
import { damaged } from "../../../shared/encoding/armour.js";
import { certificatesIn } from "../../../shared/encoding/chain.js";
import { contentsOf, type Item, type Kind, ofKind } from "../../../shared/encoding/contents.js";
import { orUndefined } from "../../../shared/failure.js";
import { type Crl, MAX_CRL_BYTES, parseCrl } from "../../pki/crl.js";
import { fieldsOf } from "../../pki/fields.js";
import { Hierarchy } from "../../pki/hierarchy.js";
import { type Review, reviewTrust } from "../../pki/review.js";
import type { Trust } from "../../pki/trust.js";
import type { Settings } from "../schema.js";
import type { Loading } from "./loading.js";

export type TrustSettings = Pick<Settings["tls"], "clientCa" | "crl" | "passphraseFile">;

export interface LoadedTrust {
  trust: Trust;
  review: Review;
  /** See `trustSha256`. */
  sha256: string;
}

interface CrlFile {
  crls: Crl[];
  /** False if some of what the file should hold has never been read. */
  isWhole: boolean;
}

/** One hash for the files' hashes, in which a file that cannot be read is empty. `status` compares it. */
export const trustSha256 = (hashes: string[]): string => hash("sha256", hashes.join());

/** The kinds that a file has besides the wanted one. */
function strayKinds(items: Item[], wanted: Kind): Kind[] {
  return [...new Set(items.map(({ kind }) => kind))].filter((kind) => kind !== wanted);
}

class TrustLoader {
  readonly hashes: string[] = [];
  /** What a file holds besides the kind that its field is for. */
  readonly strays: { field: string; file: string; kind: Kind }[] = [];
  readonly #loading: Loading;
  readonly #passphraseFile: string | undefined;

  constructor(loading: Loading, passphraseFile: string | undefined) {
    this.#loading = loading;
    this.#passphraseFile = passphraseFile;
  }

  authorities(file: string): Promise<X509Certificate[] | undefined> {
    const { findings, sources, keyring, at } = this.#loading;
    const load = (): X509Certificate[] => {
      const { bytes, sha256 } = this.#read(file);
      const passphraseFile = this.#passphraseFile;
      const passphrase = passphraseFile && orUndefined(() => keyring.password(at(passphraseFile)));
      const items = sources.derive(["CAs", sha256, passphrase ?? ""], () => contentsOf(bytes, file, passphrase));
      const authorities = certificatesIn(items, file);
      if (!orUndefined(() => authorities.map(fieldsOf))) throw damaged(file, "certificate");
      this.#noteStrays("clientCa", file, strayKinds(items, "certificate"));
      return authorities;
    };
    return sources.orLastGood(["CAs", file], () => findings.tryAt(["tls", "clientCa"], load));
  }

  /** Of a damaged file, the CRLs that are whole count, beside those that the file had before. */
  crls(file: string): Promise<CrlFile | undefined> {
    const { findings, sources } = this.#loading;
    return sources.orLastGood<CrlFile>(["CRLs", file], async (last) => {
      const read = await findings.tryAt(["tls", "crl"], () => this.#read(file, MAX_CRL_BYTES));
      if (!read) return undefined;
      const whole = await findings.tryAt(["tls", "crl"], () => this.#parseCrls(read.bytes, read.sha256, file));
      if (whole) return { crls: whole, isWhole: true };

      const crls = [...(last?.crls ?? [])];
      for (const [block] of read.bytes.toString("latin1").matchAll(/-----BEGIN X509 CRL-----[^-]+-----END[^-]+-+/g)) {
        const bytes = Buffer.from(block, "latin1");
        const found = await this.#parseCrls(bytes, hash("sha256", bytes), file).catch(() => []);
        crls.push(...found.filter((crl) => !crls.some(({ sha256 }) => sha256 === crl.sha256)));
      }
      return { crls, isWhole: last?.isWhole ?? false };
    });
  }

  async #parseCrls(bytes: Buffer, sha256: string, file: string): Promise<Crl[]> {
    const { crls, strays } = await this.#loading.sources.derive(["CRLs", sha256], async () => {
      const items = contentsOf(bytes, file);
      const crls: Crl[] = [];
      for (const der of ofKind(items, "CRL", file)) crls.push(await parseCrl(der, file));
      return { crls, strays: strayKinds(items, "CRL") };
    });
    this.#noteStrays("crl", file, strays);
    return crls;
  }

  #read(file: string, limit?: number): { bytes: Buffer; sha256: string } {
    const index = this.hashes.push("") - 1;
    const bytes = this.#loading.sources.read(file, limit);
    const sha256 = hash("sha256", bytes);
    this.hashes[index] = sha256;
    return { bytes, sha256 };
  }

  #noteStrays(field: "clientCa" | "crl", file: string, kinds: Kind[]): void {
    for (const kind of kinds) this.strays.push({ field, file, kind });
  }
}

export async function loadTrust(settings: TrustSettings, loading: Loading): Promise<LoadedTrust> {
  const { findings, at, now } = loading;
  const loader = new TrustLoader(loading, settings.passphraseFile);
  const caFiles = settings.clientCa.map(at);
  const crlFiles = settings.crl?.map(at) ?? [];
  const lists: (X509Certificate[] | undefined)[] = [];
  for (const file of caFiles) lists.push(await loader.authorities(file));
  const crlLists: (CrlFile | undefined)[] = [];
  for (const file of crlFiles) crlLists.push(await loader.crls(file));

  const hierarchy = new Hierarchy(lists.flatMap((list) => list ?? []));
  const isBroken = (ca: X509Certificate): boolean =>
    !hierarchy.isRoot(ca) && (!ca.ca || hierarchy.pathsFrom(ca, [], now).length === 0);
  const missingCrlFiles = crlLists.filter((list) => !list?.isWhole).length;
  const trust: Trust = {
    hierarchy,
    crls: settings.crl && crlLists.flatMap((list) => list?.crls ?? []),
    lacksAuthority: lists.includes(undefined) || hierarchy.authorities.some(isBroken),
    lacksCrl: missingCrlFiles > 0,
    narrowedBy: [],
  };
  let review = reviewTrust(trust, now);
  for (const { field, cause, hint } of review.problems) findings.problem(["tls", field], cause, hint);
  for (const { field, cause, hint } of review.warnings) findings.warn(["tls", field], cause, hint);
  for (const { field, file, kind } of loader.strays) {
    const isUsed = kind === "CRL" ? crlFiles.includes(file) : kind === "certificate" && caFiles.includes(file);
    const hint = "Only the certificates in tls.clientCa and the CRLs in tls.crl count. One file may stand in both.";
    if (!isUsed) findings.warn(["tls", field], `${file} also holds a ${kind}, which is not used here`, hint);
  }

  if (missingCrlFiles > review.crlGaps && review.admitsAnyone) {
    const cause = "a CRL did not load, and nothing shows which CA it is for, so no CA admits anyone";
    findings.problem(["tls", "crl"], cause, "Restore the file, or take it out of tls.crl.");
    trust.crls = [];
    review = reviewTrust(trust, now);
  }
  return { trust, review, sha256: trustSha256(loader.hashes) };
}
