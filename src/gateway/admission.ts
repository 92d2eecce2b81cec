/** Bounds one listener's connections and requests, so that no caller can use up the memory or the event loop. */
import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { GATEWAY_LIMITS } from "./limits.js";

/** One request, from its headers until it is both handled and answered. */
export interface Visit {
  request: IncomingMessage;
  response: ServerResponse;
  /** The listener has too many requests, so this one must be refused at once. */
  isOverLimit: boolean;
  /** For the handler to set. A pipelined response gets no event of its own when its connection closes. */
  onHangUp: (() => void) | undefined;
}

/**
 * Node parses all that it has read, up to thousands of requests, even once the socket is destroyed, and keeps them
 * until it has closed. This makes its parser stop at the next one, as it does for an upgrade.
 */
function cutOff(socket: Socket): void {
  const { parser } = socket as Socket & { parser?: { onIncoming(): number } | null };
  if (parser) parser.onIncoming = () => 2;
  socket.destroy();
}

/** `handle` must not reject. */
export function admit(server: Server, handle: (visit: Visit) => Promise<void>): void {
  /** Each with its unanswered requests. The one that has gone longest without a request comes first. */
  const connections = new Map<Socket, Map<Visit, () => void>>();
  let total = 0;
  let ended = 0;

  /** Only at the next turn of the event loop, so that the limit also bounds the work of one turn. */
  function release(): void {
    if (ended++ > 0) return;
    setImmediate(() => {
      total -= ended;
      ended = 0;
    });
  }

  /** A connection that is idle, or that is slow to send, makes room for a new one. */
  function makeRoom(): void {
    for (const [socket, visits] of connections) {
      if ([...visits.keys()].some(({ request }) => request.complete)) continue;
      forget(socket);
      socket.destroy();
      return;
    }
  }

  function forget(socket: Socket): void {
    const visits = connections.get(socket);
    connections.delete(socket);
    for (const [visit, end] of visits ?? []) {
      visit.onHangUp?.();
      end();
    }
  }

  // Unfinished TLS handshakes count against this alone. It leaves room for the newcomer that displaces another.
  server.maxConnections = GATEWAY_LIMITS.connections + 16;
  server.on("setSecureContext" in server ? "secureConnection" : "connection", (socket: Socket) => {
    connections.set(
      socket.once("close", () => forget(socket)),
      new Map(),
    );
    if (connections.size > GATEWAY_LIMITS.connections) makeRoom();
  });

  server.on("request", (request, response) => {
    const { socket } = request;
    const visits = connections.get(socket);
    const isOverLimit = total >= GATEWAY_LIMITS.requests;
    // An answer would have to wait behind the earlier ones, and hold memory meanwhile.
    if (!visits || visits.size >= (isOverLimit ? 1 : GATEWAY_LIMITS.pipelined)) return cutOff(socket);
    connections.delete(socket);
    connections.set(socket, visits);

    const visit: Visit = { request, response, isOverLimit, onHangUp: undefined };
    let holds = 2;
    const drop = (): void => {
      if (--holds === 0) release();
    };
    const end = (): void => {
      if (visits.delete(visit)) drop();
    };
    total++;
    visits.set(visit, end);
    response.on("finish", end);
    void handle(visit).then(drop);
  });
}
