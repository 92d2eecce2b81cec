import type { X509Certificate } from "node:crypto";
import { createSecureContext, type SecureVersion } from "node:tls";
import { formatDuration } from "../duration.js";
import { errorCode, Failure } from "../failure.js";
import { privateKeyPem } from "../keys/forms.js";
import {
  isCurrent,
  isRoot,
  notAfter,
  notBefore,
  parseCertificates,
  SERVER_AUTH,
  subjectOf,
  toBundle,
} from "../pki/certificates.js";
import { type Crl, pathToRoot, type Trust } from "../pki/trust.js";
import type { Loading } from "./load.js";
import type { Settings } from "./schema.js";

export interface Tls {
  certificate: X509Certificate;
  /** The same object for as long as its files stay the same. */
  trust: Trust;
  context: { cert: string; key: string; ca: string; crl: string[]; minVersion: SecureVersion };
}

/** Something that stops the signer's work when it runs out. */
export interface Expiry {
  kind: "server" | "ca" | "crl";
  name: string;
  at: number;
}

const DAY_MS = 86_400_000;
const RENEWAL = {
  server: { field: "cert", within: 30 * DAY_MS, hint: "Renew it: `line-signer server renew`, or your own PKI." },
  ca: { field: "clientCa", within: 90 * DAY_MS, hint: "Replace it: `line-signer ca rotate`, or your own PKI." },
  crl: {
    field: "crl",
    within: 3 * DAY_MS,
    hint: "Fetch a fresh CRL. Once it lapses, that CA's clients are all refused.",
  },
};

export function expiriesOf({ certificate, trust }: Pick<Tls, "certificate" | "trust">): Expiry[] {
  const all: Expiry[] = [
    { kind: "server", name: subjectOf(certificate), at: notAfter(certificate) },
    ...trust.authorities.map((ca): Expiry => ({ kind: "ca", name: subjectOf(ca), at: notAfter(ca) })),
    ...trust.crls.map((crl): Expiry => ({ kind: "crl", name: crl.issuer, at: crl.nextUpdate })),
  ];
  // Of a renewed CA or CRL that stands beside its forerunner, the later one counts.
  return [...new Map(all.sort((a, b) => a.at - b.at).map((each) => [`${each.kind} ${each.name}`, each])).values()];
}

export function expiryWarnings(expiries: Expiry[], now: number): { field: string; cause: string; hint: string }[] {
  const due = expiries.filter(({ kind, at }) => at - now < RENEWAL[kind].within);
  return due.map(({ kind, name, at }) => {
    const what = { server: "the server certificate", ca: `the CA "${name}"`, crl: `the CRL of "${name}"` }[kind];
    const left = formatDuration((at - now) / 1000, 2);
    return { ...RENEWAL[kind], cause: `${what} ${at > now ? `expires in ${left}` : `expired ${left} ago`}` };
  });
}

function checkServerCertificate(certificate: X509Certificate, file: string, now: number): void {
  if (now >= notAfter(certificate)) throw new Failure(`${file} expired on ${certificate.validTo}`, RENEWAL.server.hint);
  if (now < notBefore(certificate)) {
    throw new Failure(`${file} is not valid before ${certificate.validFrom}`, "Check this host's clock.");
  }
  if (certificate.keyUsage && !certificate.keyUsage.includes(SERVER_AUTH)) {
    throw new Failure(`${file} lacks the serverAuth usage`, "Have it issued with extendedKeyUsage = serverAuth.");
  }
}

function checkAuthorities(authorities: readonly X509Certificate[], { findings, now }: Loading): void {
  const field = ["tls", "clientCa"];
  for (const ca of authorities) {
    if (!ca.ca && !isRoot(ca)) {
      findings.problem(
        field,
        `"${subjectOf(ca)}" is not a CA`,
        "Name the certificate of the CA that issues to the bots.",
      );
    } else if (!pathToRoot(ca, authorities, [], now)) {
      findings.problem(
        field,
        `the root above "${subjectOf(ca)}" is missing`,
        "Add its issuers to the file, up to the root.",
      );
    }
  }
  if (!authorities.some((ca) => isCurrent(ca, now))) {
    findings.problem(field, "every CA in it has expired or is not valid yet", RENEWAL.ca.hint);
  }
}

function checkCrls({ authorities, crls }: Trust, { findings, now }: Loading): void {
  for (const ca of authorities.filter((each) => isCurrent(each, now))) {
    const own = crls.filter((crl) => crl.isFrom(ca));
    const problem = (cause: string, hint: string): void => findings.problem(["tls", "crl"], cause, hint);
    if (own.length === 0) {
      problem(`there is no CRL from "${subjectOf(ca)}"`, "Once one CRL is set, each CA needs one. Add it to the file.");
    } else if (own.every((crl) => crl.nextUpdate <= now)) {
      problem(`the CRL of "${subjectOf(ca)}" has expired (it is past its nextUpdate)`, RENEWAL.crl.hint);
    } else if (own.every((crl) => crl.thisUpdate > now)) {
      problem(`the CRL of "${subjectOf(ca)}" is not valid yet`, "Check this host's clock.");
    }
  }
}

async function loadTrust(settings: Settings["tls"], loading: Loading): Promise<Trust | undefined> {
  const { findings, sources, at } = loading;
  const caFile = at(settings.clientCa);
  const crlFile = settings.crl && at(settings.crl);
  const authorities = await findings.attempt(["tls", "clientCa"], () =>
    parseCertificates(sources.read(caFile), caFile),
  );
  if (authorities) checkAuthorities(authorities, loading);
  const trust = await findings.attempt(["tls", "crl"], () => {
    const bytes = crlFile ? sources.read(crlFile) : undefined;
    return sources.derive(["trust", toBundle(authorities ?? []), bytes ?? "none"], async (): Promise<Trust> => {
      let crls: Crl[] = [];
      if (crlFile && bytes) crls = await (await import("../pki/crl.js")).parseCrls(bytes, crlFile, authorities ?? []);
      return { authorities: authorities ?? [], crls };
    });
  });
  if (trust && crlFile) checkCrls(trust, loading);
  return authorities && trust;
}

export async function loadTls(settings: Settings["tls"], loading: Loading): Promise<Tls | undefined> {
  const { findings, sources, keyring, at, now } = loading;
  const [certFile, keyFile] = [at(settings.cert), at(settings.key)];
  const chain = await findings.attempt(["tls", "cert"], () => parseCertificates(sources.read(certFile), certFile));
  const key = await findings.attempt(["tls", "key"], () =>
    keyring.privateKey(keyFile, "tls-key", settings.passphraseFile && at(settings.passphraseFile)),
  );
  const certificate = key && chain?.find((each) => each.checkPrivateKey(key));
  if (key && chain && !certificate) {
    findings.problem(
      ["tls", "key"],
      `${keyFile} does not match ${certFile}`,
      "Name the key that the certificate was issued for.",
    );
  }
  const leaf = certificate ?? chain?.[0];
  if (leaf) await findings.attempt(["tls", "cert"], () => checkServerCertificate(leaf, certFile, now));
  const trust = await loadTrust(settings, loading);
  if (!chain || !key || !certificate || !trust) return undefined;

  const context = {
    cert: toBundle([certificate, ...chain.filter((each) => each !== certificate)]),
    key: privateKeyPem(key),
    ca: toBundle(trust.authorities),
    // Node reads only the first CRL of each entry.
    crl: trust.crls.map((crl) => crl.pem),
    minVersion: settings.minVersion,
  };
  try {
    createSecureContext(context);
  } catch (error) {
    findings.problem(
      ["tls"],
      `OpenSSL refuses these files (${errorCode(error)})`,
      "Use P-256 or RSA-2048 keys, and SHA-256.",
    );
  }
  for (const { field, cause, hint } of expiryWarnings(expiriesOf({ certificate, trust }), now)) {
    findings.warn(["tls", field], cause, hint);
  }
  return { certificate, trust, context };
}
