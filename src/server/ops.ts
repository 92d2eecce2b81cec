/** The plain-HTTP listener for probes and Prometheus. It has no way to sign. */
import { createServer, type Server } from "node:http";
import type { Registry } from "prom-client";
import { LIMITS } from "./limits.js";

/** `notReady` gives the reason, or undefined when the signer can serve someone. */
export function createOps(registry: Registry, notReady: () => string | undefined, status: () => object): Server {
  async function answer(path: string | undefined): Promise<[status: number, body: string]> {
    if (path === "/healthz") return [200, "ok\n"];
    if (path === "/metrics") return [200, await registry.metrics()];
    if (path === "/status") return [200, `${JSON.stringify(status())}\n`];
    if (path !== "/readyz") return [404, "Try GET /healthz, /readyz, /status or /metrics.\n"];
    const reason = notReady();
    return reason ? [503, `not ready: ${reason}\n`] : [200, "ready\n"];
  }

  const options = {
    headersTimeout: LIMITS.headersMs,
    requestTimeout: LIMITS.requestMs,
    connectionsCheckingInterval: 1000,
  };
  const server = createServer(options, async ({ method, url }, response) => {
    const path = method === "GET" || method === "HEAD" ? url?.split("?")[0] : undefined;
    const [code, body] = await answer(path).catch(() => [500, "The answer could not be collected.\n"] as const);
    const type = path === "/status" && code === 200 ? "application/json" : registry.contentType;
    response.writeHead(code, { "content-type": type, "cache-control": "no-store" }).end(body);
  });
  server.maxConnections = LIMITS.opsConnections;
  return server.setTimeout(LIMITS.requestMs);
}
