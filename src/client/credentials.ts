/** The bot's certificate, its key, and the CA that vouches for the signer. */
import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { Socket } from "node:net";
import { createSecureContext, type SecureContext, type SecureContextOptions, TLSSocket } from "node:tls";
import { isUint8Array } from "node:util/types";
import { quote, SignerError, systemCode } from "./error.js";
import { invalidOption } from "./options.js";

/** Give a certificate and its key, or one PKCS#12 bundle, and the CA. Files are read again when they change. */
export interface CredentialOptions {
  certFile?: string | undefined;
  keyFile?: string | undefined;
  pfxFile?: string | undefined;
  caFile?: string | undefined;
  /** PEM text. */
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
}

interface Part {
  /** For messages: a path, or the option's name. */
  name: string;
  bytes: Buffer;
}

const PARTS = ["cert", "key", "pfx", "ca"] as const;
const CLIENT_AUTH = "1.3.6.1.5.5.7.3.2";
const MAX_FILE_BYTES = 8 * 1024 * 1024;

export const CREDENTIAL_OPTIONS: string[] = [...PARTS.flatMap((part) => [`${part}File`, part]), "passphrase"];

function unusable(problem: string, hint: string): SignerError {
  return new SignerError("invalid_credentials", problem, hint);
}

function readPart(options: CredentialOptions, part: (typeof PARTS)[number]): Part | undefined {
  const [path, content] = [options[`${part}File`], options[part]];
  if (path === undefined) {
    if (content === undefined) return undefined;
    if (typeof content === "string" || isUint8Array(content)) {
      return { name: `The ${part} option`, bytes: Buffer.from(content) };
    }
    throw invalidOption(`${part} is neither text nor bytes`, `Pass the content, or a path as ${part}File.`);
  }
  if (content !== undefined) throw invalidOption(`Both ${part} and ${part}File are given`, "Keep one.");
  // Such a value may be the key itself, so no message repeats it.
  if (/-----BEGIN|\n|[\w+/]{150}/.test(path) && stampOf(path) === "") {
    throw invalidOption(`The path given for ${part} looks like a file's content`, "Give the file's path.");
  }
  let fault = "it is not a regular file of up to 8 MiB";
  try {
    const stats = statSync(path);
    if (stats.isFile() && stats.size <= MAX_FILE_BYTES) return { name: quote(`${path}`), bytes: readFileSync(path) };
  } catch (error) {
    fault = systemCode(error);
  }
  throw unusable(`Cannot read ${quote(`${path}`)} (${fault})`, "Check the path, and that this user may read the file.");
}

/** PEM is ASCII, so dropping all else undoes what Windows adds: a byte-order mark, CRs and UTF-16's zeros. */
function pemOf(part: Part): string {
  return part.bytes.toString("latin1").replace(/[^\n -~]/g, "");
}

function firstCertificate(part: Part, hint: string): X509Certificate {
  try {
    return new X509Certificate(pemOf(part));
  } catch {
    throw unusable(`${part.name} holds no PEM certificate`, hint);
  }
}

function pemIdentity(cert: Part, key: Part, passphrase: string | undefined): SecureContextOptions {
  const certificate = firstCertificate(cert, "Give the bot's certificate, such as client.crt.");
  let matches: boolean;
  try {
    matches = certificate.checkPrivateKey(createPrivateKey({ key: pemOf(key), passphrase: passphrase ?? "" }));
  } catch {
    throw pemOf(key).includes("ENCRYPTED")
      ? unusable(`${key.name} is encrypted, and the passphrase is missing or wrong`, "Give its passphrase.")
      : unusable(`${key.name} holds no PEM private key`, "Give the bot's key, such as client.key.");
  }
  if (!matches) throw unusable(`${key.name} is not the key of ${cert.name}`, "Use the pair that was issued together.");
  return { cert: pemOf(cert), key: pemOf(key) };
}

function explainBundle(bundle: Part, error: unknown): SignerError {
  const reason = `${systemCode(error)} ${(error as Error).message}`;
  if (/unsupported/i.test(reason)) {
    return unusable(
      `${bundle.name} is encrypted with a legacy cipher, such as RC2, that Node cannot read`,
      "Export it again with AES-256, or convert it to PEM: openssl pkcs12 -legacy -in FILE -out client.pem",
    );
  }
  return /mac verify/i.test(reason)
    ? unusable(`The passphrase of ${bundle.name} is missing or wrong`, "Give the one it was exported with.")
    : unusable(`${bundle.name} is not a PKCS#12 bundle with a certificate and its key`, "Export it again.");
}

/** Node shows the certificate inside a PKCS#12 bundle only through a socket. This one never connects. */
function certificateIn(secureContext: SecureContext): X509Certificate {
  const socket = new TLSSocket(new Socket(), { secureContext });
  const { raw } = socket.getCertificate() as { raw: Buffer };
  socket.destroy();
  return new X509Certificate(raw);
}

export function loadCredentials(options: CredentialOptions): Credentials {
  const [cert, key, pfx, ca] = PARTS.map((part) => readPart(options, part));
  const { passphrase } = options;
  if (!ca) throw invalidOption("No CA is given for the signer's certificate", "Set caFile or ca.");
  firstCertificate(ca, "Give the CA that issued the signer's certificate, such as ca.crt.");
  let identity: SecureContextOptions;
  if (cert && key && !pfx) identity = pemIdentity(cert, key, passphrase);
  else if (pfx && !cert && !key) identity = { pfx: pfx.bytes };
  else
    throw invalidOption("The bot needs one identity", "Set certFile and keyFile (or cert and key), or else pfxFile.");
  try {
    // With a partial chain allowed, an intermediate alone can be the CA.
    const context = createSecureContext({ ...identity, passphrase, ca: pemOf(ca), allowPartialTrustChain: true });
    return { context, certificate: certificateIn(context) };
  } catch (error) {
    if (pfx) throw explainBundle(pfx, error);
    throw unusable(`TLS cannot use ${cert?.name} (${systemCode(error)})`, "Have the certificate issued again.");
  }
}

function stampOf(path: string): string {
  try {
    const { ino, size, ctimeMs } = statSync(path);
    return `${ino}:${size}:${ctimeMs}`;
  } catch {
    return "";
  }
}

/** Changes when any of the files does, through symlinks too. */
export function credentialsStamp(options: CredentialOptions): string {
  return PARTS.flatMap((part) => options[`${part}File`] ?? [])
    .map(stampOf)
    .join();
}

/** What is wrong with a certificate on its face, if anything. */
export function flawOf({ validFrom, validTo, keyUsage }: X509Certificate): SignerError | undefined {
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
