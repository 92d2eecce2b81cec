import { messagingApi, type webhook } from "@line/bot-sdk";
import { SignerClient } from "line-signer-client";

export const signer = SignerClient.fromEnv();

const baseURL = process.env.LINE_SIGNER_LINE_URL; // Set only for a simulator.
export const line = signer
  .tokens("shop")
  .bind((channelAccessToken) => new messagingApi.MessagingApiClient({ channelAccessToken, baseURL }));

export async function echo(events: webhook.Event[], client = line) {
  for (const event of events) {
    if (event.type !== "message" || event.message.type !== "text" || !event.replyToken) continue;
    await client.replyMessage({ replyToken: event.replyToken, messages: [{ type: "text", text: event.message.text }] });
  }
}
