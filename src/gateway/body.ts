/** A call's body. A small one is held, so that the call can be repeated after a 401. A large one streams. */
import type { IncomingMessage } from "node:http";
import { GATEWAY_LIMITS } from "./limits.js";
import { Refusal } from "./refusal.js";

export interface Body {
  held: Buffer;
  /** The request, paused, if more is to come than was held. */
  rest: IncomingMessage | undefined;
}

const EMPTY: Body = { held: Buffer.alloc(0), rest: undefined };

/** `budget` is shared by all calls. The caller gives `held.length` back to it. */
export async function holdBody(request: IncomingMessage, budget: { bytes: number }): Promise<Body> {
  const { headers, method } = request;
  if (!headers["transfer-encoding"] && !(Number(headers["content-length"]) > 0)) return EMPTY;
  const chunks: Buffer[] = [];
  let size = 0;
  const outcome = await new Promise<"whole" | "more" | "cut">((resolve) => {
    const take = (chunk: Buffer): void => {
      chunks.push(chunk);
      size += chunk.length;
      budget.bytes -= chunk.length;
      if (size <= GATEWAY_LIMITS.heldBytes && budget.bytes > 0) return;
      request.off("data", take).pause();
      resolve("more");
    };
    request.on("data", take);
    request.once("end", () => resolve("whole")).once("close", () => resolve("cut"));
  });
  // A server that ignores the body of a GET could take it for the next request.
  const isUnwanted = size > 0 && (method === "GET" || method === "DELETE");
  if (outcome !== "cut" && !isUnwanted) {
    return { held: Buffer.concat(chunks.splice(0)), rest: outcome === "more" ? request : undefined };
  }
  budget.bytes += size;
  if (isUnwanted) throw new Refusal("malformed", `A ${method} has no body.`);
  throw new Refusal("bot_hung_up", "The body ended early.");
}
