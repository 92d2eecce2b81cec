import type { ServerResponse } from "node:http";

/** An answer of the gateway's own. Without a reply, its body is empty. */
export function sendAnswer(response: ServerResponse, status: number, reply: object | undefined): void {
  const body = reply ? JSON.stringify(reply) : "";
  response.writeHead(status, {
    "content-type": "application/json",
    "content-length": Buffer.byteLength(body),
    "cache-control": "no-store",
  });
  response.end(body);
}
