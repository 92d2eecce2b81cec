import { X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import type { DetailedPeerCertificate, TLSSocket } from "node:tls";
import { identityNames, keySha256, notAfter } from "../pki/certificates.js";
import { type Standing, standingOf, type Trust } from "../pki/trust.js";
import type { Peer } from "../policy/policy.js";

/** A certificate that passed a handshake. Reading one is slow, so all its connections share this. */
interface Credential {
  facts: Omit<Peer, "address" | "lapse">;
  /** DER, leaf first. */
  chain: [Buffer, ...Buffer[]];
  checked?: { trust: Trust; standing: Standing };
}

const MAX_CREDENTIALS = 20_000;
const MAX_CHAIN = 10;

function readCredential(presented: DetailedPeerCertificate): Credential {
  const chain: Credential["chain"] = [presented.raw];
  for (let last = presented; last.issuerCertificate && last.issuerCertificate !== last && chain.length < MAX_CHAIN; ) {
    last = last.issuerCertificate;
    chain.push(last.raw);
  }
  const leaf = new X509Certificate(presented.raw);
  const names = identityNames(leaf);
  return {
    chain,
    facts: { names, serial: leaf.serialNumber, keySha256: keySha256(leaf.publicKey), notAfter: notAfter(leaf) },
  };
}

/** Decided anew whenever the trust has changed or the last answer has run out. */
function lapseOf(credential: Credential, trust: Trust, now: number): string | undefined {
  if (credential.checked?.trust !== trust || now >= (credential.checked.standing.until ?? 0)) {
    const [leaf, ...issuers] = credential.chain;
    const presented = issuers.map((der) => new X509Certificate(der));
    credential.checked = { trust, standing: standingOf(new X509Certificate(leaf), presented, trust, now) };
  }
  return credential.checked.standing.lapse;
}

export function addressOf(socket: Socket): string {
  return socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, "") ?? "unknown";
}

/** Who is at the far end of each connection. */
export class Peers {
  readonly #credentials = new Map<string, Credential>();
  readonly #connections = new WeakMap<Socket, { address: string; credential: Credential }>();

  /** Gives the hash of the peer's key, or undefined unless it has just proved a certificate in a full handshake. */
  admit(socket: TLSSocket, trust: Trust, now: number): string | undefined {
    const fingerprint = socket.getPeerCertificate()?.fingerprint256;
    if (!socket.authorized || socket.isSessionReused() || !fingerprint) return undefined;
    let credential = this.#credentials.get(fingerprint);
    // A known certificate may come back with a renewed intermediate.
    if (!credential || lapseOf(credential, trust, now)) {
      credential = readCredential(socket.getPeerCertificate(true));
      if (this.#credentials.size >= MAX_CREDENTIALS) this.#credentials.clear();
      this.#credentials.set(fingerprint, credential);
    }
    this.#connections.set(socket, { address: addressOf(socket), credential });
    return credential.facts.keySha256;
  }

  /** The peer as it stands now. A connection that was not admitted has no names, so it is no client. */
  of(socket: Socket, trust: Trust, now: number): Peer {
    const connection = this.#connections.get(socket);
    if (!connection)
      return { address: addressOf(socket), serial: "", keySha256: "", names: [], notAfter: 0, lapse: "no_certificate" };
    const { address, credential } = connection;
    const { serial, keySha256, names, notAfter } = credential.facts;
    return { address, serial, keySha256, names, notAfter, lapse: lapseOf(credential, trust, now) };
  }
}
