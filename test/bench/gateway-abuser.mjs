/** A worker that plays the bot that misbehaves, until it is ended. Its handshakes must not delay what is measured. */
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectTls, createSecureContext } from "node:tls";
import { workerData } from "node:worker_threads";

const { port, ca, connections, bytes, everyMs, isDeaf } = workerData;
const content = Buffer.from(bytes);
const open = ca ? connectTls : connect;
const options = { port, host: "127.0.0.1", secureContext: ca && createSecureContext({ ca }) };

async function keepOn() {
  while (true) {
    const socket = open(options).on("error", () => {});
    if (!isDeaf) socket.resume();
    for (let next = 0; !socket.destroyed; await sleep(Math.min(everyMs, 200))) {
      if (performance.now() < next || socket.writableLength > 0) continue;
      socket.write(content);
      next = performance.now() + everyMs - 5;
    }
  }
}

await Promise.all(Array.from({ length: connections }, keepOn));
