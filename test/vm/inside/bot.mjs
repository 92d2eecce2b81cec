// A bot that cannot be given another URL. It prints LINE's answers to three calls whenever they change, and each webhook.
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";

const URLS = [
  "https://api.line.me/v2/bot/info",
  "https://api.line.me/v2/bot/followers/ids",
  "https://api-data.line.me/v2/bot/message/100001/content",
];
const headers = { authorization: `Bearer ${process.env.LINE_CHANNEL_ACCESS_TOKEN}` };

const call = (url) =>
  fetch(url, { headers })
    .then((reply) => reply.text())
    .catch((error) => String(error.cause ?? error));

createServer((request, response) => {
  console.log("webhook at", request.url);
  response.end();
}).listen(3000);

let printed;
for (;;) {
  const answers = (await Promise.all(URLS.map(call))).join(" ");
  if (answers !== printed) console.log(answers);
  printed = answers;
  await sleep(3000);
}
