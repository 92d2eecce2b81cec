/** The bot's certificate, its key, and the CA that vouches for the signer. */
import type { X509Certificate } from "node:crypto";
import { existsSync, readFileSync, statSync } from "node:fs";
import { createSecureContext, type SecureContext } from "node:tls";
import { isUint8Array } from "node:util/types";
import { firstToExpire, notAfter, notBefore, parseCertificates, toBundle } from "../shared/encoding/chain.js";
import { parseTlsKey } from "../shared/encoding/private-key.js";
import { tlsIdentity } from "../shared/encoding/tls-identity.js";
import { Failure } from "../shared/failure.js";
import { quote, SignerError, systemCode } from "./error.js";
import { invalidOption } from "./options.js";

/** Give a certificate and its key, or one PKCS#12 bundle, and the CA. Files are read again when they change. */
export interface CredentialOptions {
  certFile?: string | undefined;
  keyFile?: string | undefined;
  pfxFile?: string | undefined;
  caFile?: string | undefined;
  /** The content of such a file. */
  cert?: string | Uint8Array | undefined;
  key?: string | Uint8Array | undefined;
  ca?: string | Uint8Array | undefined;
  /** PKCS#12 bytes. */
  pfx?: Uint8Array | undefined;
  /** Opens the PKCS#12 bundle or an encrypted key. */
  passphrase?: string | undefined;
}

export interface Credentials {
  context: SecureContext;
  certificate: X509Certificate;
  /** The certificate, and then each issuer that came with it. */
  chain: X509Certificate[];
  /** The end and the whole lifetime of the first of those to expire, in milliseconds. */
  expiresAt: number;
  lifetime: number;
}

interface Part {
  /** For messages: a path, or the option's name. */
  name: string;
  bytes: Buffer;
}

const PARTS = ["cert", "key", "pfx", "ca"] as const;
const CLIENT_AUTH = "1.3.6.1.5.5.7.3.2";
const MAX_FILE_BYTES = 8 * 1024 * 1024;

export const CREDENTIAL_OPTIONS: string[] = [
  "certFile",
  "cert",
  "keyFile",
  "key",
  "pfxFile",
  "pfx",
  "caFile",
  "ca",
  "passphrase",
];

function unusable(problem: string, hint: string): SignerError {
  return new SignerError("invalid_credentials", problem, hint);
}

function readPart(options: CredentialOptions, part: (typeof PARTS)[number]): Part | undefined {
  const path = options[`${part}File`];
  const content = options[part];
  if (path === undefined) {
    if (content === undefined) return undefined;
    if (typeof content === "string" || isUint8Array(content)) {
      return { name: `The ${part} option`, bytes: Buffer.from(content) };
    }
    throw invalidOption(`${part} is neither text nor bytes`, `Pass the content, or a path as ${part}File.`);
  }
  if (content !== undefined) throw invalidOption(`Both ${part} and ${part}File are given`, "Keep one.");
  return { name: quote(`${path}`), bytes: readFile(path, part) };
}

/** Whether a text that should be a path is a file's content. The path of a file that exists never is. */
export function looksLikeContent(text: string): boolean {
  const isPemOrLines = /-----BEGIN|\n/.test(text);
  const isLongBase64 = /[\w+/]{150}/.test(text);
  const isBase64JoinedBySpaces = /^([A-Za-z0-9+/]{60,} +){2}/.test(text);
  return (isPemOrLines || isLongBase64 || isBase64JoinedBySpaces) && !existsSync(text);
}

export function readFile(path: string, part = "the passphrase"): Buffer {
  // Such a value may be the key itself, so no message repeats it.
  if (looksLikeContent(path)) {
    throw invalidOption(`The path given for ${part} looks like a file's content`, "Give the file's path.");
  }
  let fault = "it is not a regular file of up to 8 MiB";
  try {
    const stats = statSync(path);
    if (stats.isFile() && stats.size <= MAX_FILE_BYTES) return readFileSync(path);
  } catch (error) {
    fault = systemCode(error);
  }
  throw unusable(`Cannot read ${quote(`${path}`)} (${fault})`, "Check the path, and that this user may read the file.");
}

function parseCredentials(cert: Part, key: Part, ca: Part, passphrase: string | undefined): Credentials {
  const authorities = parseCertificates(ca.bytes, ca.name, passphrase);
  const certificates = parseCertificates(cert.bytes, cert.name, passphrase);
  const privateKey = parseTlsKey(key.bytes, key.name, passphrase);
  const { chain, pem } = tlsIdentity(certificates, privateKey, { cert: cert.name, key: key.name });
  // With a partial chain allowed, an intermediate alone can be the CA.
  const context = createSecureContext({ ...pem, ca: toBundle(authorities), allowPartialTrustChain: true });
  const first = firstToExpire(chain) ?? chain[0];
  const expiresAt = notAfter(first);
  return { context, certificate: chain[0], chain, expiresAt, lifetime: expiresAt - notBefore(first) };
}

export function loadCredentials(options: CredentialOptions): Credentials {
  const [cert, key, pfx, ca] = PARTS.map((part) => readPart(options, part));
  if (!ca) throw invalidOption("No CA is given for the signer's certificate", "Set caFile or ca.");
  try {
    if (cert && key && !pfx) return parseCredentials(cert, key, ca, options.passphrase);
    if (pfx && !cert && !key) return parseCredentials(pfx, pfx, ca, options.passphrase);
  } catch (error) {
    throw error instanceof Failure ? unusable(error.message, error.hint) : error;
  }
  throw invalidOption("The bot needs one identity", "Set certFile and keyFile (or cert and key), or else pfxFile.");
}

function fileStamp(path: string): string {
  try {
    const { ino, size, ctimeMs } = statSync(path);
    return `${ino}:${size}:${ctimeMs}`;
  } catch {
    return "";
  }
}

/** Changes when any of the files does, through symlinks too. */
export function credentialsStamp(options: CredentialOptions): string {
  const paths = PARTS.map((part) => options[`${part}File`]).filter((path) => path !== undefined);
  return paths.map(fileStamp).join();
}

/** What is wrong with a certificate's dates or usage, if anything. */
export function findCertificateFlaw({ validFrom, validTo, keyUsage }: X509Certificate): SignerError | undefined {
  if (Date.parse(validTo) < Date.now()) {
    return unusable(`The bot's certificate expired on ${validTo}`, "Have it renewed: `line-signer client renew`.");
  }
  if (Date.parse(validFrom) > Date.now()) {
    return unusable(`The bot's certificate is not valid before ${validFrom}`, "Check this host's and the CA's clocks.");
  }
  if (keyUsage && !keyUsage.includes(CLIENT_AUTH)) {
    const hint = "Have it issued again with extendedKeyUsage=clientAuth.";
    return unusable("The bot's certificate lacks the clientAuth usage", hint);
  }
  return undefined;
}
