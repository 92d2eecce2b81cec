/** The calls around a chat that send no message: profiles, content and marks. */
import { randomBytes } from "node:crypto";
import { authenticate } from "./bearer.js";
import { messageError } from "./errors.js";
import { type Call, type Endpoints, Reply, readJson } from "./http.js";
import type { Platform } from "./platform.js";

export function botUserId(channelId: string): string {
  return `U${channelId.padStart(32, "0")}`;
}

export function messagingEndpoints(platform: Platform): Endpoints {
  const getContent = (call: Call): Reply => {
    const found = platform.contents.get(`${authenticate(platform, call)} ${call.id}`);
    if (!found) throw messageError(404, "Not found");
    return new Reply(200, { "content-type": found.type }, found.bytes);
  };

  const acknowledge = (call: Call): object => {
    authenticate(platform, call);
    readJson(call);
    return {};
  };

  const getProfile = (call: Call): object => {
    authenticate(platform, call);
    return { userId: call.id, displayName: "A friend" };
  };

  return {
    "POST /v2/bot/chat/loading/start": (call) => Reply.json(202, acknowledge(call)),
    "POST /v2/bot/chat/markAsRead": acknowledge,
    "POST /v2/bot/message/markAsRead": acknowledge,
    "GET /v2/bot/message/{id}/content": getContent,
    "GET /v2/bot/message/{id}/content/preview": getContent,
    "GET /v2/bot/message/{id}/content/transcoding": (call) => {
      getContent(call);
      return { status: "succeeded" };
    },
    "GET /v2/bot/profile/{id}": getProfile,
    "GET /v2/bot/group/{id}/member/{id}": getProfile,
    "GET /v2/bot/room/{id}/member/{id}": getProfile,
    "GET /v2/bot/group/{id}/summary": (call) => {
      authenticate(platform, call);
      return { groupId: call.id, groupName: "A group" };
    },
    "GET /v2/bot/followers/ids": (call) => {
      authenticate(platform, call);
      return { userIds: [] };
    },
    "POST /v2/bot/user/{id}/linkToken": (call) => {
      authenticate(platform, call);
      return { linkToken: randomBytes(16).toString("hex") };
    },
    "GET /v2/bot/info": (call) => {
      const id = authenticate(platform, call);
      return { userId: botUserId(id), basicId: `@${id}`, displayName: id, chatMode: "bot", markAsReadMode: "auto" };
    },
  };
}
