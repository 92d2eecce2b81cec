// Asks for assertions without pause, and reports the hash of each one that arrives on the third serial port.
import { hash } from "node:crypto";
import { openSync, writeSync } from "node:fs";
import { SignerClient } from "/opt/line-signer/dist/client/index.js";

const port = openSync("/dev/ttyS2", "w");
const signer = new SignerClient({
  url: "https://signer.internal:8443",
  certFile: "/root/order-bot/client.crt",
  keyFile: "/root/order-bot/client.key",
  caFile: "/root/order-bot/ca.crt",
});
let count = 0;

async function askForEver() {
  for (;;) {
    // Each lifetime gives other bytes, so each assertion needs a record of its own.
    const reply = await signer.assertion("shop", { tokenExp: 60 + count++ }).catch(() => undefined);
    if (reply) writeSync(port, `${hash("sha256", reply.client_assertion).slice(0, 16)}\n`);
  }
}

await Promise.all(Array.from({ length: 8 }, askForEver));
