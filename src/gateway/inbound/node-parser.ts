/**
 * The one file in which the gateway touches Node's internals. Node's HTTP parser works through all that a socket has
 * read before anything else can run, and no public API stops it. So a caller could fill the memory and the event loop
 * with tiny requests, or with a body in tiny pieces.
 */
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { GATEWAY_LIMITS } from "../limits.js";

/** From `onIncoming`, this makes the parser stop, as it does for an upgrade. */
const STOP_PARSING = 2;

/** Closes a connection. Left alone, the parser would go on, and keep thousands of requests until the socket has closed. */
export function cutOff(socket: Socket): void {
  const { parser } = socket as Socket & { parser?: { onIncoming(): number } | null };
  if (parser) parser.onIncoming = () => STOP_PARSING;
  socket.destroy();
}

let discardedThisTurn = 0;

/** The rest of a refused body is read, so that its sender gets the answer. But one turn could read 2 MB from each. */
function mayDiscard(piece: Buffer): boolean {
  if (discardedThisTurn === 0) {
    setImmediate(() => {
      discardedThisTurn = 0;
    });
  }
  discardedThisTurn += piece.length;
  return discardedThisTurn <= GATEWAY_LIMITS.discardedBytes;
}

/**
 * Cuts off a chunked body with too many pieces for its size, and a refused body in a flood of them. The parser hands
 * each piece to `push`, also while nothing reads the request, so they are counted there.
 */
export function limitPieces(request: IncomingMessage, response: ServerResponse): void {
  const { socket, push, headers } = request;
  const isChunked = headers["transfer-encoding"] !== undefined;
  if (!isChunked && Number(headers["content-length"] ?? 0) <= GATEWAY_LIMITS.smallBytes) return;
  let pieces = 0;
  let bytes = 0;
  let isCutOff = false;
  const countAndPush = (piece: Buffer | null): boolean => {
    if (piece && !isCutOff) {
      pieces++;
      bytes += piece.length;
      const hasTooMany = isChunked && pieces > GATEWAY_LIMITS.tinyPieces + bytes / GATEWAY_LIMITS.pieceBytes;
      isCutOff = hasTooMany || (response.writableEnded && !mayDiscard(piece));
      if (isCutOff) cutOff(socket);
    }
    return isCutOff ? true : push.call(request, piece);
  };
  request.push = countAndPush;
}
