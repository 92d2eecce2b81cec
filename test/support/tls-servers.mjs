// Serves HTTPS for each { host, port, cert, key } in the JSON on standard input, and prints each request that it gets.
import { once } from "node:events";
import { createServer } from "node:https";
import { json } from "node:stream/consumers";

for (const { host, port, cert, key } of await json(process.stdin)) {
  const server = createServer({ cert, key }, (request, response) => {
    console.log(`request at ${host}:${port}`);
    request.resume().on("end", () => response.end("{}"));
  });
  await once(server.listen(port, host), "listening");
}
console.log("listening");
