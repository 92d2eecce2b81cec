/** The listener's TLS: its options, the record of failed handshakes, and the bounds on connections. */
import { constants, X509Certificate } from "node:crypto";
import type { Server, ServerOptions } from "node:https";
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { errorCode, orUndefined } from "../../../shared/failure.js";
import type { Tls } from "../../config/load/tls.js";
import { peerFields } from "../../log/recorder.js";
import { identityNames } from "../../pki/certificates.js";
import type { Signer } from "../../signer.js";
import { LIMITS } from "../limits/fixed.js";
import { keepPeerChains, keepRejections } from "./peer-chain.js";
import { addressOf } from "./peers.js";
import { Pool } from "./pool.js";

/** All of them, always: `setSecureContext` resets any option that it is not given. */
export function tlsOptions({ server, trust, minVersion }: Tls): ServerOptions {
  return {
    cert: server?.pem.cert,
    key: server?.pem.key,
    // A list, also when it is empty: with no `ca` at all, Node would trust the public CAs. OpenSSL gets no CRLs, since
    // it would hold up requests to read a large one, and Node cannot make it use a delta. pki/revocation.ts has them.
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

/** Keeps the server's connections in bounds, and gives a way to close them all. */
export function guardConnections(server: Server, signer: Signer): () => void {
  const { peers, recorder, metrics } = signer;
  const handshakes = new Pool(LIMITS.handshakes);
  const connections = new Pool(LIMITS.connections);
  // By the time a handshake has failed, its socket has lost the address. The TCP socket under it is the only link.
  const addresses = new WeakMap<Socket, string>();
  const displaced = new WeakSet<Socket>();
  const tcpUnder = (socket: TLSSocket): Socket => (socket as TLSSocket & { _parent: Socket })._parent;
  metrics.countConnections(() => connections.size);
  keepPeerChains();
  const rejections = keepRejections();
  /** From the configuration, so that no text of the caller's gets into the log. */
  const clientNamed = (names: readonly string[] = []): string | undefined =>
    names.map((name) => signer.snapshot.policy.clients.get(name)?.name).find(Boolean);

  server.on("connection", (tcp: Socket) => {
    const address = addressOf(tcp);
    addresses.set(tcp, address);
    const loser = handshakes.add(address, tcp);
    if (loser) displaced.add(loser.destroy());
  });

  server.prependListener("secureConnection", (socket: TLSSocket) => {
    handshakes.delete(tcpUnder(socket));
    const peer = orUndefined(() => peers.admit(socket, signer.snapshot.tls.trust, signer.now()));
    if (peer && !peer.lapse) {
      connections.add(peer.keySha256, socket)?.destroy();
      return;
    }
    const reason = OPENSSL_NAMES[peer?.lapse?.reason ?? ""] ?? "CERTIFICATE_UNUSABLE";
    const fields = peer ? peerFields(peer) : { address: addressOf(socket) };
    recorder.handshakeFailed(reason, fields, peer?.lapse?.cause, clientNamed(peer?.names));
    socket.destroy();
  });

  server.prependListener("tlsClientError", (error: Error, socket: TLSSocket) => {
    const tcp = tcpUnder(socket);
    const { message, expired: der } = rejections.get(tcp) ?? {};
    let code = String(socket.authorizationError ?? errorCode(error)).replace(/^ERR_(SSL|TLS)_/, "");
    if (code === "UNSPECIFIED" && message) code = message.toUpperCase().replace(/\W+/g, "_").slice(0, 80);
    const ended = displaced.has(tcp) ? "TOO_MANY_HANDSHAKES" : "CLOSED_BY_PEER";
    const reason = code === "ECONNRESET" ? ended : /^\w{1,80}$/.test(code) ? code : "HANDSHAKE_FAILED";
    const claimed = der && clientNamed(orUndefined(() => identityNames(new X509Certificate(der))));
    recorder.handshakeFailed(reason, { address: addresses.get(tcp) ?? "unknown" }, EXPLANATIONS[reason], claimed);
    socket.destroy();
  });

  return () => {
    handshakes.closeAll();
    connections.closeAll();
  };
}
