// The simulator, with the channels of the site that the gateway's test carries in. It borrows the signer's certificate.
import { readFileSync } from "node:fs";
import { startSimulator } from "/opt/line-signer/dist/simulator/index.js";

const read = (path) => readFileSync(`/srv/site/${path}`, "utf8");

const tls = { cert: read("signer/tls/server.crt"), key: read("signer/tls/server.key") };
const line = await startSimulator({ host: "0.0.0.0", port: 7443, tls });
const channels = JSON.parse(read("channels.json"));
for (const { id, jwk, kid } of channels) line.registerKey(line.addChannel({ id }).id, jwk, kid);
line.addContent(channels[0].id, "text/plain", Buffer.from("a customer's file"));
