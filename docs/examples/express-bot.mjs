// An echo bot on Express and @line/bot-sdk. It holds a client certificate, and no LINE credential that lasts.
import { messagingApi } from "@line/bot-sdk";
import express from "express";
import { SignerClient } from "line-signer/client";

const { env } = process;
const lineUrl = env.LINE_SIGNER_LINE_URL ?? "https://api.line.me";
const signer = new SignerClient({
  url: env.LINE_SIGNER_URL.split(","),
  certFile: env.LINE_SIGNER_CERT,
  keyFile: env.LINE_SIGNER_KEY,
  caFile: env.LINE_SIGNER_CA,
  lineUrl,
});
const line = signer
  .tokens(env.LINE_SIGNER_CHANNEL)
  .bind((channelAccessToken) => new messagingApi.MessagingApiClient({ channelAccessToken, baseURL: lineUrl }));

async function echo({ type, message, replyToken }) {
  if (type !== "message" || message.type !== "text") return;
  await line.replyMessage({ replyToken, messages: [{ type: "text", text: message.text }] });
}

const app = express();
app.post("/webhook", signer.middleware(env.LINE_SIGNER_CHANNEL), (request, response) => {
  response.end(); // LINE waits 2 seconds, so answer before working.
  for (const event of request.body.events) echo(event).catch(console.error);
});
const server = app.listen(Number(env.PORT ?? 3000), env.HOST ?? "127.0.0.1", (error) => {
  if (error) throw error;
  console.log(`Listening on port ${server.address().port}`);
});
