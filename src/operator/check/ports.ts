import { once } from "node:events";
import { createServer, type Server } from "node:net";
import { type Endpoints, listen } from "../../shared/service/listen.js";
import type { Findings } from "../../signer/config/findings.js";

/** Binds each address for a moment, so that a port in use is reported along with every other problem. */
export async function checkPorts(endpoints: Endpoints, findings: Findings): Promise<void> {
  const probes: Server[] = [];
  for (const [field, endpoint] of Object.entries(endpoints)) {
    if (!endpoint || "fd" in endpoint) continue;
    const probe = createServer((socket) => socket.destroy());
    if (await findings.tryAt([field], () => listen(probe, endpoint))) probes.push(probe);
  }
  await Promise.all(probes.map((probe) => once(probe.close(), "close")));
}
