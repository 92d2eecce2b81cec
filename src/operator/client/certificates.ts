/** Issues a client's certificate, writes its files, and lists it in the client's `issued`. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { notAfter, toBundle } from "../../shared/encoding/chain.js";
import { privateKeyPem } from "../../shared/encoding/private-key.js";
import { Failure } from "../../shared/failure.js";
import { PUBLIC, SECRET } from "../../shared/files/access.js";
import { readBytes } from "../../shared/files/read.js";
import { serialPrefixes } from "../../signer/blocks/ids.js";
import { clientIdentity } from "../../signer/blocks/restrictions.js";
import type { ClientSettings } from "../../signer/config/schema.js";
import { keySha256 } from "../../signer/pki/certificates.js";
import { findClientCertificates } from "../ca/certificates.js";
import { generateTlsKey, issue, requestedKey, type Subject } from "../ca/issuing.js";
import type { OpenAuthority } from "../ca/rotation.js";
import type { Edit } from "../edit/edit.js";
import { encodeKeyOrigin } from "./key-origin.js";

export interface CertificateOrder {
  out: string;
  csr: { bytes: Buffer; name: string } | undefined;
  lifetime: number;
}

export interface Delivery {
  files: string[];
  expires: string;
  keySha256: string;
}

interface NamedClient {
  name: string;
  identity: ClientSettings["identity"];
}

function certificateSubject({ name, identity }: NamedClient, revokedKeys: string[]): Subject {
  const { kind, value } = identity;
  const subject = {
    usage: "client",
    title: name,
    serialPrefix: serialPrefixes(revokedKeys)(clientIdentity(identity)),
  } as const;
  if (kind === "cn") return { ...subject, commonName: value, names: [] };
  return { ...subject, commonName: undefined, names: [{ type: kind === "dns" ? "dns" : "url", value }] };
}

function requireUsableKey(edit: Edit, name: string, key: string, revokedKeys: string[]): void {
  if (revokedKeys.includes(key)) {
    throw new Failure("the request is for a revoked key", "Make a new key and request on the bot's host.");
  }
  for (const [other, { issued }] of edit.settings.clients) {
    if (other === name || !issued.some((each) => each.keySha256 === key)) continue;
    const hint = "Revoking one would shut out both. Make a new key and request for each client.";
    throw new Failure(`the request is for the key of the client "${other}"`, hint);
  }
}

function unlistExpired(edit: Edit, name: string): void {
  const issued = edit.settings.clients.get(name)?.issued ?? [];
  // From the end, so that the other indexes stay right.
  for (const [index, { expires }] of [...issued.entries()].reverse()) {
    if (expires < Date.now()) edit.yaml.remove(["clients", name, "issued", index]);
  }
}

/** A key file is never overwritten. The certificates for a CSR may replace those of the same client's earlier one. */
export async function issueAndDeliver(
  edit: Edit,
  ca: OpenAuthority,
  client: NamedClient,
  { out, csr, lifetime }: CertificateOrder,
  revokedKeys: string[],
): Promise<Delivery> {
  const pair = csr ? { publicKey: requestedKey(csr.bytes, csr.name), privateKey: undefined } : generateTlsKey();
  const key = keySha256(pair.publicKey);
  edit.requireSound(["revokedKeys"]);
  if (csr) requireUsableKey(edit, client.name, key, revokedKeys);
  const certificate = await issue(ca, certificateSubject(client, revokedKeys), pair.publicKey, lifetime, Date.now());

  const keyFile = join(out, "client.key");
  const certFile = join(out, "client.crt");
  const caFile = join(out, "ca.crt");
  if (pair.privateKey) edit.files.create(keyFile, privateKeyPem(pair.privateKey), SECRET);
  const isRenewal =
    existsSync(certFile) &&
    findClientCertificates(clientIdentity(client.identity), readBytes(certFile), certFile).length > 0;
  const writePublic = (file: string, content: string): void =>
    isRenewal && existsSync(file) ? edit.files.replace(file, content) : edit.files.create(file, content, PUBLIC);
  writePublic(certFile, certificate.toString());
  writePublic(caFile, toBundle(ca.bundle));

  unlistExpired(edit, client.name);
  edit.yaml.append(["clients", client.name, "issued"], {
    keySha256: key,
    expires: encodeKeyOrigin(notAfter(certificate), csr ? "request" : "signer"),
    ca: keySha256(ca.certificate.publicKey),
  });
  const files = pair.privateKey ? [certFile, keyFile, caFile] : [certFile, caFile];
  return { files, expires: new Date(notAfter(certificate)).toISOString(), keySha256: key };
}
