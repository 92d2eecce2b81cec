// LINE's SDK with its default hosts: downloads an image, uploads it to a new rich menu, and replies.
import { createHash } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { messagingApi } from "@line/bot-sdk";

const settings = { channelAccessToken: process.env.LINE_CHANNEL_ACCESS_TOKEN };
const api = new messagingApi.MessagingApiClient(settings);
const data = new messagingApi.MessagingApiBlobClient(settings);

const image = await buffer(await data.getMessageContent(process.argv[2]));
const size = { width: 2500, height: 843 };
const areas = [{ bounds: { x: 0, y: 0, ...size }, action: { type: "message", text: "Help" } }];
const { richMenuId } = await api.createRichMenu({ size, selected: false, name: "menu", chatBarText: "Menu", areas });
await data.setRichMenuImage(richMenuId, new Blob([image], { type: "image/png" }));
const text = createHash("sha256").update(image).digest("hex");
await api.replyMessage({ replyToken: "r1", messages: [{ type: "text", text }] });
