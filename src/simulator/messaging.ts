/** As much of the Messaging API as it takes to show whether a bearer token works. */
import { type Call, type Endpoints, jsonOf } from "./http.js";
import type { Platform, SentMessage } from "./platform.js";
import { messageRefusal } from "./refusal.js";

const MESSAGES_KEPT = 10_000;

function channelOfBearer(platform: Platform, call: Call): string {
  const value = /^Bearer (\S+)$/.exec(call.headers.authorization ?? "")?.[1];
  const token = platform.tokens.get(value ?? "");
  if (token && platform.isValid(token)) return token.channelId;
  const reason = value ? `${token ? "expired" : "invalid"} token` : "no token";
  throw messageRefusal(401, `Authentication failed due to the following reason: ${reason}.`);
}

export function botUserId(channelId: string): string {
  return `U${channelId.padStart(32, "0")}`;
}

export function messagingEndpoints(platform: Platform): Endpoints {
  let lastId = 0;

  const send = (call: Call, kind: SentMessage["kind"], address?: "to" | "replyToken"): object => {
    const channelId = channelOfBearer(platform, call);
    const body = jsonOf(call);
    const { messages } = body;
    if (address && (typeof body[address] !== "string" || body[address] === "")) {
      throw messageRefusal(400, `The property, '${address}', in the request body is invalid`);
    }
    if (!Array.isArray(messages) || messages.length < 1 || messages.length > 5 || !messages.every((m) => m?.type)) {
      throw messageRefusal(400, "The property, 'messages', in the request body is invalid");
    }
    platform.messages.push({ channelId, kind, ...(address && { [address]: body[address] }), messages });
    if (platform.messages.length > MESSAGES_KEPT) platform.messages.shift();
    return address ? { sentMessages: messages.map(() => ({ id: String(++lastId) })) } : {};
  };

  return {
    "POST /v2/bot/message/reply": (call) => send(call, "reply", "replyToken"),
    "POST /v2/bot/message/push": (call) => send(call, "push", "to"),
    "POST /v2/bot/message/broadcast": (call) => send(call, "broadcast"),
    "GET /v2/bot/info": (call) => {
      const id = channelOfBearer(platform, call);
      return { userId: botUserId(id), basicId: `@${id}`, displayName: id, chatMode: "bot", markAsReadMode: "auto" };
    },
  };
}
