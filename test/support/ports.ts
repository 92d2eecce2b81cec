import { once } from "node:events";
import { createServer } from "node:net";

/** For a server that cannot take port 0 and tell which it got. */
export async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as { port: number };
  await once(probe.close(), "close");
  return `${port}`;
}
