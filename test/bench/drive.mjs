/** The load generator: raw TLS and ready-made requests, so that it leaves most of the machine to the server. */
import * as net from "node:net";
import { connect, createSecureContext } from "node:tls";

export function httpPost(path, type, body, header = "") {
  const length = Buffer.byteLength(body);
  return Buffer.from(
    `POST ${path} HTTP/1.1\r\nhost: localhost\r\ncontent-type: ${type}\r\n${header}content-length: ${length}\r\n\r\n${body}`,
  );
}

/**
 * Keeps `connections` requests in flight until `isDone()`. Only a 200 whose body holds `expected` counts. With `fresh`,
 * each request makes a full handshake. `bots` are the credentials to take turns with. Without them, there is no TLS.
 */
export async function drive({ port, bots, request, expected, fresh = false, connections = 32 }, isDone) {
  const contexts = bots?.map((bot) => createSecureContext(bot)) ?? [undefined];
  const open = bots ? connect : net.connect;
  const latencies = [];
  let [failed, sent, opened] = [0, 0, 0];

  const converse = () =>
    new Promise((resolve) => {
      const turn = opened++ % contexts.length;
      let [since, text, waiting] = [performance.now(), "", true];
      const socket = open({ port, host: "127.0.0.1", secureContext: contexts[turn] }, () => {
        if (!fresh) since = performance.now();
        ask();
      });
      const ask = () => socket.write(request(sent++, turn));
      socket.setNoDelay().on("error", () => {});
      socket.on("close", () => {
        if (waiting) failed++;
        resolve();
      });
      socket.on("data", (chunk) => {
        text += chunk.latin1Slice();
        const body = text.indexOf("\r\n\r\n") + 4;
        if (body < 4 || text.length < body + Number(/content-length: (\d+)/i.exec(text)?.[1])) return;
        if (text.startsWith("HTTP/1.1 200") && text.includes(expected, body)) latencies.push(performance.now() - since);
        else failed++;
        [since, text, waiting] = [performance.now(), "", !fresh && !isDone()];
        if (waiting) ask();
        else socket.end();
      });
    });

  const start = performance.now();
  await Promise.all(
    Array.from({ length: connections }, async () => {
      while (!isDone()) await converse();
    }),
  );
  const seconds = (performance.now() - start) / 1000;
  const sorted = Float64Array.from(latencies).sort();
  const [p50, p99] = [0.5, 0.99].map((share) => sorted[Math.floor(sorted.length * share)]);
  return { count: sorted.length, failed, rate: sorted.length / seconds, p50, p99, longest: sorted.at(-1) };
}

export function after(seconds) {
  const end = performance.now() + seconds * 1000;
  return () => performance.now() > end;
}
