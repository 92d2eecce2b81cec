/** A small TLS server in the signer's place, for the faults that the real one cannot be made to show. */
import { execFileSync } from "node:child_process";
import { createHmac, generateKeyPairSync, randomUUID, sign } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import * as http from "node:http";
import * as https from "node:https";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import type { TLSSocket } from "node:tls";
import { afterAll, onTestFinished } from "vitest";
import { SignerClient, type SignerClientOptions, type SignerError, type SignerEvent } from "../../src/client/index.js";
import { ASSERTION_TYPE, ERROR_STATUS, type ErrorCode, LINE_AUDIENCE } from "../../src/protocol.js";
import { startSimulator } from "../../src/simulator/index.js";

export const folder = mkdtempSync(join(tmpdir(), "line-signer-client-"));
afterAll(() => rmSync(folder, { recursive: true }));

export function openssl(command: string): void {
  execFileSync("openssl", command.split(" "), { cwd: folder, stdio: "pipe" });
}

/** A root CA when there is no issuer. */
export function certify(name: string, issuer?: string, ...extensions: string[]) {
  const subject = `-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -keyout ${name}.key`;
  const signedBy = issuer ? [`-CA ${issuer}.crt -CAkey ${issuer}.key`] : [];
  const added = extensions.map((extension) => `-addext ${extension}`);
  openssl(["req -x509 -days 2", subject, `-out ${name}.crt`, ...signedBy, ...added].join(" "));
  return { certFile: join(folder, `${name}.crt`), keyFile: join(folder, `${name}.key`) };
}

export const caFile = certify("ca").certFile;
export const serverFiles = certify("signer", "ca", "subjectAltName=IP:127.0.0.1");
export const botFiles = certify("bot", "ca", "extendedKeyUsage=clientAuth");

export const CHANNELS: Record<string, string> = { shop: "1001", bank: "1002" };
export const SECRET = randomUUID();
const keys = generateKeyPairSync("rsa", { modulusLength: 2048 });

export function signatureOf(body: string | Buffer): string {
  return createHmac("sha256", SECRET).update(body).digest("base64");
}

/** Listens on loopback until the test ends, and gives the URL. */
export async function listen(server: http.Server): Promise<string> {
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `${server instanceof https.Server ? "https" : "http"}://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

export function refusing(code: ErrorCode, headers = {}): http.RequestListener {
  return (_, response) => {
    response.writeHead(ERROR_STATUS[code], { "x-request-id": "signer-1", ...headers });
    response.end(JSON.stringify({ code, detail: "Ask the operator." }));
  };
}

export const hanging: http.RequestListener = () => {};

export async function startStandIn(tls: https.ServerOptions = {}) {
  const state = {
    /** Answers in place of the routes. */
    fault: undefined as http.RequestListener | undefined,
    webhookFault: undefined as http.RequestListener | undefined,
    /** Seconds by which its clock is ahead. */
    drift: 0,
    cap: 3600,
    /** The common name of each request's certificate. */
    callers: [] as string[],
    /** The `token_exp` of each assertion. */
    signed: [] as number[],
    connections: 0,
  };

  const assertion = (body: Buffer, now: number) => {
    const { channel, token_exp = state.cap } = JSON.parse(body.toString());
    state.signed.push(token_exp);
    const [channel_id, kid] = [CHANNELS[channel], `kid-${channel}`];
    const claims = { iss: channel_id, sub: channel_id, aud: LINE_AUDIENCE, exp: now + 900, token_exp };
    const parts = [{ alg: "RS256", typ: "JWT", kid }, claims].map((part) => Buffer.from(JSON.stringify(part)));
    const head = parts.map((part) => part.toString("base64url")).join(".");
    const client_assertion = `${head}.${sign("sha256", Buffer.from(head), keys.privateKey).toString("base64url")}`;
    return { client_assertion, client_assertion_type: ASSERTION_TYPE, channel_id, kid, token_exp };
  };

  const files = { cert: readFileSync(serverFiles.certFile), key: readFileSync(serverFiles.keyFile) };
  const options = { ...files, ca: readFileSync(caFile), requestCert: true, keepAliveTimeout: 75_000, ...tls };
  const server = https.createServer(options, async (request, response) => {
    state.callers.push((request.socket as TLSSocket).getPeerCertificate().subject.CN);
    const isWebhook = request.url?.endsWith("/webhook-verifications");
    const fault = state.fault ?? (isWebhook ? state.webhookFault : undefined);
    if (fault) return fault(request, response);
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    const now = Math.floor(Date.now() / 1000) + state.drift;
    let reply: object = { client: "bot", channels: [], max_token_exp: state.cap };
    if (isWebhook) reply = { valid: request.headers["x-line-signature"] === signatureOf(body) };
    if (request.url === "/v1/assertions") reply = assertion(body, now);
    response.writeHead(200, { date: new Date(now * 1000).toUTCString() }).end(JSON.stringify(reply));
  });
  server.on("connection", () => state.connections++);
  return Object.assign(state, { server, url: await listen(server) });
}

/** A stand-in signer, a simulator that knows its key, and a client of both. */
export async function startScene(options: Partial<SignerClientOptions> = {}) {
  const [standIn, line] = await Promise.all([startStandIn(), startSimulator()]);
  onTestFinished(() => line.close());
  const jwk = { ...keys.publicKey.export({ format: "jwk" }), alg: "RS256", use: "sig" };
  for (const [name, id] of Object.entries(CHANNELS)) {
    line.registerKey(line.addChannel({ id, secret: SECRET }).id, jwk, `kid-${name}`);
  }
  const events: SignerEvent[] = [];
  const connect = (more: Partial<SignerClientOptions> = {}): SignerClient => {
    const patient = { timeoutMs: 60_000, webhookTimeoutMs: 60_000 };
    const onEvent = (event: SignerEvent) => void events.push(event);
    const base = { url: standIn.url, lineUrl: line.url, ...botFiles, caFile, ...patient, onEvent };
    const client = new SignerClient({ ...base, ...options, ...more });
    onTestFinished(() => client.close());
    return client;
  };
  return { standIn, line, jwk, events, connect, signer: connect() };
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

/** A plain HTTP server in LINE's place that gives one answer to everything. */
export function answering(status: number, body: string | object, headers = {}): Promise<string> {
  const text = typeof body === "string" ? body : JSON.stringify(body);
  return listen(http.createServer((_, response) => response.writeHead(status, headers).end(text)));
}
