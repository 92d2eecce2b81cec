// An ordinary bot on @line/bot-sdk, which knows nothing of line-signer. It echoes texts, and measures images.
import { buffer } from "node:stream/consumers";
import { messagingApi, middleware } from "@line/bot-sdk";
import express from "express";

const { env } = process;
const settings = { channelAccessToken: env.LINE_CHANNEL_ACCESS_TOKEN, baseURL: env.LINE_BASE_URL };
const line = new messagingApi.MessagingApiClient(settings);
const blobs = new messagingApi.MessagingApiBlobClient(settings);

async function answer({ type, message, replyToken }) {
  if (type !== "message") return;
  let { text } = message;
  if (message.type === "image") text = `${(await buffer(await blobs.getMessageContent(message.id))).length} bytes`;
  if (text) await line.replyMessage({ replyToken, messages: [{ type: "text", text }] });
}

const app = express();
app.post("/callback", middleware({ channelSecret: env.LINE_CHANNEL_SECRET }), (request, response) => {
  response.end();
  for (const event of request.body.events) answer(event).catch(console.error);
});
app.listen(Number(env.PORT ?? 3000), "127.0.0.1", (error) => {
  if (error) throw error;
  console.log("Listening");
});
