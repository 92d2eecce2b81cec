import { Socket } from "node:net";
import { TLSSocket } from "node:tls";

interface Handle {
  getPeerCertificate(detailed: boolean): object | undefined;
  getPeerX509Certificate(this: Handle): object | undefined;
}

/**
 * Node 24.21 asks whether a client has a certificate through a call that strips the client's intermediates from the
 * connection and never frees them (nodejs/node#65579). That hides the chain from us, and leaks memory with every
 * handshake. This answers the same question through a call that does neither. It holds for the whole process, which
 * must therefore not use `getPeerX509Certificate`.
 */
export function keepPeerChains(): void {
  const probe = new TLSSocket(new Socket()) as TLSSocket & { _handle: Handle };
  const handles: Handle = Object.getPrototypeOf(probe._handle);
  probe.destroy();
  handles.getPeerX509Certificate = function () {
    return this.getPeerCertificate(false);
  };
}
