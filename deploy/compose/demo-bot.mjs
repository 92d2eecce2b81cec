// The bot of Compose's demo profile. It holds a client certificate and nothing of the channel's.
import { SignerClient } from "line-signer/client";

const [url, lineUrl, folder] = process.argv.slice(2);
const signer = new SignerClient({
  url,
  lineUrl,
  certFile: `${folder}/client.crt`,
  keyFile: `${folder}/client.key`,
  caFile: `${folder}/ca.crt`,
});

const token = await signer.tokens("shop", { kind: "v2.1" }).get();
console.log(`Got an assertion from ${url}, and for it a token from ${lineUrl}.`);

const response = await fetch(`${lineUrl}/v2/bot/message/broadcast`, {
  method: "POST",
  headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
  body: JSON.stringify({ messages: [{ type: "text", text: "Hello from the demo bot" }] }),
});
console.log(`Sent a broadcast: HTTP ${response.status}.`);
if (!response.ok) process.exitCode = 1;
await signer.close();
