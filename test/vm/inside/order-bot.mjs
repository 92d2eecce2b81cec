// A bot that knows nothing of line-signer. It answers each genuine webhook with a link.
// POST /push sends its body as a push, for the shop's own systems and for an intruder alike.
import { createHmac } from "node:crypto";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";

const { LINE_CHANNEL_ACCESS_TOKEN: token, LINE_CHANNEL_SECRET: secret } = process.env;

const send = (kind, body) =>
  fetch(`https://api.line.me/v2/bot/message/${kind}`, {
    method: "POST",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body,
  });

createServer(async (request, response) => {
  const body = await text(request);
  if (request.url === "/push") {
    const reply = await send("push", body);
    return response.end(`${reply.status} ${await reply.text()}\n`);
  }
  const signature = createHmac("sha256", secret).update(body).digest("base64");
  if (request.headers["x-line-signature"] !== signature) return response.writeHead(401).end();
  for (const { replyToken } of JSON.parse(body).events) {
    const messages = [{ type: "text", text: "See your orders at https://shop.example.com/orders" }];
    await send("reply", JSON.stringify({ replyToken, messages }));
  }
  response.end();
}).listen(3000, "127.0.0.1");
