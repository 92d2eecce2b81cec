/** The built-in CA's work on itself and on the server's certificate. */
import type { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import {
  describeSubject,
  isCurrent,
  isIssuedBy,
  notAfter,
  parseCertificates,
  toBundle,
} from "../../shared/encoding/chain.js";
import { privateKeyPem } from "../../shared/encoding/private-key.js";
import { Failure, orUndefined } from "../../shared/failure.js";
import { readBytes } from "../../shared/files/read.js";
import { DNS_PATTERN } from "../../signer/config/fields.js";
import type { Location } from "../../signer/config/location.js";
import { currentCertificates, isSameCertificate } from "../../signer/ops/in-use.js";
import { alternativeNames, isBuiltInAuthority, keySha256 } from "../../signer/pki/certificates.js";
import { readHostMemory, settingsInForce } from "../confirm/host.js";
import { type Edit, editConfig } from "../edit/edit.js";
import { type Authority, createAuthority, generateTlsKey, issue, type Subject } from "./issuing.js";

export const SERVER_LIFETIME: number = 365 * 86_400;

/** One file of `tls.clientCa`. */
interface CaFile {
  name: string;
  bytes: Buffer;
  certificates: X509Certificate[];
}

/** The CA that issues, and the CAs that are trusted beside it. */
export interface OpenAuthority extends Authority {
  bundle: X509Certificate[];
  /** Those that can be read. */
  caFiles: CaFile[];
}

function readCaFile(edit: Edit, name: string): CaFile {
  const bytes = readBytes(edit.at(name));
  return { name, bytes, certificates: parseCertificates(bytes, edit.at(name)) };
}

/** Where `init` puts the built-in CA's certificate. */
const OWN_CA_FILE = "tls/ca.crt";

/** Bots may all come from an outside CA, while the built-in one still issues for the server. */
function listCaFiles(edit: Edit, holder: "client" | "server"): string[] {
  const { clientCa } = edit.tls();
  const isListed = clientCa.some((name) => edit.at(name) === edit.at(OWN_CA_FILE));
  return holder === "client" || isListed ? clientCa : [...clientCa, OWN_CA_FILE];
}

export async function openAuthority(edit: Edit, holder: "client" | "server" = "client"): Promise<OpenAuthority> {
  const { caKey, clientCa } = edit.tls();
  if (!caKey) {
    throw new Failure(
      "this configuration has no built-in CA (tls.caKey)",
      "Issue the certificate with your own PKI. `client add` without --out registers its identity alone.",
    );
  }
  const key = await edit.keyring.privateKey(edit.at(caKey), "ca-key");
  const caFiles = listCaFiles(edit, holder)
    .map((name) => orUndefined(() => readCaFile(edit, name)))
    .filter((file) => file !== undefined);
  const bundle = caFiles.flatMap(({ certificates }) => certificates);
  const certificate = bundle.findLast((each) => each.checkPrivateKey(key));
  if (certificate) return { certificate, key, bundle, caFiles };
  // A file that cannot be read is the likelier cause, and says more.
  for (const name of clientCa) readCaFile(edit, name);
  throw new Failure(
    `no certificate in tls.clientCa belongs to ${caKey}`,
    `List ${OWN_CA_FILE} there, or restore that file from a backup.`,
  );
}

export async function issueServerCertificate(
  ca: Authority,
  hosts: string[],
  lifetime: number,
): Promise<{ certificate: X509Certificate; key: string }> {
  const names: Subject["names"] = [...new Set(hosts)].map((value) => {
    if (isIP(value)) return { type: "ip", value };
    if (DNS_PATTERN.test(value)) return { type: "dns", value };
    throw new Failure(
      `"${value}" is not a host name or an IP address`,
      "Give --host the name that bots connect to, with no port.",
    );
  });
  const { privateKey, publicKey } = generateTlsKey();
  const certificate = await issue(ca, { usage: "server", title: "signer", names }, publicKey, lifetime, Date.now());
  return { certificate, key: privateKeyPem(privateKey) };
}

function readServerCertificate(edit: Edit): X509Certificate {
  const { cert, passphraseFile } = edit.tls();
  const passphrase = passphraseFile && edit.keyring.password(edit.at(passphraseFile));
  const certificates = parseCertificates(readBytes(edit.at(cert)), edit.at(cert), passphrase);
  return certificates.find((each) => !each.ca) ?? (certificates[0] as X509Certificate);
}

function certifiedHosts(certificate: X509Certificate): string[] {
  return alternativeNames(certificate)
    .filter(([type]) => type === "DNS" || type === "IP Address")
    .map(([, host]) => host);
}

/** Node writes an IPv6 address out in full, and a user does not. */
function canonicalHost(host: string): string {
  return isIP(host) === 6 ? new URL(`https://[${host}]`).host : host.toLowerCase();
}

function warnOfDroppedHosts(edit: Edit, hosts: string[]): void {
  // The certificate that is being replaced may be missing or damaged.
  const before = orUndefined(() => certifiedHosts(readServerCertificate(edit))) ?? [];
  const kept = hosts.map(canonicalHost);
  const dropped = before.filter((host) => !kept.includes(canonicalHost(host)));
  if (dropped.length === 0) return;
  edit.remarks.push(
    `Warning: it no longer holds ${dropped.join(", ")}. A bot that connects to such a name is cut off.`,
  );
}

/** The new pair gets new names, so that one atomic change of signer.yaml swaps both. */
async function replaceServerCertificate(
  edit: Edit,
  ca: Authority,
  givenHosts: string[] | undefined,
  lifetime: number,
): Promise<{ hosts: string[]; expires: number }> {
  const hosts = givenHosts ?? certifiedHosts(readServerCertificate(edit));
  if (hosts.length === 0) throw new Failure("the present certificate names no host", "Give --host.");
  const { certificate, key } = await issueServerCertificate(ca, hosts, lifetime);
  warnOfDroppedHosts(edit, hosts);
  const stem = `tls/server-${certificate.serialNumber.slice(0, 8).toLowerCase()}`;
  const certFile = edit.create(() => `${stem}.crt`, certificate.toString(), "public");
  const keyFile = edit.create(() => `${stem}.key`, key, "secret");
  edit.yaml.set(["tls", "cert"], certFile);
  edit.yaml.set(["tls", "key"], keyFile);
  edit.yaml.remove(["tls", "passphraseFile"]);
  const before = edit.tls();
  edit.remarks.push(`${edit.at(before.cert)} and ${edit.at(before.key)} are no longer used, and may be deleted.`);
  return { hosts, expires: notAfter(certificate) };
}

/** Refuses while an enabled client's certificate, and so its ca.crt, may be from before the present CA. */
async function requireClientsRenewed(edit: Edit, ca: Authority): Promise<void> {
  edit.requireSound(["clients"]);
  const id = keySha256(ca.certificate.publicKey);
  const host = await readHostMemory(edit.location);
  const { clients, revokedKeys } = settingsInForce(host, edit.settings);
  const revoked = new Set(revokedKeys);
  const behind = [...clients].filter(([name, client]) => {
    const { used, latest } = currentCertificates(client, host.usage.get(name), revoked);
    // The certificate that the signer last saw it use, or else its newest.
    const counted = client.issued.find((each) => used && isSameCertificate(each, used)) ?? latest;
    return !client.disabled && counted !== undefined && counted.ca !== id;
  });
  if (behind.length === 0) return;
  throw new Failure(
    `these clients still use certificates from an earlier CA: ${behind.map(([name]) => name).join(", ")}`,
    "Run `client renew`, install the files, and run `doctor` on each bot. Or add --force to lock them out.",
  );
}

export function renewServer(
  location: Location,
  { hosts, lifetime, force }: { hosts: string[] | undefined; lifetime: number; force: boolean },
): Promise<{ hosts: string[]; expires: number; remarks: string[] }> {
  return editConfig(location, async (edit) => {
    const ca = await openAuthority(edit, "server");
    if (!force && ca.bundle.filter(isBuiltInAuthority).length > 1) await requireClientsRenewed(edit, ca);
    return replaceServerCertificate(edit, ca, hosts, lifetime);
  });
}

/** Adds a new CA beside the old ones, and issues from it from now on. */
export function rotateAuthority(location: Location): Promise<{ name: string; remarks: string[] }> {
  return editConfig(location, async (edit) => {
    const present = await openAuthority(edit, "server");
    const ca = await createAuthority(Date.now());
    const sealed = await edit.seal().seal(privateKeyPem(ca.key), "ca-key");
    const keyFile = edit.create((index) => `tls/ca-key-${index + 1}.jwe`, sealed, "secret");
    edit.yaml.set(["tls", "caKey"], keyFile);
    for (const { name, bytes, certificates } of present.caFiles) {
      if (!certificates.includes(present.certificate)) continue;
      edit.files.replace(edit.at(name), toBundle([...certificates, ca.certificate]), bytes);
    }
    edit.remarks.push(`${edit.at(edit.tls().caKey ?? "")} is no longer used. Delete it after \`ca retire\`.`);
    // An old CA that ran out took the server's certificate with it, and cannot renew it.
    if (!isCurrent(readServerCertificate(edit), Date.now())) {
      await replaceServerCertificate(edit, ca, undefined, SERVER_LIFETIME);
    }
    return { name: describeSubject(ca.certificate) };
  });
}

/** Stops trusting the earlier built-in CAs. An outside CA in the bundle stays. */
export function retireAuthorities(
  location: Location,
  force: boolean,
): Promise<{ retired: X509Certificate[]; kept: X509Certificate; unread: string[]; remarks: string[] }> {
  return editConfig(location, async (edit) => {
    const ca = await openAuthority(edit, "server");
    const old = ca.bundle.filter((each) => each !== ca.certificate && isBuiltInAuthority(each));
    if (old.length === 0) {
      throw new Failure("there is no earlier built-in CA to retire", "Run `line-signer ca rotate` first.");
    }
    if (!force) await requireClientsRenewed(edit, ca);
    const server = readServerCertificate(edit);
    if (old.some((each) => isIssuedBy(server, each))) {
      throw new Failure(
        "the server's certificate is still from an earlier CA",
        "Run `line-signer server renew` first.",
      );
    }
    const emptied: string[] = [];
    for (const { name, bytes, certificates } of ca.caFiles) {
      const kept = certificates.filter((each) => !old.includes(each));
      if (kept.length === 0) emptied.push(name);
      else if (kept.length < certificates.length) edit.files.replace(edit.at(name), toBundle(kept), bytes);
    }
    const names = edit.tls().clientCa.filter((name) => !emptied.includes(name));
    if (emptied.length > 0) edit.yaml.set(["tls", "clientCa"], names);
    const unread = names.filter((name) => !ca.caFiles.some((file) => file.name === name));
    return { retired: old, kept: ca.certificate, unread };
  });
}
