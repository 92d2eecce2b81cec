import * as http from "node:http";
import * as https from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import { GATEWAY_LIMITS } from "../limits.js";
import type { Admission } from "./admission.js";
import type { Certificate } from "./certificate.js";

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

export function createCallServer(certificate: Certificate | undefined): http.Server {
  const options = serverOptions(GATEWAY_LIMITS.callMs);
  if (!certificate) return limitServer(http.createServer(options));
  const server = https.createServer({ ...options, ...certificate.pem, handshakeTimeout: GATEWAY_LIMITS.headersMs });
  certificate.keepCurrent(server);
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
