/** The settings of a channel that any of its tokens can change, and that stay after that token has ended. */
import { type Call, type Endpoints, jsonOf } from "./http.js";
import { channelOfBearer } from "./messaging.js";
import type { Platform } from "./platform.js";
import { messageRefusal } from "./refusal.js";

export function settingsEndpoints(platform: Platform): Endpoints {
  const webhooks = new Map<string, string>();
  const menus = new Map<string, string>();
  const channelOf = (call: Call): string => channelOfBearer(platform, call);

  return {
    "GET /v2/bot/channel/webhook/endpoint": (call) => {
      const endpoint = webhooks.get(channelOf(call));
      if (!endpoint) throw messageRefusal(404, "Webhook endpoint not found");
      return { endpoint, active: true };
    },
    "PUT /v2/bot/channel/webhook/endpoint": (call) => {
      const channel = channelOf(call);
      const { endpoint } = jsonOf(call);
      if (typeof endpoint !== "string" || !/^https:\/\/.{1,492}$/.test(endpoint)) {
        throw messageRefusal(400, "Invalid webhook endpoint URL");
      }
      webhooks.set(channel, endpoint);
      return {};
    },
    "GET /v2/bot/user/all/richmenu": (call) => {
      const richMenuId = menus.get(channelOf(call));
      if (!richMenuId) throw messageRefusal(404, "no default richmenu");
      return { richMenuId };
    },
    "POST /v2/bot/user/all/richmenu/{id}": (call) => {
      menus.set(channelOf(call), call.id);
      return {};
    },
    "DELETE /v2/bot/user/all/richmenu": (call) => {
      menus.delete(channelOf(call));
      return {};
    },
    // Replies are free. The simulator has no friends to count, so a broadcast counts once.
    "GET /v2/bot/message/quota/consumption": (call) => {
      const channel = channelOf(call);
      return {
        totalUsage: platform.messages.filter((each) => each.channelId === channel && each.kind !== "reply").length,
      };
    },
  };
}
