/** A corporate PKI, made by the openssl command, so that the product's inputs do not come from its own code. */
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempFolder } from "./scratch.js";

export interface Holder {
  name: string;
  serial: string;
  certFile: string;
  keyFile: string;
  pem: string;
  der: Buffer;
}

interface Order {
  issuer?: Holder;
  extensions?: string[];
  serial?: string;
  days?: number;
  /** Whose key to certify again. */
  keyOf?: Holder;
  key?: string[];
}

interface CrlOrder {
  /** A holder, or a holder and the reason. */
  revoked?: (Holder | [Holder, string])[];
  number?: number;
  /** Makes it a delta on the base with this number. */
  base?: number;
  /** Days from now. */
  from?: number;
  until?: number;
  /** The lines of its issuing distribution point. */
  scope?: string[];
  extensions?: string[];
  options?: string[];
  /** So many more entries, with random serial numbers. */
  padding?: number;
}

const folder = tempFolder();
let count = 0;

export const openssl = (args: string[], input?: string | Buffer) =>
  execFileSync("openssl", args, { input, stdio: "pipe", maxBuffer: 2 ** 28 });

export const derOf = (pem: string) => Buffer.from(pem.replace(/-----.*/g, ""), "base64");

export function fileOf(content: string | Buffer, ending = "") {
  const file = join(folder, `${++count}${ending}`);
  writeFileSync(file, content, { mode: 0o600 });
  return file;
}

export function issue(name: string, { issuer, extensions = [], serial, days = 400, keyOf, key }: Order): Holder {
  const certFile = fileOf("", ".crt");
  const keyFile = keyOf?.keyFile ?? fileOf("", ".key");
  const number = serial ?? `1${randomBytes(8).toString("hex").slice(1).toUpperCase()}`;
  const newKey = [...(key ?? ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]), "-nodes", "-keyout", keyFile];
  openssl([
    ...["req", "-x509", "-new", "-utf8", "-config", fileOf("[req]\ndistinguished_name=dn\n[dn]\n")],
    ...["-subj", `/CN=${name}`, "-days", `${days}`, "-set_serial", number.replace(/^-?/, "$&0x"), "-out", certFile],
    ...(keyOf ? ["-key", keyFile] : newKey),
    ...(issuer ? ["-CA", issuer.certFile, "-CAkey", issuer.keyFile] : []),
    ...extensions.flatMap((extension) => ["-addext", extension]),
  ]);
  const pem = readFileSync(certFile, "utf8");
  return { name, serial: number, certFile, keyFile, pem, der: derOf(pem) };
}

export function authority(name: string, issuer?: Holder, order: Order = {}) {
  const extensions = ["basicConstraints=critical,CA:TRUE", "keyUsage=keyCertSign,cRLSign"];
  return issue(name, { issuer, extensions, ...order });
}

/** A bot's certificate, for the DNS name `name`. */
export function leaf(issuer: Holder, name = "bot", order: Order = {}) {
  const extensions = [`subjectAltName=DNS:${name}`, "extendedKeyUsage=clientAuth", ...(order.extensions ?? [])];
  return issue(name, { ...order, issuer, extensions });
}

export function serverLeaf(issuer: Holder) {
  return issue("signer", { issuer, extensions: ["subjectAltName=IP:127.0.0.1", "extendedKeyUsage=serverAuth"] });
}

const stamp = (days: number) => new Date(Date.now() + days * 86_400_000).toISOString().replace(/\.\d+|\D/g, "");

/** As PEM. */
export function crl(issuer: Holder, order: CrlOrder = {}) {
  const { revoked = [], number = 1, base, from = -1, until = 30, scope, extensions = [], options = [] } = order;
  const entry = (serial: string, reason: string) =>
    `R\t400101000000Z\t${stamp(-2).slice(2)}Z,${reason}\t${serial}\tunknown\t/CN=${serial}\n`;
  const entries = revoked.map((each) =>
    Array.isArray(each) ? entry(each[0].serial, each[1]) : entry(each.serial, "keyCompromise"),
  );
  for (let n = 0; n < (order.padding ?? 0); n++)
    entries.push(entry(`7A${randomBytes(15).toString("hex")}`, "superseded"));
  const config = [
    "[ca]\ndefault_ca=own\n[own]\ndefault_md=default\nunique_subject=no\ncrl_extensions=extensions",
    `database=${fileOf(entries.join(""))}\ncrlnumber=${fileOf(`${number.toString(16).padStart(8, "0")}\n`)}`,
    "[extensions]\nauthorityKeyIdentifier=keyid",
    ...extensions,
    ...(base === undefined ? [] : [`2.5.29.27=critical,ASN1:INTEGER:${base}`]),
    ...(scope ? ["issuingDistributionPoint=critical,@scope", "[scope]", ...scope] : []),
  ];
  return openssl([
    ...["ca", "-gencrl", "-config", fileOf(config.join("\n")), "-cert", issuer.certFile, "-keyfile", issuer.keyFile],
    ...["-crl_lastupdate", `${stamp(from)}Z`, "-crl_nextupdate", `${stamp(until)}Z`, ...options],
  ]).toString();
}

export function p7b(holders: Holder[], crlPem?: string) {
  const files = holders.flatMap(({ certFile }) => ["-certfile", certFile]);
  return openssl(["crl2pkcs7", ...(crlPem ? ["-in", fileOf(crlPem)] : ["-nocrl"]), ...files]).toString();
}

export function pfx([holder, ...issuers]: Holder[], passphrase: string, ...options: string[]) {
  const chain = fileOf([holder, ...issuers].map(({ pem }) => pem).join(""));
  return openssl([
    "pkcs12",
    "-export",
    "-in",
    chain,
    "-inkey",
    holder.keyFile,
    "-passout",
    `pass:${passphrase}`,
    ...options,
  ]);
}

/** The files of a bot that sends these certificates, in this order. */
export function botWith(chain: Holder[], caFile: string) {
  return { certFile: fileOf(chain.map(({ pem }) => pem).join("")), keyFile: chain[0].keyFile, caFile };
}
