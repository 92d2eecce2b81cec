/** Bounds one listener's connections and requests, so that no caller can use up the memory or the event loop. */
import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { GATEWAY_LIMITS } from "../limits.js";
import { countGarbage } from "../memory.js";

/** Roughly what the objects of one request take. */
const REQUEST_BYTES = 8 * 1024;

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

let discarded = 0;

/** The rest of a refused body is read, so that its sender gets the answer. But one turn could read 2 MB from each. */
function mayDiscard({ length }: Buffer): boolean {
  if (discarded === 0)
    setImmediate(() => {
      discarded = 0;
    });
  discarded += length;
  return discarded <= GATEWAY_LIMITS.discardedBytes;
}

/** Each piece of a chunked body costs a buffer and a call, so a body in single bytes would hold up everything else. */
function watchPieces(request: IncomingMessage, response: ServerResponse): void {
  const { socket, push, headers } = request;
  const isChunked = headers["transfer-encoding"] !== undefined;
  if (!isChunked && !(Number(headers["content-length"]) > GATEWAY_LIMITS.smallBytes)) return;
  let credit = isChunked ? GATEWAY_LIMITS.tinyPieces * GATEWAY_LIMITS.pieceBytes : Infinity;
  request.push = (piece: Buffer | null) => {
    if (piece) countGarbage(piece.length);
    if (piece) credit += piece.length - GATEWAY_LIMITS.pieceBytes;
    if (piece && response.writableEnded && !mayDiscard(piece)) credit = -Infinity;
    if (credit >= 0) return push.call(request, piece);
    if (!socket.destroyed) cutOff(socket);
    credit = -Infinity;
    return true;
  };
}

interface Connection {
  /** Its unanswered requests, in the order in which they are answered. */
  open: { visit: Visit; end(): void }[];
  /** When it began, or its last request did, as a count of such events. */
  activeAt: number;
  isTurnedAway: boolean;
}

/** `handle` must not reject. Gives a test for whether a request is still under way, also one whose caller has left. */
export function admit(server: Server, handle: (visit: Visit) => Promise<void>): () => boolean {
  // No request changes this map. One that is changed all the time keeps its past values from being collected early.
  const connections = new Map<Socket, Connection>();
  let events = 0;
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

  function forget(socket: Socket): void {
    const open = connections.get(socket)?.open ?? [];
    connections.delete(socket);
    for (const { visit, end } of [...open]) {
      visit.onHangUp?.();
      end();
    }
  }

  /** The connection that has been idle, or slow to send, for the longest makes room for a new one. */
  function makeRoom(): void {
    let loser: [Socket, Connection] | undefined;
    for (const entry of connections) {
      const [, { open, activeAt }] = entry;
      if (activeAt < (loser?.[1].activeAt ?? Infinity) && !open[0]?.visit.request.complete) loser = entry;
    }
    if (loser) forget(loser[0].destroy());
  }

  const isTls = "setSecureContext" in server;
  const mostConnections = isTls ? GATEWAY_LIMITS.tlsConnections : GATEWAY_LIMITS.connections;
  // Unfinished TLS handshakes count against this alone. It leaves room for the newcomer that displaces another.
  server.maxConnections = mostConnections + 16;
  server.on(isTls ? "secureConnection" : "connection", (socket: Socket) => {
    socket.once("close", () => forget(socket));
    connections.set(socket, { open: [], activeAt: events++, isTurnedAway: false });
    if (connections.size > mostConnections) makeRoom();
  });

  server.on("request", (request, response) => {
    countGarbage(REQUEST_BYTES);
    const connection = connections.get(request.socket);
    const isOverLimit = total >= GATEWAY_LIMITS.requests;
    // An answer would have to wait behind the earlier ones, and hold memory meanwhile.
    const room = isOverLimit ? 1 : GATEWAY_LIMITS.pipelined;
    if (!connection || connection.isTurnedAway || connection.open.length >= room) return cutOff(request.socket);
    // Node drops the headers past its limit, although its parser has obeyed them.
    if (request.rawHeaders.length >= 2 * GATEWAY_LIMITS.headers) return cutOff(request.socket);
    connection.activeAt = events++;
    connection.isTurnedAway = isOverLimit;
    if (isOverLimit) response.setHeader("connection", "close");
    watchPieces(request, response);

    const visit: Visit = { request, response, isOverLimit, onHangUp: undefined };
    let holds = 2;
    const drop = (): void => {
      if (--holds === 0) release();
    };
    const end = (): void => {
      const index = connection.open.findIndex((each) => each.visit === visit);
      if (index < 0) return;
      connection.open.splice(index, 1);
      drop();
    };
    total++;
    connection.open.push({ visit, end });
    response.on("finish", end);
    void handle(visit).then(drop);
  });
  // Node would answer these by itself, without limit.
  server.on("checkExpectation", ({ socket }) => cutOff(socket));
  return () => total > 0;
}
