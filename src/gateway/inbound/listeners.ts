import * as http from "node:http";
import * as https from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import { parseCertificates } from "../../shared/encoding/chain.js";
import { parseTlsKey } from "../../shared/encoding/private-key.js";
import { tlsIdentity } from "../../shared/encoding/tls-identity.js";
import { type Failure, toFailure } from "../../shared/failure.js";
import { Sources } from "../../shared/files/sources.js";
import { GATEWAY_LIMITS } from "../limits.js";
import type { Admission } from "./admission.js";

export interface TlsFiles {
  cert: string;
  key: string;
}

const RENEWAL_POLL_MS = 2000;
const IDLE_POLL_MS = 50;

function serverOptions(requestTimeout: number): http.ServerOptions {
  return {
    requestTimeout,
    headersTimeout: GATEWAY_LIMITS.headersMs,
    keepAliveTimeout: GATEWAY_LIMITS.keepAliveMs,
    maxHeaderSize: GATEWAY_LIMITS.headerBytes,
    connectionsCheckingInterval: 1000,
    // Node would answer such a request by itself, past the limits.
    requireHostHeader: false,
  };
}

function limitServer<Server extends http.Server>(server: Server): Server {
  server.maxHeadersCount = GATEWAY_LIMITS.headers;
  return server.setTimeout(GATEWAY_LIMITS.keepAliveMs);
}

function loadPair(files: TlsFiles, sources: Sources): { cert: string; key: string } {
  sources.reset();
  const certificates = parseCertificates(sources.read(files.cert), files.cert);
  const key = parseTlsKey(sources.read(files.key), files.key);
  return tlsIdentity(certificates, key, files).pem;
}

/** With TLS, renewed files are taken up. While they do not load, the earlier ones stay. */
export function createCallServer(tls: TlsFiles | undefined, onBadRenewal: (failure: Failure) => void): http.Server {
  const options = serverOptions(GATEWAY_LIMITS.callMs);
  if (!tls) return limitServer(http.createServer(options));
  const sources = new Sources();
  const handshakeTimeout = GATEWAY_LIMITS.headersMs;
  const server = https.createServer({ ...options, ...loadPair(tls, sources), handshakeTimeout });
  const takeUpRenewal = (): void => {
    try {
      if (sources.changes() !== "") server.setSecureContext(loadPair(tls, sources));
    } catch (error) {
      onBadRenewal(toFailure(error));
    }
  };
  setInterval(takeUpRenewal, RENEWAL_POLL_MS).unref();
  return limitServer(server);
}

export function createWebhookServer(): http.Server {
  return limitServer(http.createServer(serverOptions(GATEWAY_LIMITS.webhookMs)));
}

/** Stops accepting, and waits for the requests in flight, but not for long. */
export async function drain(server: http.Server, admission?: Admission): Promise<void> {
  if (!server.listening) return;
  const deadline = performance.now() + GATEWAY_LIMITS.drainMs;
  let isClosed = false;
  server.close(() => {
    isClosed = true;
  });
  while ((!isClosed || admission?.isBusy) && performance.now() < deadline) {
    await sleep(IDLE_POLL_MS);
    server.closeIdleConnections();
  }
  server.closeAllConnections();
}
