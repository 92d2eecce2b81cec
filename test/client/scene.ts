/** What a bot's tests need around it, whether the signer is the real one or the stand-in. */
import { createHmac, randomBytes } from "node:crypto";
import { once } from "node:events";
import * as http from "node:http";
import * as https from "node:https";
import type { AddressInfo } from "node:net";
import { vi } from "vitest";
import { SignerClient, type SignerClientOptions, type SignerError, type SignerEvent } from "../../src/client/index.js";
import { startSimulator } from "../../src/simulator/index.js";
import { cleanUp } from "../support/scratch.js";

export const SECRET = randomBytes(16).toString("hex");
export const HELLO = { to: "U1", messages: [{ type: "text" as const, text: "hello" }] };

export interface Registration {
  id: string;
  jwk: object;
  kid: string;
}

/** A simulator that knows the channels, and clients of it and of the signer in `base`. */
export async function sceneAround(base: SignerClientOptions, channels: Registration[]) {
  const line = await startSimulator();
  cleanUp(() => line.close());
  for (const { id, jwk, kid } of channels) line.registerKey(line.addChannel({ id, secret: SECRET }).id, jwk, kid);
  const events: SignerEvent[] = [];
  const connect = (more: Partial<SignerClientOptions> = {}): SignerClient => {
    const patient = { timeoutMs: 60_000, webhookTimeoutMs: 60_000 };
    const onEvent = (event: SignerEvent) => void events.push(event);
    const client = new SignerClient({ lineUrl: line.url, ...patient, onEvent, ...base, ...more });
    cleanUp(() => client.close());
    return client;
  };
  return { line, events, connect, signer: connect() };
}

/** Time passes for this process, the simulator included, and no timer fires: as after a freeze. */
export function skip(seconds: number): void {
  vi.setSystemTime(Date.now() + seconds * 1000);
  cleanUp(() => vi.useRealTimers());
}

export function signatureOf(body: string | Buffer): string {
  return createHmac("sha256", SECRET).update(body).digest("base64");
}

export function postWebhook(url: string, body: string, signature: string | null = signatureOf(body)) {
  const signed = signature === null ? {} : { "x-line-signature": signature };
  return fetch(url, { method: "POST", headers: { "content-type": "application/json", ...signed }, body });
}

/** Listens on loopback until the test ends, and gives the URL. */
export async function listen(server: http.Server): Promise<string> {
  cleanUp(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `${server instanceof https.Server ? "https" : "http"}://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** A plain Node bot, whose `next` is as careless as one can be. */
export async function startBot(signer: SignerClient, channel = "shop") {
  const received: unknown[] = [];
  const verify = signer.middleware(channel);
  const server = http.createServer((request, response) =>
    verify(request, response, () => {
      received.push(Reflect.get(request, "body"));
      response.end();
    }),
  );
  return { received, url: await listen(server) };
}

/** A plain HTTP server in LINE's place that gives one answer to everything. */
export function answering(status: number, body: string | object, headers = {}): Promise<string> {
  const text = typeof body === "string" ? body : JSON.stringify(body);
  return listen(http.createServer((_, response) => response.writeHead(status, headers).end(text)));
}

/** The error that a call must end with. */
export async function errorOf(call: Promise<unknown> | (() => unknown)): Promise<SignerError> {
  try {
    await (typeof call === "function" ? call() : call);
  } catch (error) {
    return error as SignerError;
  }
  throw new Error("The call succeeded.");
}
