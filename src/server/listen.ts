/** Opens the listeners, or takes them over from systemd. */
import { once } from "node:events";
import { type AddressInfo, createServer, type Server } from "node:net";
import type { Address } from "../config/fields.js";
import type { Findings } from "../config/findings.js";
import { errorCode, Failure } from "../failure.js";

export type Endpoint = Address | { fd: number };
export type Endpoints = Partial<Record<"listen" | "ops", Endpoint | undefined>>;

const FIRST_INHERITED_FD = 3;

/** Socket activation: the socket named `ops`, or else the second one, is the ops listener. */
export function inheritedSockets(env: NodeJS.ProcessEnv): Endpoints {
  const count = Number(env.LISTEN_PID) === process.pid ? Number(env.LISTEN_FDS) || 0 : 0;
  if (count > 2)
    throw new Failure(`systemd passed ${count} sockets`, "Pass one for the API, and at most one named ops.");
  const fds = Array.from({ length: count }, (_, index) => ({ fd: FIRST_INHERITED_FD + index }));
  const ops = fds[(env.LISTEN_FDNAMES ?? "").split(":").indexOf("ops")] ?? fds[1];
  const listen = fds.find((each) => each !== ops);
  return { ...(listen && { listen }), ...(ops && { ops }) };
}

const hostAndPort = ({ host, port }: Address): string => (host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`);

const CAUSES: Record<string, [cause: string, hint: string]> = {
  EADDRINUSE: ["is already in use", "Stop what listens there, or choose another port."],
  EADDRNOTAVAIL: ["is not an address of this host", "Use one of this host's addresses, or 0.0.0.0."],
  EACCES: ["needs privileges", "Choose a port above 1023, or use socket activation."],
};

/** Gives the address that was bound, as `host:port`. */
export async function listen(server: Server, endpoint: Endpoint): Promise<string> {
  try {
    await once(server.listen({ ...endpoint, backlog: 4096 }), "listening");
  } catch (error) {
    const code = errorCode(error) ?? "";
    const [cause, hint] = CAUSES[code] ?? [`cannot be listened on (${code})`, "Check the address."];
    throw new Failure(`${"fd" in endpoint ? "the socket from systemd" : hostAndPort(endpoint)} ${cause}`, hint);
  }
  const { address, port } = server.address() as AddressInfo;
  return hostAndPort({ host: address, port });
}

/** Binds each address for a moment, so that a port in use is reported along with every other problem. */
export async function checkPorts(endpoints: Endpoints, findings: Findings): Promise<void> {
  const probes: Server[] = [];
  for (const [field, endpoint] of Object.entries(endpoints)) {
    if (!endpoint || "fd" in endpoint) continue;
    const probe = createServer((socket) => socket.destroy());
    if (await findings.attempt([field], () => listen(probe, endpoint))) probes.push(probe);
  }
  await Promise.all(probes.map((probe) => once(probe.close(), "close")));
}
