/** A call's body. A small one is held, so that the call can be repeated. A large one streams. */
import type { IncomingMessage } from "node:http";
import { GATEWAY_LIMITS } from "../limits.js";
import { hungUp, overloaded, Refusal } from "../refusal.js";
import type { Visit } from "./admission.js";

export interface Body {
  held: Buffer;
  /** The request, paused, if more is to come than was held. */
  rest: IncomingMessage | undefined;
  /** In place of the bot's `Content-Type`. */
  type?: string;
}

const EMPTY: Body = { held: Buffer.alloc(0), rest: undefined };
/** What a piece costs besides its bytes, so that a body in tiny pieces is bounded too. */
const PIECE_BYTES = 128;

const SLICE_BYTES = 16 * 1024;

/** For writing. A TLS connection keeps, for as long as it is open, a buffer as large as its largest write. */
export function* slicesOf(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) yield bytes.subarray(at, at + SLICE_BYTES);
}

/** The memory that all bodies share. */
export class Bodies {
  #bytes: number = GATEWAY_LIMITS.allHeldBytes;
  #uploads = 0;

  /** The caller must `release` what it gets. */
  async hold(visit: Visit): Promise<Body> {
    const { request } = visit;
    const { headers, method } = request;
    if (!headers["transfer-encoding"] && !(Number(headers["content-length"]) > 0)) return EMPTY;
    const pieces: Buffer[] = [];
    let size = 0;
    const outcome = await new Promise<"whole" | "more" | "cut">((resolve) => {
      const take = (piece: Buffer): void => {
        pieces.push(piece);
        size += piece.length;
        this.#bytes -= piece.length + PIECE_BYTES;
        const isSmall = size + pieces.length * PIECE_BYTES <= GATEWAY_LIMITS.smallBytes;
        if (isSmall || (size <= GATEWAY_LIMITS.heldBytes && this.#bytes > 0)) return;
        request.off("data", take).pause();
        resolve("more");
      };
      request.on("data", take).on("end", () => resolve("whole"));
      visit.onHangUp = () => {
        request.off("data", take);
        resolve("cut");
      };
    });
    visit.onHangUp = undefined;
    this.#bytes += pieces.length * PIECE_BYTES;

    const refusal = this.#objection(outcome, size > 0 && (method === "GET" || method === "DELETE"));
    if (refusal) {
      this.#bytes += size;
      pieces.length = 0;
      throw refusal;
    }
    if (outcome === "more") this.#uploads++;
    return { held: Buffer.concat(pieces.splice(0), size), rest: outcome === "more" ? request : undefined };
  }

  release({ held, rest }: Body): void {
    this.#bytes += held.length;
    if (rest) this.#uploads--;
  }

  #objection(outcome: "whole" | "more" | "cut", isUnwanted: boolean): Refusal | undefined {
    // A server that ignores the body of a GET could take it for the next request.
    if (isUnwanted) return new Refusal("malformed", "A GET or a DELETE has no body.");
    if (outcome === "cut") return hungUp();
    if (outcome === "more" && this.#uploads >= GATEWAY_LIMITS.uploads) return overloaded("uploads");
    return undefined;
  }
}
