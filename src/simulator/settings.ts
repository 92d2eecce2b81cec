/** The settings of a channel that any of its tokens can change, and that stay after that token has ended. */

import { authenticate } from "./bearer.js";
import { messageError } from "./errors.js";
import { type Endpoints, readJson } from "./http.js";
import type { Platform } from "./platform.js";

export function settingsEndpoints(platform: Platform): Endpoints {
  const webhooks = new Map<string, string>();
  const menus = new Map<string, string>();

  return {
    "GET /v2/bot/channel/webhook/endpoint": (call) => {
      const endpoint = webhooks.get(authenticate(platform, call));
      if (!endpoint) throw messageError(404, "Webhook endpoint not found");
      return { endpoint, active: true };
    },
    "PUT /v2/bot/channel/webhook/endpoint": (call) => {
      const channel = authenticate(platform, call);
      const { endpoint } = readJson(call);
      if (typeof endpoint !== "string" || !/^https:\/\/.{1,492}$/.test(endpoint)) {
        throw messageError(400, "Invalid webhook endpoint URL");
      }
      webhooks.set(channel, endpoint);
      return {};
    },
    "GET /v2/bot/user/all/richmenu": (call) => {
      const richMenuId = menus.get(authenticate(platform, call));
      if (!richMenuId) throw messageError(404, "no default richmenu");
      return { richMenuId };
    },
    "POST /v2/bot/user/all/richmenu/{id}": (call) => {
      menus.set(authenticate(platform, call), call.id);
      return {};
    },
    "DELETE /v2/bot/user/all/richmenu": (call) => {
      menus.delete(authenticate(platform, call));
      return {};
    },
    // Replies are free. The simulator has no friends to count, so a broadcast counts once.
    "GET /v2/bot/message/quota/consumption": (call) => {
      const channel = authenticate(platform, call);
      const charged = platform.messages.filter(({ channelId, kind }) => channelId === channel && kind !== "reply");
      return { totalUsage: charged.length };
    },
  };
}
