import type { Socket } from "node:net";

/**
 * A bounded set of connections. When it is full, whoever holds the most loses their oldest, so a flood displaces
 * itself and a newcomer always gets in.
 */
export class Pool {
  readonly #limit: number;
  readonly #holders = new Map<string, Set<Socket>>();
  readonly #sockets = new Map<Socket, string>();

  constructor(limit: number) {
    this.#limit = limit;
  }

  get size(): number {
    return this.#sockets.size;
  }

  /** Gives the connection that had to make room, if one did. The caller closes it. */
  add(holder: string, socket: Socket): Socket | undefined {
    this.#sockets.set(socket, holder);
    this.#holders.set(holder, (this.#holders.get(holder) ?? new Set<Socket>()).add(socket));
    socket.once("close", () => this.delete(socket));
    if (this.size <= this.#limit) return undefined;
    let largest = new Set<Socket>();
    for (const sockets of this.#holders.values()) if (sockets.size > largest.size) largest = sockets;
    const [oldest] = largest;
    if (oldest) this.delete(oldest);
    return oldest;
  }

  delete(socket: Socket): void {
    const holder = this.#sockets.get(socket);
    if (holder === undefined) return;
    this.#sockets.delete(socket);
    const sockets = this.#holders.get(holder);
    sockets?.delete(socket);
    if (sockets?.size === 0) this.#holders.delete(holder);
  }

  closeAll(): void {
    for (const socket of this.#sockets.keys()) socket.destroy();
  }
}
