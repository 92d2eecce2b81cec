import { once } from "node:events";
import { readFileSync } from "node:fs";
import type { IncomingHttpHeaders } from "node:http";
import { Agent, type AgentOptions, request } from "node:https";
import { type ConnectionOptions, connect } from "node:tls";
import { cleanUp } from "./scratch.js";
import type { Bot, Loose } from "./site.js";

export interface Reply {
  status: number;
  headers: IncomingHttpHeaders;
  body: Loose;
  reused: boolean;
}

export function credentials({ certFile, keyFile, caFile }: Partial<Bot>) {
  const read = (file?: string) => (file ? readFileSync(file) : undefined);
  return { cert: read(certFile), key: read(keyFile), ca: read(caFile) };
}

/** Plain HTTPS calls on kept-alive connections, with none of the client library's retries. */
export function caller(url: string, bot: Partial<Bot>, options: AgentOptions = {}) {
  const agent = new Agent({ keepAlive: true, ...credentials(bot), ...options });
  cleanUp(() => agent.destroy());
  const send = (method: string, path: string, body?: string | Buffer, headers: Record<string, string> = {}) =>
    new Promise<Reply>((resolve, reject) => {
      const sent = request(url, { path, method, agent, headers }, async (response) => {
        try {
          const text = Buffer.concat(await response.toArray()).toString();
          resolve({
            status: response.statusCode ?? 0,
            headers: response.headers,
            body: JSON.parse(text),
            reused: sent.reusedSocket,
          });
        } catch (error) {
          reject(error);
        }
      });
      sent.on("error", reject).end(body);
    });
  return {
    send,
    assertion: (body: unknown = { channel: "shop" }) =>
      send("POST", "/v1/assertions", JSON.stringify(body), { "content-type": "application/json" }),
    identity: () => send("GET", "/v1/identity"),
    webhook: (body: string | Buffer, headers: Record<string, string>, channel = "shop") =>
      send("POST", `/v1/channels/${channel}/webhook-verifications`, body, headers),
  };
}

/** "200", a refusal's status and code, or "closed" for a connection that gave no reply. */
export const outcomeOf = (reply: Promise<Reply>) =>
  reply.then(
    ({ status, body }) => (status === 200 ? "200" : `${status} ${body.code}`),
    // Nobody listens: that must never pass for a refusal.
    (error) => (error.code === "ECONNREFUSED" ? "down" : "closed"),
  );

/** A TLS connection to write raw HTTP on. `received` resolves with all that came, once it is closed. */
export async function rawConnection(url: string, bot: Partial<Bot>, options: ConnectionOptions = {}) {
  const socket = connect({ host: "127.0.0.1", port: Number(new URL(url).port), ...credentials(bot), ...options });
  cleanUp(() => socket.destroy());
  let text = "";
  socket
    .on("error", () => {})
    .on("data", (chunk) => {
      text += chunk;
    });
  const received = new Promise<string>((resolve) => socket.on("close", () => resolve(text)));
  await once(socket, "secureConnect");
  return { socket, received, soFar: () => text };
}

/** The header and the claims of a JWT. */
export const decodeJwt = (jwt: string): Loose[] =>
  jwt.split(".", 2).map((part) => JSON.parse(Buffer.from(part, "base64url").toString()));
