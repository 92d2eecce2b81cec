/** The listener's TLS: its options, the record of failed handshakes, and the bounds on connections. */
import { constants, X509Certificate } from "node:crypto";
import type { Server, ServerOptions } from "node:https";
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { errorCode, orUndefined } from "../../../shared/failure.js";
import { collectVerifyErrors, preservePeerChains, tcpSocketUnder } from "../../../shared/node-internals.js";
import type { Tls } from "../../config/load/tls.js";
import { peerFields } from "../../log/recorder.js";
import { identityNames } from "../../pki/certificates.js";
import type { Signer } from "../../signer.js";
import { LIMITS } from "../limits/fixed.js";
import { remoteAddress } from "./peers.js";
import { Pool } from "./pool.js";

/** All of them, always: `setSecureContext` resets any option that it is not given. */
export function tlsOptions({ server, trust, minVersion }: Tls): ServerOptions {
  return {
    cert: server?.pem.cert,
    key: server?.pem.key,
    // A list, also when it is empty: with no `ca` at all, Node would trust the public CAs. OpenSSL gets no CRLs, since
    // it would hold up requests to read a large one, and Node cannot make it use a delta. pki/crl-checker.ts has them.
    ca: trust.hierarchy.authorities.map(String),
    minVersion,
    requestCert: true,
    rejectUnauthorized: true,
    // A resumed session would skip the certificate check. With no tickets and no session store, there are none.
    secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION,
  };
}

const UNKNOWN_CA = "The certificate is from a CA that is not in tls.clientCa, or an intermediate is missing.";
const NAME_CONSTRAINT = "The certificate has a name that the name constraints of its CA forbid.";
const EXPLANATIONS: Record<string, string> = {
  INVALID_PURPOSE: "The certificate lacks the clientAuth usage. Reissue it with extendedKeyUsage = clientAuth.",
  PERMITTED_SUBTREE_VIOLATION: NAME_CONSTRAINT,
  EXCLUDED_SUBTREE_VIOLATION: NAME_CONSTRAINT,
  UNHANDLED_CRITICAL_EXTENSION:
    "The certificate, or a CA above it, has a critical extension that OpenSSL does not know.",
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: UNKNOWN_CA,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: UNKNOWN_CA,
  SELF_SIGNED_CERT_IN_CHAIN: UNKNOWN_CA,
  DEPTH_ZERO_SELF_SIGNED_CERT: UNKNOWN_CA,
};

/** A refusal of ours just after the handshake is recorded under OpenSSL's name for it. */
const OPENSSL_NAMES: Record<string, string> = {
  certificate_expired: "CERT_HAS_EXPIRED",
  certificate_revoked: "CERT_REVOKED",
  ca_not_trusted: "CERT_UNTRUSTED",
  crl_missing: "UNABLE_TO_GET_CRL",
  crl_expired: "CRL_HAS_EXPIRED",
};

/** Keeps the server's connections in bounds, admits each one after its handshake, and records those that fail. */
export class ConnectionGuard {
  readonly #signer: Signer;
  /** TCP sockets, by address. */
  readonly #handshakes = new Pool(LIMITS.handshakes);
  /** TLS sockets, by the client's key. */
  readonly #connections = new Pool(LIMITS.connections);
  // These three are by TCP socket, and say what is no longer known when a handshake has failed.
  readonly #addresses = new WeakMap<Socket, string>();
  readonly #displaced = new WeakSet<Socket>();
  readonly #verifyErrors = collectVerifyErrors();

  constructor(server: Server, signer: Signer) {
    this.#signer = signer;
    preservePeerChains();
    signer.metrics.countConnections(() => this.#connections.size);
    server.on("connection", (tcp: Socket) => this.#beginHandshake(tcp));
    // Ahead of Node's own listeners, which hand the socket to the HTTP parser or close it.
    server.prependListener("secureConnection", (socket: TLSSocket) => this.#admit(socket));
    server.prependListener("tlsClientError", (error: Error, socket: TLSSocket) => this.#recordFailure(error, socket));
  }

  closeAll(): void {
    this.#handshakes.closeAll();
    this.#connections.closeAll();
  }

  #beginHandshake(tcp: Socket): void {
    const address = remoteAddress(tcp);
    this.#addresses.set(tcp, address);
    const displaced = this.#handshakes.add(address, tcp);
    if (!displaced) return;
    this.#displaced.add(displaced);
    displaced.destroy();
  }

  /** OpenSSL has validated the chain. The list of CAs and the CRLs are applied here. */
  #admit(socket: TLSSocket): void {
    const { peers, recorder, snapshot, now } = this.#signer;
    this.#handshakes.delete(tcpSocketUnder(socket));
    const peer = orUndefined(() => peers.admit(socket, snapshot.tls.trust, now()));
    if (!peer) {
      recorder.handshakeFailed("CERTIFICATE_UNUSABLE", { address: remoteAddress(socket) });
      socket.destroy();
    } else if (peer.trustFailure) {
      const reason = OPENSSL_NAMES[peer.trustFailure.reason] ?? "CERTIFICATE_UNUSABLE";
      recorder.handshakeFailed(reason, peerFields(peer), peer.trustFailure.cause, this.#findClient(peer.names));
      socket.destroy();
    } else {
      const displaced = this.#connections.add(peer.keySha256, socket);
      displaced?.destroy();
    }
  }

  #recordFailure(error: Error, socket: TLSSocket): void {
    const tcp = tcpSocketUnder(socket);
    const reason = this.#failureReason(String(socket.authorizationError ?? errorCode(error)), tcp);
    const expired = this.#verifyErrors.get(tcp)?.expired;
    const names = expired && orUndefined(() => identityNames(new X509Certificate(expired)));
    const address = this.#addresses.get(tcp) ?? "unknown";
    this.#signer.recorder.handshakeFailed(reason, { address }, EXPLANATIONS[reason], this.#findClient(names ?? []));
    socket.destroy();
  }

  /** One short word from Node's or OpenSSL's fixed lists, since it is also a metric's label. */
  #failureReason(nodeCode: string, tcp: Socket): string {
    const code = nodeCode.replace(/^ERR_(SSL|TLS)_/, "");
    if (code === "ECONNRESET") return this.#displaced.has(tcp) ? "TOO_MANY_HANDSHAKES" : "CLOSED_BY_PEER";
    const message = this.#verifyErrors.get(tcp)?.message;
    if (code === "UNSPECIFIED" && message) return message.toUpperCase().replace(/\W+/g, "_").slice(0, 80);
    return /^\w{1,80}$/.test(code) ? code : "HANDSHAKE_FAILED";
  }

  /** The name comes from the configuration, so that no text of the caller's gets into the log. */
  #findClient(identities: readonly string[]): string | undefined {
    const { clients } = this.#signer.snapshot.policy;
    return identities.map((identity) => clients.get(identity)?.name).find(Boolean);
  }
}
