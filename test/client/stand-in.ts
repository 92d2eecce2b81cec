/** A small TLS server in the signer's place, for the faults that the real one cannot be made to show. */
import { generateKeyPairSync, sign } from "node:crypto";
import type * as http from "node:http";
import * as https from "node:https";
import { buffer } from "node:stream/consumers";
import type { TLSSocket } from "node:tls";
import type { SignerClientOptions } from "../../src/client/index.js";
import { ASSERTION_TYPE, ERROR_STATUS, type ErrorCode, LINE_AUDIENCE } from "../../src/shared/protocol.js";
import { asBot, certificate } from "../support/pki.js";
import { listen, sceneAround, signatureOf } from "./scene.js";

const ca = await certificate("ca", { ca: true });
const own = await certificate("signer", {
  issuer: ca,
  usage: "serverAuth",
  names: [{ type: "ip", value: "127.0.0.1" }],
});
const bot = asBot([await certificate("bot", { issuer: ca })], ca.pem);

export const CHANNEL_ID = "1001";
const CAP = 3600;
const KID = "kid-shop";
const keys = generateKeyPairSync("rsa", { modulusLength: 2048 });

export function refusing(code: ErrorCode, headers = {}): http.RequestListener {
  return (_, response) => {
    response.writeHead(ERROR_STATUS[code], { "x-request-id": "signer-1", ...headers });
    response.end(JSON.stringify({ code, detail: "Ask the operator." }));
  };
}

export const hanging: http.RequestListener = () => {};

export async function startStandIn() {
  const state = {
    /** Answers in place of the routes. */
    fault: undefined as http.RequestListener | undefined,
    webhookFault: undefined as http.RequestListener | undefined,
    /** The common name of each request's certificate. */
    callers: [] as string[],
    /** The `token_exp` of each assertion. */
    signed: [] as number[],
    connections: 0,
  };

  const assertion = (body: Buffer, now: number) => {
    const { token_exp = CAP } = JSON.parse(body.toString());
    state.signed.push(token_exp);
    const [channel_id, kid] = [CHANNEL_ID, KID];
    const claims = { iss: channel_id, sub: channel_id, aud: LINE_AUDIENCE, exp: now + 900, token_exp };
    const parts = [{ alg: "RS256", typ: "JWT", kid }, claims].map((part) => Buffer.from(JSON.stringify(part)));
    const head = parts.map((part) => part.toString("base64url")).join(".");
    const client_assertion = `${head}.${sign("sha256", Buffer.from(head), keys.privateKey).toString("base64url")}`;
    return { client_assertion, client_assertion_type: ASSERTION_TYPE, channel_id, kid, token_exp };
  };

  const options = { cert: own.pem, key: own.keyPem, ca: ca.pem, requestCert: true, keepAliveTimeout: 75_000 };
  const server = https.createServer(options, async (request, response) => {
    state.callers.push((request.socket as TLSSocket).getPeerCertificate().subject.CN);
    const isWebhook = request.url?.endsWith("/webhook-verifications");
    const fault = state.fault ?? (isWebhook ? state.webhookFault : undefined);
    if (fault) return fault(request, response);
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    const now = Math.floor(Date.now() / 1000);
    let reply: object = { client: "bot", channels: [], max_token_exp: CAP };
    if (isWebhook) reply = { valid: request.headers["x-line-signature"] === signatureOf(body) };
    if (request.url === "/v1/assertions") reply = assertion(body, now);
    response.end(JSON.stringify(reply));
  });
  server.on("connection", () => state.connections++);
  return Object.assign(state, { url: await listen(server) });
}

/** A stand-in signer, which shares this process's clock, a simulator that knows its key, and a client of both. */
export async function startScene(options: Partial<SignerClientOptions> = {}) {
  const standIn = await startStandIn();
  const jwk = { ...keys.publicKey.export({ format: "jwk" }), alg: "RS256", use: "sig" };
  const channel = { id: CHANNEL_ID, jwk, kid: KID };
  return { standIn, ...(await sceneAround({ url: standIn.url, ...bot, ...options }, [channel])) };
}
