import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";

/** Each worker has a range of its own, below those that the system gives to port 0 and to outgoing connections. */
const RANGE = 500;
const FIRST = 10_000 + RANGE * Number(process.env.VITEST_POOL_ID ?? 0);
let turn = randomInt(RANGE);

/** For a server that cannot take port 0 and tell which it got. */
export async function freePort() {
  for (let tries = 0; tries < RANGE; tries++) {
    const port = FIRST + (turn++ % RANGE);
    const probe = createServer().listen(port, "127.0.0.1");
    const isFree = await once(probe, "listening").catch(() => false);
    await once(probe.close(), "close");
    if (isFree) return `${port}`;
  }
  throw new Error(`no port is free from ${FIRST} on`);
}
