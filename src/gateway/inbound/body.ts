/** A call's body. It is held in memory, so that the call can be judged and repeated. One that is too large streams. */
import type { IncomingMessage } from "node:http";
import { GATEWAY_LIMITS } from "../limits.js";
import { CallRefused, hungUp, overloaded } from "../refusal.js";
import type { InboundRequest } from "./admission.js";

export interface Body {
  held: Buffer;
  /** The request, paused, if more is to come than was held. */
  rest: IncomingMessage | undefined;
  /** In place of the bot's `Content-Type`. */
  type?: string;
}

/** What a piece costs besides its bytes, so that a body in tiny pieces is bounded too. */
const PIECE_OVERHEAD_BYTES = 128;

export const isSmall = ({ held }: Body): boolean => held.length <= GATEWAY_LIMITS.smallBytes;

/** Owns the memory that all bodies share. */
export class BodyReader {
  #freeBytes: number = GATEWAY_LIMITS.allHeldBytes;
  #uploads = 0;

  /** The caller must `release` what it gets. */
  async read(inbound: InboundRequest, maxHeldBytes: number = GATEWAY_LIMITS.heldBytes): Promise<Body> {
    const { request } = inbound;
    const { headers, method } = request;
    const hasBody = headers["transfer-encoding"] !== undefined || Number(headers["content-length"]) > 0;
    if (!hasBody) return { held: Buffer.alloc(0), rest: undefined };

    const { pieces, ending } = await this.#readPieces(inbound, maxHeldBytes);
    // A server that ignores the body of a GET could take it for the next request.
    const isUnwanted = pieces.length > 0 && (method === "GET" || method === "DELETE");
    if (isUnwanted) throw new CallRefused("malformed", "A GET or a DELETE has no body.");
    if (ending === "hung_up") throw hungUp();
    if (ending === "no_room" && this.#uploads >= GATEWAY_LIMITS.uploads) throw overloaded("uploads");

    const body = { held: Buffer.concat(pieces), rest: ending === "no_room" ? request : undefined };
    this.#freeBytes -= body.held.length;
    if (body.rest) this.#uploads++;
    return body;
  }

  /** For a caller who has shown no stand-in yet. The body must be small. It needs no `release`. */
  async readSmall(inbound: InboundRequest): Promise<Body> {
    const { smallBytes } = GATEWAY_LIMITS;
    const body = await this.read(inbound, smallBytes);
    this.release(body);
    if (body.rest) throw new CallRefused("malformed", `This call's body may be ${smallBytes / 1024} KiB at most.`);
    return body;
  }

  release({ held, rest }: Body): void {
    this.#freeBytes += held.length;
    if (rest) this.#uploads--;
  }

  /** The pieces count against the shared memory until it resolves. With `no_room`, the request is left paused. */
  #readPieces(
    inbound: InboundRequest,
    maxBytes: number,
  ): Promise<{ pieces: Buffer[]; ending: "whole" | "no_room" | "hung_up" }> {
    const { request } = inbound;
    const pieces: Buffer[] = [];
    let size = 0;
    const cost = (): number => size + pieces.length * PIECE_OVERHEAD_BYTES;
    return new Promise((resolve) => {
      const stop = (ending: "whole" | "no_room" | "hung_up"): void => {
        request.off("data", onData).off("end", onEnd);
        inbound.onHangUp = undefined;
        this.#freeBytes += cost();
        resolve({ pieces, ending });
      };
      const onEnd = (): void => stop("whole");
      const onHangUp = (): void => stop("hung_up");
      const onData = (piece: Buffer): void => {
        pieces.push(piece);
        size += piece.length;
        this.#freeBytes -= piece.length + PIECE_OVERHEAD_BYTES;
        const hasRoom = size <= maxBytes && this.#freeBytes > 0;
        if (hasRoom || cost() <= GATEWAY_LIMITS.smallBytes) return;
        request.pause();
        stop("no_room");
      };
      request.on("data", onData).on("end", onEnd);
      inbound.onHangUp = onHangUp;
    });
  }
}
