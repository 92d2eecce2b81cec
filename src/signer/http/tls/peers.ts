/** Who is at the far end of each connection, and whether their certificate is still trusted. */
import { X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { isCurrent, notAfter, notBefore, peerChain } from "../../../shared/encoding/chain.js";
import { takePresentedIssuers } from "../../../shared/node-internals.js";
import type { Peer } from "../../core/policy.js";
import { identityNames, isFromBuiltInAuthority, keySha256 } from "../../pki/certificates.js";
import { judgeChain, type Trust, type TrustVerdict } from "../../pki/trust.js";

type CertificateFields = Omit<Peer, "address" | "trustFailure">;

/** A certificate that passed a handshake. Reading one is slow, so all its connections share this. */
interface Credential {
  fields: CertificateFields;
  /** As DER, which takes far less memory. */
  leaf: Buffer;
  issuers: Buffer[];
  /** The last verdict. The reference is weak, so that an idle credential keeps no old CRL in memory. */
  checked?: { trust: WeakRef<Trust>; verdict: TrustVerdict };
}

const MAX_CREDENTIALS = 20_000;

const NO_CERTIFICATE: Omit<Peer, "address"> = {
  serial: "",
  keySha256: "",
  isFromBuiltInCa: false,
  names: [],
  notBefore: 0,
  notAfter: 0,
  trustFailure: { reason: "no_certificate", cause: "the connection has no certificate" },
};

const parseAll = (ders: Buffer[]): X509Certificate[] => ders.map((der) => new X509Certificate(der));

function readFields(leaf: X509Certificate): CertificateFields {
  return {
    serial: leaf.serialNumber,
    keySha256: keySha256(leaf.publicKey),
    isFromBuiltInCa: isFromBuiltInAuthority(leaf),
    names: identityNames(leaf),
    notBefore: notBefore(leaf),
    notAfter: notAfter(leaf),
  };
}

function reachesRoot(leaf: X509Certificate, issuers: X509Certificate[], { hierarchy }: Trust, now: number): boolean {
  const isUsable = (ca: X509Certificate): boolean => hierarchy.isListed(ca) || isCurrent(ca, now);
  return hierarchy.pathsFrom(leaf, issuers, now).some((path) => path.slice(1).every(isUsable));
}

/** `earlier` are the issuers that the same certificate came with before. */
function readCredential(socket: TLSSocket, der: Buffer, earlier: Buffer[], trust: Trust, now: number): Credential {
  const leaf = new X509Certificate(der);
  const candidates = [peerChain(socket).slice(1), parseAll(earlier)];
  const issuers = candidates.find((each) => reachesRoot(leaf, each, trust, now)) ?? takePresentedIssuers(socket);
  return { fields: readFields(leaf), leaf: der, issuers: issuers.map(({ raw }) => raw) };
}

/** Decided anew whenever the trust has changed or the last verdict has run out. */
function checkTrust(credential: Credential, trust: Trust, now: number): Peer["trustFailure"] {
  const { checked, leaf, issuers } = credential;
  const isFresh = checked && now >= checked.verdict.since && now < checked.verdict.until;
  if (isFresh && checked.trust.deref() === trust) return checked.verdict.trustFailure;
  const verdict = judgeChain(trust, new X509Certificate(leaf), parseAll(issuers), now);
  credential.checked = { trust: new WeakRef(trust), verdict };
  return verdict.trustFailure;
}

/** An IPv4 address in its own form, also on a listener for IPv6. */
export function remoteAddress(socket: Socket): string {
  return socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, "") ?? "unknown";
}

export class Peers {
  /** By the certificate's fingerprint. */
  readonly #credentials = new Map<string, Credential>();
  readonly #connections = new WeakMap<Socket, { address: string; credential: Credential }>();

  /** Gives the peer, or undefined unless it has just proved a certificate in a full handshake. */
  admit(socket: TLSSocket, trust: Trust, now: number): Peer | undefined {
    const { fingerprint256, raw } = socket.getPeerCertificate() ?? {};
    if (!socket.authorized || socket.isSessionReused() || !fingerprint256) return undefined;
    let credential = this.#credentials.get(fingerprint256);
    // A known certificate that is no longer trusted may come back with a renewed intermediate.
    if (!credential || checkTrust(credential, trust, now)) {
      credential = readCredential(socket, raw, credential?.issuers ?? [], trust, now);
      if (this.#credentials.size >= MAX_CREDENTIALS) this.#credentials.clear();
      this.#credentials.set(fingerprint256, credential);
    }
    this.#connections.set(socket, { address: remoteAddress(socket), credential });
    return this.lookUp(socket, trust, now);
  }

  /** The peer as it stands now. A connection that was not admitted has no names, so it is no client. */
  lookUp(socket: Socket, trust: Trust, now: number): Peer {
    const connection = this.#connections.get(socket);
    if (!connection) return { address: remoteAddress(socket), ...NO_CERTIFICATE };
    const { address, credential } = connection;
    const { serial, keySha256, isFromBuiltInCa, names, notBefore, notAfter } = credential.fields;
    const trustFailure = checkTrust(credential, trust, now);
    return { address, serial, keySha256, isFromBuiltInCa, names, notBefore, notAfter, trustFailure };
  }
}
