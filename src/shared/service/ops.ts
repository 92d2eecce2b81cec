/** The plain-HTTP listener for probes and Prometheus. It has no way to sign, or to call LINE. */
import { createServer, type Server } from "node:http";
import type { Registry } from "prom-client";

const MAX_CONNECTIONS = 128;
const TIMEOUTS = { headersTimeout: 5000, requestTimeout: 10_000, connectionsCheckingInterval: 1000 };

/** Gives the reason, or undefined when the service can serve someone. */
type NotReady = (query: URLSearchParams) => string | undefined;

export function createOps(registry: Registry, notReady: NotReady, status?: () => object): Server {
  async function answer(path?: string, query?: string): Promise<[status: number, body: string]> {
    if (path === "/healthz") return [200, "ok\n"];
    if (path === "/metrics") return [200, await registry.metrics()];
    if (path === "/status" && status) return [200, `${JSON.stringify(status())}\n`];
    if (path !== "/readyz") return [404, "There is no such page. Try GET /healthz, /readyz or /metrics.\n"];
    const reason = notReady(new URLSearchParams(query));
    return reason ? [503, `not ready: ${reason}\n`] : [200, "ready\n"];
  }

  const server = createServer(TIMEOUTS, async ({ method, url = "" }, response) => {
    const [path, query] = method === "GET" || method === "HEAD" ? url.split("?") : [];
    const [code, body] = await answer(path, query).catch(() => [500, "The answer could not be collected.\n"] as const);
    const type = path === "/status" && code === 200 ? "application/json" : registry.contentType;
    response.writeHead(code, { "content-type": type, "cache-control": "no-store" }).end(body);
  });
  server.maxConnections = MAX_CONNECTIONS;
  return server.setTimeout(TIMEOUTS.requestTimeout);
}
