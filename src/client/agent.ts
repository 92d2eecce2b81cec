/**
 * The connections to the signer. They do not go through Node's `https`, since a proxy shim can replace the agent that
 * is given there, and with it the one CA that may vouch for the signer.
 */
import { Agent, type ClientRequestArgs } from "node:http";
import { isIP, type Socket } from "node:net";
import { connect, type SecureContext, type TLSSocket } from "node:tls";

/** Under the signer's 75 seconds, so that this side usually closes first. */
const IDLE_MS = 60_000;

/** It has no cap on sockets, so no call waits for another's. Webhooks are capped before they get here. */
export class SignerAgent extends Agent {
  readonly #context: SecureContext;
  readonly #made = new WeakSet<Socket>();

  constructor(context: SecureContext) {
    super({ keepAlive: true, maxFreeSockets: 16, timeout: IDLE_MS });
    this.#context = context;
  }

  override createConnection({ host, port }: ClientRequestArgs): TLSSocket {
    const socket = connect({
      host: String(host),
      port: Number(port),
      servername: isIP(String(host)) ? undefined : String(host),
      secureContext: this.#context,
      // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
      rejectUnauthorized: true,
    });
    this.#made.add(socket);
    return socket.setNoDelay();
  }

  hasMade(socket: Socket): boolean {
    return this.#made.has(socket);
  }

  closeIdle(): void {
    for (const socket of Object.values(this.freeSockets).flat()) socket?.destroy();
  }

  /** Closes idle connections now, and busy ones as they finish. */
  retire(): void {
    this.maxFreeSockets = 0;
    this.closeIdle();
  }
}
