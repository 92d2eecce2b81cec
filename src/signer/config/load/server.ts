/** Loads the signer's own certificate and key, which count only as a pair. */
import type { X509Certificate } from "node:crypto";
import { describeSubject, notAfter, notBefore, parseCertificates } from "../../../shared/encoding/chain.js";
import { type TlsIdentity, tlsIdentity } from "../../../shared/encoding/tls-identity.js";
import { Failure } from "../../../shared/failure.js";
import { SERVER_AUTH } from "../../pki/certificates.js";
import type { Settings } from "../schema.js";
import { RENEWAL } from "./expiries.js";
import type { Loading } from "./loading.js";

/** Why bots would refuse this chain now, if they would. */
export function chainFailure(chain: X509Certificate[], name: string, now: number): Failure | undefined {
  for (const [index, certificate] of chain.entries()) {
    const what = index === 0 ? name : `the CA "${describeSubject(certificate)}" above ${name}`;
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

async function loadPair(settings: Settings["tls"], loading: Loading): Promise<TlsIdentity | undefined> {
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
  // A file that holds both is reported once.
  if (!certificates && keyFile === certFile) return undefined;
  const key = await findings.tryAt(["tls", "key"], () => keyring.privateKey(keyFile, "tls-key", passphraseFile));
  const names = { cert: certFile, key: keyFile };
  const identity =
    key && certificates && (await findings.tryAt(["tls", "key"], () => tlsIdentity(certificates, key, names)));
  // Without its key the chain cannot be ordered, but the first certificate can still show a further problem.
  const chain = identity?.chain ?? certificates?.slice(0, 1) ?? [];
  const failure = chainFailure(chain, certFile, now);
  if (failure) findings.problem(["tls", "cert"], failure.message, failure.hint);
  return failure ? undefined : identity;
}

export function loadServer(settings: Settings["tls"], loading: Loading): Promise<TlsIdentity | undefined> {
  const { sources, at } = loading;
  return sources.orLastGood(["server", at(settings.cert), at(settings.key)], () => loadPair(settings, loading));
}
