/** An outside PKI, which makes the certificates and CRLs that the built-in CA never would. */
import "reflect-metadata";
import { KeyObject, randomBytes, subtle } from "node:crypto";
import { writeFileSync } from "node:fs";
import * as x509 from "@peculiar/x509";
import { tempFolder } from "./scratch.js";
import { botFiles } from "./site.js";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
export const DAY = 86_400_000;

interface Order {
  issuer?: Issued;
  ca?: boolean;
  names?: x509.JsonGeneralName[];
  usage?: "clientAuth" | "serverAuth";
  from?: number;
  until?: number;
}

export interface Issued {
  certificate: x509.X509Certificate;
  keys: CryptoKeyPair;
  pem: string;
  keyPem: string;
}

export async function certificate(commonName: string | string[], order: Order = {}): Promise<Issued> {
  const {
    issuer,
    ca = false,
    names,
    usage = "clientAuth",
    from = Date.now() - 2 * DAY,
    until = Date.now() + 400 * DAY,
  } = order;
  const keys = await subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const subject = new x509.Name([commonName].flat().map((name) => ({ CN: [name] })));
  const made = await x509.X509CertificateGenerator.create({
    serialNumber: `00${randomBytes(8).toString("hex")}`,
    subject,
    issuer: issuer?.certificate.subjectName ?? subject,
    notBefore: new Date(from),
    notAfter: new Date(until),
    publicKey: keys.publicKey,
    signingKey: (issuer?.keys ?? keys).privateKey,
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(ca, undefined, true),
      ca
        ? new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign)
        : new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage[usage]]),
      ...(names ? [new x509.SubjectAlternativeNameExtension(names)] : []),
    ],
  });
  const keyPem = KeyObject.from(keys.privateKey).export({ format: "pem", type: "pkcs8" }).toString();
  return { certificate: made, keys, pem: `${made.toString("pem")}\n`, keyPem };
}

export const dns = (value: string): x509.JsonGeneralName => ({ type: "dns", value });

export async function crl(issuer: Issued, revoked: Issued[] = [], nextUpdate = Date.now() + 30 * DAY) {
  const list = await x509.X509CrlGenerator.create({
    issuer: issuer.certificate.subjectName,
    thisUpdate: new Date(Date.now() - 7 * DAY),
    nextUpdate: new Date(nextUpdate),
    entries: revoked.map((each) => ({
      serialNumber: each.certificate.serialNumber,
      revocationDate: new Date(Date.now() - DAY),
    })),
    signingKey: issuer.keys.privateKey,
    signingAlgorithm: ALGORITHM,
  });
  return `${x509.PemConverter.encode(list.rawData, "X509 CRL")}\n`;
}

/** A bot's files. `chain` begins with its own certificate, and `caPem` is what it trusts the signer by. */
export function asBot(chain: Issued[], caPem: string | Buffer) {
  const bot = botFiles(tempFolder());
  writeFileSync(bot.certFile, chain.map(({ pem }) => pem).join(""));
  writeFileSync(bot.keyFile, chain[0]?.keyPem ?? "", { mode: 0o600 });
  writeFileSync(bot.caFile, caPem);
  return bot;
}
