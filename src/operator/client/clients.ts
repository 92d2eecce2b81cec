/** Clients and their certificates. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { formatDuration } from "../../shared/duration.js";
import { notAfter, toBundle } from "../../shared/encoding/chain.js";
import { privateKeyPem } from "../../shared/encoding/private-key.js";
import { Failure } from "../../shared/failure.js";
import { PUBLIC, SECRET } from "../../shared/files/access.js";
import { readBytes } from "../../shared/files/read.js";
import { serialPrefixes } from "../../signer/blocks/ids.js";
import { identityOf } from "../../signer/blocks/restrictions.js";
import type { Location } from "../../signer/config/location.js";
import type { ClientSettings, Settings } from "../../signer/config/schema.js";
import {
  certificatesOf,
  expiryOf,
  isSameCertificate,
  KEY_ORIGIN,
  keyOriginOf,
  type UsedCertificate,
} from "../../signer/ops/in-use.js";
import { keySha256 } from "../../signer/pki/certificates.js";
import { letBackIn } from "../blocks/enabling.js";
import { certificatesFor } from "../ca/certificates.js";
import { generateTlsKey, issue, requestedKey, type Subject } from "../ca/issuing.js";
import { type OpenAuthority, openAuthority } from "../ca/rotation.js";
import { type Host, inForceOn, thisHost } from "../confirm/host.js";
import { type Edit, editConfig } from "../edit/edit.js";
import { channelName } from "./changes.js";
import { type GatewayChanges, gatewayFields } from "./gateway-fields.js";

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

export interface NewClient extends GatewayChanges {
  identity: ClientSettings["identity"] | undefined;
  channels: string[];
  maxTokenTtl: number | undefined;
  rateLimit: string | undefined;
  from: string[] | undefined;
  webhooksOnly: boolean;
}

export interface ClientListing {
  name: string;
  identity: Record<string, string>;
  channels: string[];
  state: "enabled" | "webhooks only" | "disabled";
  maxTokenTtl: number;
  /** Its calls at LINE. Null if it has no gateway rules, so that its own token can make any. */
  allow: string[] | null;
  /** Of the latest certificate from the built-in CA that is not revoked. */
  expires: string | null;
  /** The one that the bot last used on this host's signer, and that is not revoked. */
  inUse: { keySha256: string; expires: string; isLatest: boolean } | null;
  certificates: { keySha256: string; expires: string; revoked: boolean }[];
}

function subjectFor(name: string, { kind, value }: ClientSettings["identity"]): Subject {
  const names: Subject["names"] = kind === "cn" ? [] : [{ type: kind === "dns" ? "dns" : "url", value }];
  return { usage: "client", title: name, commonName: kind === "cn" ? value : undefined, names };
}

/** A key is never overwritten. Certificates for a CSR's key may replace those of an earlier delivery. */
export async function deliver(
  edit: Edit,
  ca: OpenAuthority,
  name: string,
  identity: ClientSettings["identity"],
  order: CertificateOrder,
  revokedKeys: string[],
): Promise<Delivery> {
  const pair = order.csr
    ? { publicKey: requestedKey(order.csr.bytes, order.csr.name), privateKey: undefined }
    : generateTlsKey();
  const key = keySha256(pair.publicKey);
  edit.requireSound(["revokedKeys"]);
  if (revokedKeys.includes(key)) {
    throw new Failure("the request is for a revoked key", "Make a new key and request on the bot's host.");
  }
  const isTaken = ([other, { issued }]: [string, ClientSettings]): boolean =>
    other !== name && issued.some((each) => each.keySha256 === key);
  const [owner] = (order.csr && [...edit.settings.clients].find(isTaken)) || [];
  if (owner) {
    const hint = "Revoking one would shut out both. Make a new key and request for each client.";
    throw new Failure(`the request is for the key of the client "${owner}"`, hint);
  }
  const serialPrefix = serialPrefixes(revokedKeys)(identityOf(identity));
  const subject = { ...subjectFor(name, identity), serialPrefix };
  const certificate = await issue(ca, subject, pair.publicKey, order.lifetime, Date.now());
  const keyFile = join(order.out, "client.key");
  const certFile = join(order.out, "client.crt");
  const caFile = join(order.out, "ca.crt");

  if (pair.privateKey) edit.files.create(keyFile, privateKeyPem(pair.privateKey), SECRET);
  const isRenewal =
    existsSync(certFile) && certificatesFor(identityOf(identity), readBytes(certFile), certFile).length > 0;
  for (const [file, content] of [
    [certFile, certificate.toString()],
    [caFile, toBundle(ca.bundle)],
  ] as const) {
    if (isRenewal && existsSync(file)) edit.files.replace(file, content);
    else edit.files.create(file, content, PUBLIC);
  }

  const list = ["clients", name, "issued"];
  const earlier = edit.settings.clients.get(name)?.issued ?? [];
  for (const [index, { expires }] of [...earlier.entries()].reverse())
    if (expires < Date.now()) edit.yaml.remove([...list, index]);
  const expires = new Date(notAfter(certificate)).toISOString();
  const marked = new Date(notAfter(certificate) + (order.csr ? KEY_ORIGIN.request : KEY_ORIGIN.signer)).toISOString();
  edit.yaml.append(list, { keySha256: key, expires: marked, ca: keySha256(ca.certificate.publicKey) });
  return { files: [certFile, ...(pair.privateKey ? [keyFile] : []), caFile], expires, keySha256: key };
}

/** With no order, it registers the identity of a certificate from an outside PKI. */
export async function addClient(
  location: Location,
  name: string,
  client: NewClient,
  order: CertificateOrder | undefined,
): Promise<{ identity: ClientSettings["identity"]; delivery: Delivery | undefined; remarks: string[] }> {
  const host = await thisHost(location);
  return editConfig(location, async (edit) => {
    edit.requireNew("client", name);
    const { revokedKeys } = inForceOn(host, edit.settings);
    const { identity = { kind: "dns", value: `${name}.internal` }, maxTokenTtl, rateLimit, from } = client;
    const channels = [...new Set(client.channels.map((each) => channelName(edit, each)))];
    if (!order && serialPrefixes(revokedKeys)(identityOf(identity))) {
      edit.remarks.push("a removed client had this identity. Check that your PKI has revoked its certificates.");
    }
    const gateway = gatewayFields(edit, client);
    const entry = {
      identity: { [identity.kind]: identity.value },
      channels,
      assertions: client.webhooksOnly ? false : undefined,
      maxTokenTtl: maxTokenTtl === undefined ? undefined : formatDuration(maxTokenTtl),
      rateLimit,
      from,
      gateway: Object.values(gateway).some(Boolean) ? gateway : undefined,
    };
    edit.yaml.set(["clients", name], entry, ["identity", "channels", "from", "gateway"]);
    const ended = letBackIn(edit, host, name, identity);
    if (ended.length > 0)
      edit.remarks.push("this identity was blocked when its client was removed. That block has ended.");
    await edit.validate();
    const delivery = order && (await deliver(edit, await openAuthority(edit), name, identity, order, revokedKeys));
    return { identity, delivery };
  });
}

export async function renewClient(
  location: Location,
  name: string,
  order: CertificateOrder,
): Promise<Delivery & { remarks: string[] }> {
  const host = await thisHost(location);
  return editConfig(location, async (edit) => {
    const { identity, issued } = edit.client(name);
    const { clients, revokedKeys } = inForceOn(host, edit.settings);
    if (clients.get(name)?.disabled)
      throw new Failure(`the client "${name}" is disabled`, `Let it back in first: client enable ${name}`);
    const last = issued.at(-1);
    if (!order.csr && last && keyOriginOf(last) === KEY_ORIGIN.request) {
      edit.remarks.push(
        `"${name}" was enrolled by CSR, and this key was made here. With --csr, it stays on the bot's host.`,
      );
    }
    return deliver(edit, await openAuthority(edit), name, identity, order, revokedKeys);
  });
}

export function listClients(written: Settings, host: Host): ClientListing[] {
  const { clients, revokedKeys } = inForceOn(host, written);
  const revoked = new Set(revokedKeys);
  return [...clients].map(([name, client]) => {
    const { identity, channels, disabled, assertions, maxTokenTtl, issued } = client;
    const { latest, used } = certificatesOf(client, host.usage.get(name), revoked);
    const describe = (each: UsedCertificate) => ({
      keySha256: each.keySha256,
      expires: new Date(expiryOf(each)).toISOString(),
    });
    const kind = assertions ? "enabled" : "webhooks only";
    return {
      name,
      identity: { [identity.kind]: identity.value },
      channels,
      state: disabled ? "disabled" : kind,
      maxTokenTtl,
      allow: assertions ? (client.gateway?.allow ?? null) : [],
      expires: latest ? describe(latest).expires : null,
      inUse: used ? { ...describe(used), isLatest: !latest || isSameCertificate(used, latest) } : null,
      certificates: issued.map((each) => ({ ...describe(each), revoked: revoked.has(each.keySha256) })),
    };
  });
}
