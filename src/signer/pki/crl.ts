/** Reads one CRL (RFC 5280, section 5). crl-series.ts decides what it means for a certificate. */
import { hash, type X509Certificate } from "node:crypto";
import { damaged } from "../../shared/encoding/armour.js";
import { contextTag, Element, TAG } from "../../shared/encoding/der.js";
import { type CrlEntries, readEntries } from "./crl-entries.js";
import { type Extension, extensionValue, type Name, readExtensions, readName, readPointNames } from "./fields.js";
import { isSignedBy, signatureDigest } from "./signature.js";

/** Which of its issuer's certificates a CRL covers. */
export interface Scope {
  id: string;
  /** It covers those that name one of these distribution points. With none, it covers all. */
  points: string[];
  only: "clients" | "authorities" | undefined;
}

export interface Crl {
  sha256: string;
  issuer: Name;
  /** Of the key that signed it, in hex, if it says so. */
  keyId: string | undefined;
  thisUpdate: number;
  nextUpdate: number;
  number: bigint | undefined;
  /** For a delta CRL, the lowest number of a base CRL that it completes. */
  baseNumber: bigint | undefined;
  /** It says that its CA publishes delta CRLs. */
  announcesDeltas: boolean;
  /** Windows publishes a CRL for each key of a CA, and each lists only what that key signed. */
  isForOneKey: boolean;
  scope: Scope;
  /** Its kind in words, if that is not supported. It then revokes what it lists, but vouches for no certificate. */
  unsupported: string | undefined;
  entries: CrlEntries;
  isSignedBy(authority: X509Certificate): boolean;
}

/** For a file of CRLs. It has room for over two million entries. */
export const MAX_CRL_BYTES: number = 128 * 1024 * 1024;

const EXTENSION = {
  number: "2.5.29.20",
  deltaIndicator: "2.5.29.27",
  issuingPoint: "2.5.29.28",
  authorityKey: "2.5.29.35",
  issuerAlternativeName: "2.5.29.18",
  freshest: "2.5.29.46",
  windowsCaVersion: "1.3.6.1.4.1.311.21.1",
};
/** The tags of the fields of an issuing distribution point. */
const POINT_FLAG = { clients: 0x81, authorities: 0x82, someReasons: 0x83, indirect: 0x84, attributes: 0x85 };
const KEY_IDENTIFIER = 0x80;
const MAX_CACHED_SIGNERS = 1000;

const hasFlag = (point: Element | undefined, flag: number): boolean => Boolean(point?.find(flag)?.content[0]);

function readScope(point: Element | undefined, issuer: Element): Scope {
  const points = point ? readPointNames(point, issuer).sort() : [];
  const only = (["clients", "authorities"] as const).find((kind) => hasFlag(point, POINT_FLAG[kind]));
  return { id: JSON.stringify([points, only]), points, only };
}

function unsupportedKind(point: Element | undefined, extensions: Map<string, Extension>): string | undefined {
  if (hasFlag(point, POINT_FLAG.indirect)) return "an indirect CRL";
  if (point?.find(POINT_FLAG.someReasons)) return "a CRL for only some reasons";
  if (hasFlag(point, POINT_FLAG.attributes)) return "a CRL for attribute certificates";
  for (const [id, { isCritical }] of extensions) {
    if (isCritical && !Object.values(EXTENSION).includes(id)) return `a CRL with the unknown critical extension ${id}`;
  }
  return undefined;
}

/** Checking a signature reads the whole CRL, so each answer is kept. */
function cachedSignatureCheck(crl: Element): Crl["isSignedBy"] {
  const answers = new Map<string, boolean>();
  return (authority) => {
    const answer = answers.get(authority.fingerprint256) ?? isSignedBy(crl, authority.publicKey);
    if (answers.size < MAX_CACHED_SIGNERS) answers.set(authority.fingerprint256, answer);
    return answer;
  };
}

async function readCrl(crl: Element): Promise<Crl> {
  const fields = crl.at(0).children();
  const hasVersion = fields[0]?.tag === TAG.integer;
  const [_algorithm, issuer, thisUpdate, ...rest] = hasVersion ? fields.slice(1) : fields;
  // Each of the last three fields is optional.
  const nextUpdate = rest[0]?.isTime ? rest.shift() : undefined;
  const list = rest[0]?.tag === TAG.sequence ? rest.shift() : undefined;
  const extensionList = rest[0]?.tag === contextTag(0) ? rest.shift() : undefined;
  if (!issuer || !thisUpdate || rest.length > 0) throw new RangeError();

  const extensions = readExtensions(extensionList?.at(0));
  const point = extensionValue(extensions, EXTENSION.issuingPoint);
  const entries = await readEntries(list);
  let unsupported = unsupportedKind(point, extensions);
  if (entries.hasUnknownExtension) unsupported ??= "a CRL with an unknown critical extension in an entry";
  if (signatureDigest(crl) === undefined) unsupported ??= `a CRL signed with the algorithm ${crl.at(1, 0).oid()}`;
  return {
    sha256: hash("sha256", crl.encoded),
    issuer: readName(issuer),
    keyId: extensionValue(extensions, EXTENSION.authorityKey)?.find(KEY_IDENTIFIER)?.content.toString("hex"),
    thisUpdate: thisUpdate.time(),
    nextUpdate: nextUpdate?.time() ?? Infinity,
    number: extensionValue(extensions, EXTENSION.number)?.integer(),
    baseNumber: extensionValue(extensions, EXTENSION.deltaIndicator)?.integer(),
    announcesDeltas: extensions.has(EXTENSION.freshest),
    isForOneKey: extensions.has(EXTENSION.windowsCaVersion),
    scope: readScope(point, issuer),
    unsupported,
    entries,
    isSignedBy: cachedSignatureCheck(crl),
  };
}

export async function parseCrl(der: Buffer, name: string): Promise<Crl> {
  try {
    return await readCrl(new Element(der));
  } catch {
    throw damaged(name, "CRL");
  }
}
