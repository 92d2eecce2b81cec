/** Bounds one listener's connections and requests, so that no caller can use up the memory or the event loop. */
import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { GATEWAY_LIMITS } from "../limits.js";
import { cutOff, limitPieces } from "./node-parser.js";

export interface InboundRequest {
  request: IncomingMessage;
  response: ServerResponse;
  /** The listener has too many requests, so this one must be refused at once. */
  isOverLimit: boolean;
  /**
   * For the handler to set. A pipelined response gets no event of its own when its connection closes. Give it a named
   * function: V8 takes one that is written straight into a property for long-lived, and keeps the whole call with it.
   */
  onHangUp: (() => void) | undefined;
}

export interface RequestHandler {
  /** Must not reject. */
  handle(inbound: InboundRequest): Promise<void>;
}

/** A request counts against the limit until its handler has ended, and its answer is written or its caller has left. */
interface CountedRequest extends InboundRequest {
  isHandled: boolean;
  isAnswered: boolean;
}

interface Connection {
  socket: Socket;
  /** In the order in which they are answered. */
  unanswered: CountedRequest[];
  /** When it began, or its last request did. */
  activeAt: number;
  /** Its last request was over a limit, and the answer closes it. */
  isClosing: boolean;
}

/** Unfinished TLS handshakes count against Node's own limit alone. This leaves room for a newcomer among them. */
const SPARE_CONNECTIONS = 16;

/** A large body, a download, or one of several requests that came together. */
function isBulky({ headers, url = "" }: IncomingMessage, { unanswered }: Connection): boolean {
  const isLarge = Number(headers["content-length"]) > GATEWAY_LIMITS.smallBytes || "transfer-encoding" in headers;
  return isLarge || url.includes("/content") || unanswered.length > 0;
}

export class Admission {
  readonly #handler: RequestHandler;
  readonly #isTls: boolean;
  readonly #connections = new Map<Socket, Connection>();
  readonly #bulkyConnections = new Set<Connection>();
  #requests = 0;
  #endedThisTurn = 0;

  constructor(server: Server, handler: RequestHandler) {
    this.#isTls = "setSecureContext" in server;
    this.#handler = handler;
    server.maxConnections = GATEWAY_LIMITS.connections + SPARE_CONNECTIONS;
    server.on(this.#isTls ? "secureConnection" : "connection", (socket: Socket) => this.#addConnection(socket));
    server.on("request", (request, response) => this.#admit(request, response));
    // Node would answer these by itself, without limit.
    server.on("checkExpectation", ({ socket }) => cutOff(socket));
  }

  /** Whether a request is still under way, also one whose caller has left. */
  get isBusy(): boolean {
    return this.#requests > 0;
  }

  #addConnection(socket: Socket): void {
    const connection = { socket, unanswered: [], activeAt: performance.now(), isClosing: false };
    this.#connections.set(socket, connection);
    socket.once("close", () => this.#removeConnection(connection));
    if (this.#connections.size > GATEWAY_LIMITS.connections) this.#closeIdlestConnection();
  }

  #removeConnection(connection: Connection): void {
    this.#connections.delete(connection.socket);
    this.#bulkyConnections.delete(connection);
    for (const inbound of [...connection.unanswered]) {
      inbound.onHangUp?.();
      this.#markAnswered(connection, inbound);
    }
  }

  /** The one that has been idle, or slow to send, for the longest. One that waits for an answer stays. */
  #closeIdlestConnection(): void {
    let idlest: Connection | undefined;
    for (const connection of this.#connections.values()) {
      if (connection.unanswered[0]?.request.complete) continue;
      if (!idlest || connection.activeAt < idlest.activeAt) idlest = connection;
    }
    if (!idlest) return;
    idlest.socket.destroy();
    this.#removeConnection(idlest);
  }

  /** Node's TLS never shrinks a connection's buffers. So past the limit, the answer to a bulky call closes it. */
  #mayStayOpen(connection: Connection, request: IncomingMessage): boolean {
    if (!this.#isTls || !isBulky(request, connection)) return true;
    if (this.#bulkyConnections.size < GATEWAY_LIMITS.bulkyConnections) this.#bulkyConnections.add(connection);
    return this.#bulkyConnections.has(connection);
  }

  async #admit(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const connection = this.#connections.get(request.socket);
    const isOverLimit = this.#requests >= GATEWAY_LIMITS.requests;
    // Over the limit, even a refusal would have to wait behind the earlier answers, and hold memory meanwhile.
    const maxUnanswered = isOverLimit ? 1 : GATEWAY_LIMITS.pipelined;
    // Node drops the headers past its limit, although its parser has obeyed them.
    const mayHideHeaders = request.rawHeaders.length >= 2 * GATEWAY_LIMITS.headers;
    if (!connection || connection.isClosing || connection.unanswered.length >= maxUnanswered || mayHideHeaders) {
      cutOff(request.socket);
      return;
    }
    connection.activeAt = performance.now();
    connection.isClosing = isOverLimit || !this.#mayStayOpen(connection, request);
    if (connection.isClosing) response.setHeader("connection", "close");
    limitPieces(request, response);

    const inbound = { request, response, isOverLimit, onHangUp: undefined, isHandled: false, isAnswered: false };
    this.#requests++;
    connection.unanswered.push(inbound);
    response.on("finish", () => this.#markAnswered(connection, inbound));
    await this.#handler.handle(inbound);
    inbound.isHandled = true;
    if (inbound.isAnswered) this.#endRequest();
  }

  #markAnswered({ unanswered }: Connection, inbound: CountedRequest): void {
    if (inbound.isAnswered) return;
    inbound.isAnswered = true;
    unanswered.splice(unanswered.indexOf(inbound), 1);
    if (inbound.isHandled) this.#endRequest();
  }

  /** Its place is free only at the next turn of the event loop, so that the limit also bounds the work of one turn. */
  #endRequest(): void {
    this.#endedThisTurn++;
    if (this.#endedThisTurn > 1) return;
    setImmediate(() => {
      this.#requests -= this.#endedThisTurn;
      this.#endedThisTurn = 0;
    });
  }
}
