/** The calls around a chat that send no message: profiles, content and marks. */
import { randomBytes } from "node:crypto";
import { ACCEPTED, type Call, Content, type Endpoints, jsonOf } from "./http.js";
import type { Platform } from "./platform.js";
import { messageRefusal } from "./refusal.js";

export function channelOfBearer(platform: Platform, call: Call, takesRetryKey = false): string {
  const value = /^Bearer (\S+)$/.exec(call.headers.authorization ?? "")?.[1];
  const token = platform.tokens.get(value ?? "");
  if (token && platform.isValid(token)) {
    if (takesRetryKey || call.headers["x-line-retry-key"] === undefined) return token.channelId;
    throw messageRefusal(400, "This endpoint does not take a retry key");
  }
  const reason = value ? `${token ? "expired" : "invalid"} token` : "no token";
  throw messageRefusal(401, `Authentication failed due to the following reason: ${reason}.`);
}

export function botUserId(channelId: string): string {
  return `U${channelId.padStart(32, "0")}`;
}

export function messagingEndpoints(platform: Platform): Endpoints {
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

  const profileOf = (call: Call): object => {
    channelOfBearer(platform, call);
    return { userId: call.id, displayName: "A friend" };
  };

  return {
    "POST /v2/bot/chat/loading/start": (call) => acknowledge(call) && ACCEPTED,
    "POST /v2/bot/chat/markAsRead": acknowledge,
    "POST /v2/bot/message/markAsRead": acknowledge,
    "GET /v2/bot/message/{id}/content": contentOf,
    "GET /v2/bot/message/{id}/content/preview": contentOf,
    "GET /v2/bot/message/{id}/content/transcoding": (call) => {
      contentOf(call);
      return { status: "succeeded" };
    },
    "GET /v2/bot/profile/{id}": profileOf,
    "GET /v2/bot/group/{id}/member/{id}": profileOf,
    "GET /v2/bot/room/{id}/member/{id}": profileOf,
    "GET /v2/bot/group/{id}/summary": (call) => {
      channelOfBearer(platform, call);
      return { groupId: call.id, groupName: "A group" };
    },
    "GET /v2/bot/followers/ids": (call) => {
      channelOfBearer(platform, call);
      return { userIds: [] };
    },
    "POST /v2/bot/user/{id}/linkToken": (call) => {
      channelOfBearer(platform, call);
      return { linkToken: randomBytes(16).toString("hex") };
    },
    "GET /v2/bot/info": (call) => {
      const id = channelOfBearer(platform, call);
      return { userId: botUserId(id), basicId: `@${id}`, displayName: id, chatMode: "bot", markAsReadMode: "auto" };
    },
  };
}
