/** All the certificates that a client sent. Node's usual call stops early if they did not come in order. */
import type { X509Certificate } from "node:crypto";
import { Socket } from "node:net";
import { TLSSocket } from "node:tls";

interface Handle {
  /** The TCP socket under it. */
  _parentWrap?: Socket;
  verifyError(this: Handle): { code?: string; message?: string } | null;
  getPeerCertificate(detailed: boolean): { raw?: Buffer } | undefined;
  getPeerX509Certificate(this: Handle): object | undefined;
}

/** Room for a path, and for a few certificates that are not on it. */
const MAX_PRESENTED = 20;

const handleOf = (socket: TLSSocket): Handle => (socket as TLSSocket & { _handle: Handle })._handle;

function handlePrototype(): Handle {
  const probe = new TLSSocket(new Socket());
  const prototype = Object.getPrototypeOf(handleOf(probe));
  probe.destroy();
  return prototype;
}

export interface Rejection {
  /** OpenSSL's own words, from a fixed list. Node has a code for only some of them. */
  message: string | undefined;
  /** The DER of a certificate that is out of date. */
  expired: Buffer | undefined;
}

/**
 * Node closes a connection with a bad certificate before any event shows more than a code. This keeps the rest, by TCP
 * socket, so that the log can give the cause and name the bot. It changes no verdict.
 */
export function keepRejections(): WeakMap<Socket, Rejection> {
  const kept = new WeakMap<Socket, Rejection>();
  const handles = handlePrototype();
  const { verifyError } = handles;
  handles.verifyError = function () {
    const error = verifyError.call(this);
    const isOutOfDate = error?.code === "CERT_HAS_EXPIRED" || error?.code === "CERT_NOT_YET_VALID";
    const expired = isOutOfDate ? this.getPeerCertificate(false)?.raw : undefined;
    if (error && this._parentWrap) kept.set(this._parentWrap, { message: error.message, expired });
    return error;
  };
  return kept;
}

let takeChain: Handle["getPeerX509Certificate"] | undefined;

/**
 * Node 24.21 asks whether a client has a certificate through a call that strips the client's intermediates from the
 * connection and never frees them (nodejs/node#65579). That hides the chain from us, and leaks memory with every
 * handshake. This answers the same question through a call that does neither. It holds for the whole process, which
 * must therefore use `getPeerX509Certificate` through `wholeChain` alone.
 */
export function keepPeerChains(): void {
  // Node 20 does not make that call.
  if (process.versions.node.startsWith("20.")) return;
  const handles = handlePrototype();
  takeChain ??= handles.getPeerX509Certificate;
  handles.getPeerX509Certificate = function () {
    return this.getPeerCertificate(false);
  };
}

/** All that came after the client's certificate. It works once for a connection and leaks, so it is a last resort. */
export function wholeChain(socket: TLSSocket): X509Certificate[] {
  if (takeChain) handleOf(socket).getPeerX509Certificate = takeChain;
  const issuers: X509Certificate[] = [];
  let next = socket.getPeerX509Certificate()?.issuerCertificate;
  while (next && issuers.length < MAX_PRESENTED) {
    issuers.push(next);
    next = next.issuerCertificate;
  }
  return issuers;
}
