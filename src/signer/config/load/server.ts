/** Loads the signer's own certificate and key, which count only as a pair. */
import type { X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import {
  chainOf,
  notAfter,
  notBefore,
  parseCertificates,
  sentChain,
  subjectOf,
} from "../../../shared/encoding/chain.js";
import { privateKeyPem } from "../../../shared/encoding/private-key.js";
import { errorCode, Failure } from "../../../shared/failure.js";
import { SERVER_AUTH } from "../../pki/certificates.js";
import type { Settings } from "../schema.js";
import { RENEWAL } from "./expiries.js";
import type { Loading } from "./loading.js";

export interface ServerIdentity {
  /** The certificate, and then each issuer that its file holds. */
  chain: [X509Certificate, ...X509Certificate[]];
  /** PEM, for TLS. */
  cert: string;
  key: string;
}

/** Why bots would refuse this chain now, if they would. */
export function chainFailure(chain: X509Certificate[], name: string, now: number): Failure | undefined {
  for (const [index, certificate] of chain.entries()) {
    const what = index === 0 ? name : `the CA "${subjectOf(certificate)}" above ${name}`;
    if (now >= notAfter(certificate)) {
      return new Failure(`${what} expired on ${certificate.validTo}`, RENEWAL.server.hint);
    }
    if (now < notBefore(certificate)) {
      return new Failure(`${what} is not valid before ${certificate.validFrom}`, "Check this host's clock.");
    }
  }
  const usages = chain[0]?.keyUsage;
  if (!usages || usages.includes(SERVER_AUTH)) return undefined;
  return new Failure(`${name} lacks the serverAuth usage`, "Have it issued with extendedKeyUsage = serverAuth.");
}

async function loadPair(settings: Settings["tls"], loading: Loading): Promise<ServerIdentity | undefined> {
  const { findings, sources, keyring, at, now } = loading;
  const certFile = at(settings.cert);
  const keyFile = at(settings.key);
  const passphraseFile = settings.passphraseFile && at(settings.passphraseFile);
  const passphrase =
    passphraseFile && (await findings.tryAt(["tls", "passphraseFile"], () => keyring.password(passphraseFile)));
  if (passphraseFile && !passphrase) return undefined;

  const certificates = await findings.tryAt(["tls", "cert"], () => {
    const bytes = sources.read(certFile);
    return sources.derive(["chain", bytes, passphrase ?? ""], () => parseCertificates(bytes, certFile, passphrase));
  });
  if (!certificates && keyFile === certFile) return undefined;
  const key = await findings.tryAt(["tls", "key"], () => keyring.privateKey(keyFile, "tls-key", passphraseFile));
  const chain = key && certificates && chainOf(key, certificates, now);
  if (key && certificates && !chain) {
    const hint = "Name the key that the certificate was issued for.";
    findings.problem(["tls", "key"], `${keyFile} does not match ${certFile}`, hint);
  }
  const failure = chainFailure(chain ?? certificates?.slice(0, 1) ?? [], certFile, now);
  if (failure) findings.problem(["tls", "cert"], failure.message, failure.hint);
  if (!chain || failure) return undefined;

  const pem = { cert: sentChain(chain, certificates), key: privateKeyPem(key) };
  try {
    createSecureContext(pem);
    return { chain, ...pem };
  } catch (error) {
    const cause = `OpenSSL refuses these files (${errorCode(error)})`;
    findings.problem(["tls", "cert"], cause, "Use P-256 or RSA-2048 keys, and SHA-256.");
    return undefined;
  }
}

export function loadServer(settings: Settings["tls"], loading: Loading): Promise<ServerIdentity | undefined> {
  const { sources, at } = loading;
  return sources.orLastGood(["server", at(settings.cert), at(settings.key)], () => loadPair(settings, loading));
}
