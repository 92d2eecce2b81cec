/** The built-in certificate authority: ECDSA P-256, one level deep. */
import {
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  subtle,
  X509Certificate,
} from "node:crypto";
import { isCurrent, notAfter } from "../../shared/encoding/chain.js";
import { ofKind, readContents } from "../../shared/encoding/contents.js";
import { Element } from "../../shared/encoding/der.js";
import { Failure, orUndefined } from "../../shared/failure.js";
import { BUILT_IN_ORGANISATION, SERVER_AUTH } from "../../signer/pki/certificates.js";
import { isSignedBy } from "../../signer/pki/signature.js";
import * as x509 from "./x509.js";

export interface Authority {
  certificate: X509Certificate;
  key: KeyObject;
}

export interface Subject {
  usage: "server" | "client";
  /** Shown to people. It goes in the OU, where it cannot be taken for another client's CN identity. */
  title: string;
  commonName?: string | undefined;
  /** The first hex digits of the serial number. */
  serialPrefix?: string | undefined;
  names: { type: "dns" | "ip" | "url"; value: string }[];
}

interface CertificateFields {
  subject: x509.Name;
  issuer: x509.Name;
  notBefore: Date;
  notAfter: Date;
  extensions: x509.Extension[];
}

/** A prefix from a revocation begins with 4, so none can match this one. */
const DEFAULT_SERIAL_PREFIX = "5";
const CLIENT_AUTH = "1.3.6.1.5.5.7.3.2";
const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const CA_LIFETIME_MS = 3650 * 86_400_000;
/** Clocks inside an air gap drift. */
const BACKDATE_MS = 3_600_000;

export function generateTlsKey(): { privateKey: KeyObject; publicKey: KeyObject } {
  return generateKeyPairSync("ec", { namedCurve: "P-256" });
}

const toX509Key = (key: KeyObject): x509.PublicKey =>
  new x509.PublicKey(new Uint8Array(key.export({ format: "der", type: "spki" })));

/** As objects, so that no character of a value is read as name syntax. */
const toX509Name = (...parts: [type: string, value: string][]): x509.Name =>
  new x509.Name(parts.map(([type, value]) => ({ [type]: [{ utf8String: value }] })));

async function sign(
  signingKey: KeyObject,
  publicKey: KeyObject,
  fields: CertificateFields,
  serialPrefix = DEFAULT_SERIAL_PREFIX,
): Promise<X509Certificate> {
  const der = signingKey.export({ format: "der", type: "pkcs8" });
  const certificate = await x509.X509CertificateGenerator.create({
    ...fields,
    serialNumber: serialPrefix + randomBytes(16).toString("hex").slice(serialPrefix.length),
    publicKey: toX509Key(publicKey),
    signingKey: await subtle.importKey("pkcs8", der, ALGORITHM, false, ["sign"]),
    signingAlgorithm: ALGORITHM,
    extensions: [
      ...fields.extensions,
      await x509.SubjectKeyIdentifierExtension.create(toX509Key(publicKey)),
      await x509.AuthorityKeyIdentifierExtension.create(toX509Key(createPublicKey(signingKey))),
    ],
  });
  return new X509Certificate(Buffer.from(certificate.rawData));
}

/** `limits` are extensions that narrow what the CA may certify. */
export async function createAuthority(
  now: number,
  title = "line-signer CA",
  limits: x509.Extension[] = [],
): Promise<Authority> {
  const { privateKey, publicKey } = generateTlsKey();
  const name = toX509Name(["O", BUILT_IN_ORGANISATION], ["CN", `${title} ${randomBytes(4).toString("hex")}`]);
  const certificate = await sign(privateKey, publicKey, {
    subject: name,
    issuer: name,
    notBefore: new Date(now - BACKDATE_MS),
    notAfter: new Date(now + CA_LIFETIME_MS),
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
      ...limits,
    ],
  });
  return { certificate, key: privateKey };
}

/** Certifies `publicKey` for `lifetime` seconds, or until the CA expires if that is sooner. */
export function issue(
  ca: Authority,
  subject: Subject,
  publicKey: KeyObject,
  lifetime: number,
  now: number,
): Promise<X509Certificate> {
  if (ca.key.asymmetricKeyDetails?.namedCurve !== "prime256v1") {
    throw new Failure("the CA's key is not an ECDSA P-256 key", "Issue with your own PKI, and remove tls.caKey.");
  }
  if (!isCurrent(ca.certificate, now)) {
    throw new Failure(
      "the CA's certificate is not valid now",
      "Check this host's clock, or run `line-signer ca rotate`.",
    );
  }
  const commonName: [string, string][] = subject.commonName ? [["CN", subject.commonName]] : [];
  const fields = {
    subject: toX509Name(["O", BUILT_IN_ORGANISATION], ["OU", subject.title], ...commonName),
    issuer: new x509.X509Certificate(new Uint8Array(ca.certificate.raw)).subjectName,
    notBefore: new Date(now - BACKDATE_MS),
    notAfter: new Date(Math.min(now + lifetime * 1000, notAfter(ca.certificate))),
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([subject.usage === "server" ? SERVER_AUTH : CLIENT_AUTH]),
      ...(subject.names.length > 0 ? [new x509.SubjectAlternativeNameExtension(subject.names)] : []),
    ],
  };
  return sign(ca.key, publicKey, fields, subject.serialPrefix);
}

/** Through a JWK, each key has one encoding: a revoked key cannot come back as a compressed point. */
function canonicalKey(key: KeyObject, name: string): KeyObject {
  try {
    return createPublicKey({ key: key.export({ format: "jwk" }), format: "jwk" });
  } catch {
    const kind = key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType?.toUpperCase();
    throw new Failure(
      `${name} is for a kind of key that the built-in CA does not certify (${kind})`,
      "Make a new key and request: openssl req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes " +
        "-subj /CN=bot -keyout client.key -out client.csr",
    );
  }
}

/** The public key of a certificate request whose signature holds. Nothing else in the request is read. */
export function requestedKey(bytes: Buffer, name: string): KeyObject {
  const [der, other] = ofKind(readContents(bytes, name), "certificate request", name);
  if (other) throw new Failure(`${name} holds several certificate requests`, "Keep one request in each file.");
  const request = new Element(der);
  const given = orUndefined(() => createPublicKey({ key: request.at(0, 2).encoded, format: "der", type: "spki" }));
  const key = given && canonicalKey(given, name);
  if (!key || !isSignedBy(request, key)) {
    throw new Failure(
      `${name} is not a whole, correctly signed certificate request`,
      "Make it again on the bot's host, with SHA-256.",
    );
  }
  if (key.asymmetricKeyType === "rsa" && (key.asymmetricKeyDetails?.modulusLength ?? 0) < 2048) {
    throw new Failure(`${name} is for an RSA key under 2048 bits`, "Make the request with a P-256 or RSA-2048 key.");
  }
  return key;
}
