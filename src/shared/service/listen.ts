/** Opens the listeners, or takes them over from systemd. */
import { once } from "node:events";
import type { Server } from "node:net";
import { type Address, formatAddress } from "../address.js";
import { errorCode, Failure } from "../failure.js";

export type Endpoint = Address | { fd: number };
export type Endpoints = Partial<Record<"listen" | "ops", Endpoint | undefined>>;

const FIRST_INHERITED_FD = 3;
const SOCKETS_HINT = "Pass one TCP socket for the API, and at most one named ops: one ListenStream=PORT in each unit.";

/** Socket activation: the socket named `ops`, or else one beside the API's, is the ops listener. */
export function inheritedSockets(env: NodeJS.ProcessEnv): Endpoints {
  if (Number(env.LISTEN_PID) !== process.pid) return {};
  const count = Number(env.LISTEN_FDS) || 0;
  if (count > 2) throw new Failure(`systemd passed ${count} sockets`, SOCKETS_HINT);
  const fds = Array.from({ length: count }, (_, index) => ({ fd: FIRST_INHERITED_FD + index }));
  const names = (env.LISTEN_FDNAMES ?? "").split(":");
  // A second address for the API must not turn into plain HTTP, nor one for ops into the API.
  if (count === 2 && names[0] === names[1] && (names[0] === "api" || names[0] === "ops"))
    throw new Failure(`systemd passed two sockets named ${names[0]}`, SOCKETS_HINT);
  const besideApi = names[1] === "api" ? fds[0] : fds[1];
  const ops = fds[names.indexOf("ops")] ?? besideApi;
  const listen = fds.find((each) => each !== ops);
  return { listen, ops };
}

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
    if ("fd" in endpoint) throw new Failure(`the socket from systemd cannot be listened on (${code})`, SOCKETS_HINT);
    const [cause, hint] = CAUSES[code] ?? [`cannot be listened on (${code})`, "Check the address."];
    throw new Failure(`${formatAddress(endpoint)} ${cause}`, hint);
  }
  const bound = server.address();
  if (bound && typeof bound === "object") return formatAddress({ host: bound.address, port: bound.port });
  server.close();
  throw new Failure("the socket from systemd is not a TCP socket", SOCKETS_HINT);
}
