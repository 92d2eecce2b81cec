import { X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { isCurrent, notAfter, notBefore, peerChain } from "../../../shared/encoding/chain.js";
import type { Peer } from "../../core/policy.js";
import { identityNames, isFromBuiltInAuthority, keySha256 } from "../../pki/certificates.js";
import { type Standing, standingOf, type Trust } from "../../pki/trust.js";
import { wholeChain } from "./peer-chain.js";

/** A certificate that passed a handshake. Reading one is slow, so all its connections share this. */
interface Credential {
  facts: Omit<Peer, "address" | "lapse">;
  /** As DER, which takes far less memory. */
  leaf: Buffer;
  issuers: Buffer[];
  /** Without a hold on the trust, so that an idle credential keeps no old CRL in memory. */
  checked?: { trust: WeakRef<Trust>; standing: Standing };
}

const MAX_CREDENTIALS = 20_000;

const NO_CERTIFICATE: Omit<Peer, "address"> = {
  serial: "",
  keySha256: "",
  isFromBuiltInCa: false,
  names: [],
  notBefore: 0,
  notAfter: 0,
  lapse: { reason: "no_certificate", cause: "the connection has no certificate" },
};

const parsed = (ders: Buffer[]): X509Certificate[] => ders.map((der) => new X509Certificate(der));

/** `known` are the issuers that the same certificate came with before. */
function issuersOf(socket: TLSSocket, leaf: X509Certificate, known: Buffer[], trust: Trust, now: number): Buffer[] {
  const reachRoot = (issuers: X509Certificate[]): boolean =>
    trust.hierarchy
      .pathsFrom(leaf, issuers, now)
      .some((path) => path.slice(1).every((ca) => trust.hierarchy.isListed(ca) || isCurrent(ca, now)));
  const issuers = [peerChain(socket).slice(1), parsed(known)].find(reachRoot) ?? wholeChain(socket);
  return issuers.map(({ raw }) => raw);
}

function factsOf(leaf: X509Certificate): Credential["facts"] {
  return {
    names: identityNames(leaf),
    serial: leaf.serialNumber,
    keySha256: keySha256(leaf.publicKey),
    isFromBuiltInCa: isFromBuiltInAuthority(leaf),
    notBefore: notBefore(leaf),
    notAfter: notAfter(leaf),
  };
}

/** Decided anew whenever the trust has changed or the last answer has run out. */
function lapseOf(credential: Credential, trust: Trust, now: number): Peer["lapse"] {
  const { checked, leaf, issuers } = credential;
  const isFresh = checked && now >= checked.standing.since && now < checked.standing.until;
  if (isFresh && checked.trust.deref() === trust) return checked.standing.lapse;
  const standing = standingOf(trust, new X509Certificate(leaf), parsed(issuers), now);
  credential.checked = { trust: new WeakRef(trust), standing };
  return standing.lapse;
}

export function addressOf(socket: Socket): string {
  return socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, "") ?? "unknown";
}

/** Who is at the far end of each connection. */
export class Peers {
  readonly #credentials = new Map<string, Credential>();
  readonly #connections = new WeakMap<Socket, { address: string; credential: Credential }>();

  /** Gives the peer, or undefined unless it has just proved a certificate in a full handshake. */
  admit(socket: TLSSocket, trust: Trust, now: number): Peer | undefined {
    const { fingerprint256, raw } = socket.getPeerCertificate() ?? {};
    if (!socket.authorized || socket.isSessionReused() || !fingerprint256) return undefined;
    let credential = this.#credentials.get(fingerprint256);
    // A known certificate may come back with a renewed intermediate.
    if (!credential || lapseOf(credential, trust, now)) {
      const leaf = new X509Certificate(raw);
      const issuers = issuersOf(socket, leaf, credential?.issuers ?? [], trust, now);
      credential = { facts: factsOf(leaf), leaf: raw, issuers };
      if (this.#credentials.size >= MAX_CREDENTIALS) this.#credentials.clear();
      this.#credentials.set(fingerprint256, credential);
    }
    this.#connections.set(socket, { address: addressOf(socket), credential });
    return this.of(socket, trust, now);
  }

  /** The peer as it stands now. A connection that was not admitted has no names, so it is no client. */
  of(socket: Socket, trust: Trust, now: number): Peer {
    const connection = this.#connections.get(socket);
    if (!connection) return { address: addressOf(socket), ...NO_CERTIFICATE };
    const { address, credential } = connection;
    const { serial, keySha256, isFromBuiltInCa, names, notBefore, notAfter } = credential.facts;
    return {
      address,
      serial,
      keySha256,
      isFromBuiltInCa,
      names,
      notBefore,
      notAfter,
      lapse: lapseOf(credential, trust, now),
    };
  }
}
