/**
 * Every use of Node's private fields by a service. Each function says what Node's public API lacks. Run the tests of
 * TLS and of output on each new major version of Node.
 */
import type { X509Certificate } from "node:crypto";
import { Socket } from "node:net";
import { TLSSocket } from "node:tls";

interface TlsHandle {
  /** The TCP socket under it. */
  _parentWrap?: Socket;
  verifyError(this: TlsHandle): { code?: string; message?: string } | null;
  getPeerCertificate(detailed: boolean): { raw?: Buffer } | undefined;
  getPeerX509Certificate(this: TlsHandle): object | undefined;
}

type TlsInternals = TLSSocket & { _handle: TlsHandle; _parent: Socket };
type TerminalInternals = NodeJS.WriteStream & { _handle?: { setBlocking(on: boolean): void } };

/** Node waits for each write to a terminal, so Ctrl-S or a hung ssh session would stop the service. */
export function neverWaitForTerminal(stream: NodeJS.WriteStream): void {
  if (stream.isTTY) (stream as TerminalInternals)._handle?.setBlocking(false);
}

/** No public field links the two, and a TLS socket has lost its address by the time that its handshake has failed. */
export function tcpSocketUnder(socket: TLSSocket): Socket {
  return (socket as TlsInternals)._parent;
}

function tlsHandlePrototype(): TlsHandle {
  const probe = new TLSSocket(new Socket());
  const prototype = Object.getPrototypeOf((probe as TlsInternals)._handle);
  probe.destroy();
  return prototype;
}

export interface VerifyError {
  /** OpenSSL's own words, from a fixed list. Node has a code for only some of them. */
  message: string | undefined;
  /** The DER of a certificate that is out of date. */
  expired: Buffer | undefined;
}

/**
 * Node closes a connection with a bad certificate before any event shows more than a code. This keeps the rest, by TCP
 * socket, so that the log can give the cause and name the bot. It changes no verdict.
 */
export function collectVerifyErrors(): WeakMap<Socket, VerifyError> {
  const errors = new WeakMap<Socket, VerifyError>();
  const prototype = tlsHandlePrototype();
  const { verifyError } = prototype;
  prototype.verifyError = function () {
    const error = verifyError.call(this);
    const isOutOfDate = error?.code === "CERT_HAS_EXPIRED" || error?.code === "CERT_NOT_YET_VALID";
    const expired = isOutOfDate ? this.getPeerCertificate(false)?.raw : undefined;
    if (error && this._parentWrap) errors.set(this._parentWrap, { message: error.message, expired });
    return error;
  };
  return errors;
}

/** Node's own method, once `preservePeerChains` has replaced it. */
let originalGetCertificate: TlsHandle["getPeerX509Certificate"] | undefined;

/**
 * Node 24.21 asks whether a client has a certificate through a call that strips the client's intermediates from the
 * connection and never frees them (nodejs/node#65579). That hides the chain from us, and leaks memory with every
 * handshake. This answers the same question through a call that does neither. It holds for the whole process, which
 * must therefore use `getPeerX509Certificate` through `takePresentedIssuers` alone.
 */
export function preservePeerChains(): void {
  // Node 20 does not make that call.
  if (process.versions.node.startsWith("20.")) return;
  const prototype = tlsHandlePrototype();
  originalGetCertificate ??= prototype.getPeerX509Certificate;
  prototype.getPeerX509Certificate = function () {
    return this.getPeerCertificate(false);
  };
}

/** Room for a path, and for a few certificates that are not on it. */
const MAX_PRESENTED = 20;

/**
 * All that a client sent after its own certificate. Node's usual call stops early if they did not come in order. This
 * works once for a connection and leaks, so it is a last resort.
 */
export function takePresentedIssuers(socket: TLSSocket): X509Certificate[] {
  if (originalGetCertificate) (socket as TlsInternals)._handle.getPeerX509Certificate = originalGetCertificate;
  const issuers: X509Certificate[] = [];
  let next = socket.getPeerX509Certificate()?.issuerCertificate;
  while (next && issuers.length < MAX_PRESENTED) {
    issuers.push(next);
    next = next.issuerCertificate;
  }
  return issuers;
}
