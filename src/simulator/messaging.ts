/** As much of the Messaging API as an echo bot uses. */
import { type Call, Content, type Endpoints, jsonOf } from "./http.js";
import type { Platform, SentMessage } from "./platform.js";
import { messageRefusal, Refusal } from "./refusal.js";

const MESSAGES_KEPT = 10_000;

export function channelOfBearer(platform: Platform, call: Call): string {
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
  /** The request that was accepted under each retry key. */
  const accepted = new Map<string, string>();

  const refuseRepeat = (channelId: string, { headers, requestId }: Call): void => {
    if (!headers["x-line-retry-key"]) return;
    const key = `${channelId} ${headers["x-line-retry-key"]}`;
    const first = accepted.get(key);
    if (first)
      throw new Refusal(409, { message: "The retry key is already accepted" }, { "x-line-accepted-request-id": first });
    if (accepted.size >= MESSAGES_KEPT) accepted.clear();
    accepted.set(key, requestId);
  };

  const contentOf = (call: Call): Content => {
    const found = platform.contents.get(`${channelOfBearer(platform, call)} ${call.id}`);
    if (!found) throw messageRefusal(404, "Not found");
    return new Content(found.type, found.bytes);
  };

  const acknowledge = (call: Call): object => {
    channelOfBearer(platform, call);
    jsonOf(call);
    return {};
  };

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
    refuseRepeat(channelId, call);
    platform.messages.push({ channelId, kind, ...(address && { [address]: body[address] }), messages });
    if (platform.messages.length > MESSAGES_KEPT) platform.messages.shift();
    return address ? { sentMessages: messages.map(() => ({ id: String(++lastId) })) } : {};
  };

  return {
    "POST /v2/bot/message/reply": (call) => send(call, "reply", "replyToken"),
    "POST /v2/bot/message/push": (call) => send(call, "push", "to"),
    "POST /v2/bot/message/broadcast": (call) => send(call, "broadcast"),
    "POST /v2/bot/chat/loading/start": acknowledge,
    "POST /v2/bot/chat/markAsRead": acknowledge,
    "GET /v2/bot/message/{id}/content": contentOf,
    "GET /v2/bot/message/{id}/content/preview": contentOf,
    "GET /v2/bot/message/{id}/content/transcoding": (call) => {
      contentOf(call);
      return { status: "succeeded" };
    },
    "GET /v2/bot/profile/{id}": (call) => {
      channelOfBearer(platform, call);
      return { userId: call.id, displayName: "A friend" };
    },
    "GET /v2/bot/info": (call) => {
      const id = channelOfBearer(platform, call);
      return { userId: botUserId(id), basicId: `@${id}`, displayName: id, chatMode: "bot", markAsReadMode: "auto" };
    },
  };
}
