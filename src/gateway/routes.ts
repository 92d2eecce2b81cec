/** LINE's routes that take a channel access token, as line/line-openapi listed them on 2026-07-01. */
import { type GatewayGroup, sendingGroupOf } from "../shared/protocol.js";

export interface Route {
  /** Such as `GET /v2/bot/profile/{userId}`. */
  template: string;
  /** The one to ask for comes first. Empty for a route that can only be allowed singly. */
  groups: GatewayGroup[];
  /** It sends no message, although its group does. So it does not count against the group's limit. */
  isAside: boolean;
  /** It is on api-data.line.me. */
  isData: boolean;
  /** Its body can put words or links before users. */
  isShown: boolean;
  /** The method, and then each segment of the path. */
  parts: string[];
}

/** A word after a route sets its `isData`, `isAside` or `isShown`. Each route that carries messages is shown. */
const TABLE: Record<GatewayGroup | "none", string[]> = {
  reply: [
    "POST /v2/bot/message/reply",
    "POST /v2/bot/chat/loading/start aside",
    "POST /v2/bot/chat/markAsRead aside",
    "POST /v2/bot/message/markAsRead aside",
    "POST /v2/bot/message/validate/reply aside",
    "POST /v2/bot/message/validate/push aside",
    "POST /v2/bot/message/validate/multicast aside",
    "POST /v2/bot/message/validate/narrowcast aside",
    "POST /v2/bot/message/validate/broadcast aside",
  ],
  profile: [
    "GET /v2/bot/info",
    "GET /v2/bot/profile/{userId}",
    "GET /v2/bot/group/{groupId}/member/{userId}",
    "GET /v2/bot/group/{groupId}/members/count",
    "GET /v2/bot/group/{groupId}/summary",
    "GET /v2/bot/room/{roomId}/member/{userId}",
    "GET /v2/bot/room/{roomId}/members/count",
  ],
  content: [
    "GET /v2/bot/message/{messageId}/content data",
    "GET /v2/bot/message/{messageId}/content/preview data",
    "GET /v2/bot/message/{messageId}/content/transcoding data",
  ],
  push: ["POST /v2/bot/message/push", "POST /v2/bot/message/validate/push aside"],
  multicast: ["POST /v2/bot/message/multicast", "POST /v2/bot/message/validate/multicast aside"],
  broadcast: [
    "POST /v2/bot/message/broadcast",
    "POST /v2/bot/message/narrowcast",
    "GET /v2/bot/message/progress/narrowcast aside",
    "POST /v2/bot/message/validate/broadcast aside",
    "POST /v2/bot/message/validate/narrowcast aside",
  ],
  "rich-menu-link": [
    "GET /v2/bot/user/{userId}/richmenu",
    "POST /v2/bot/user/{userId}/richmenu/{richMenuId}",
    "DELETE /v2/bot/user/{userId}/richmenu",
  ],
  "rich-menu": [
    "POST /v2/bot/richmenu shown",
    "GET /v2/bot/richmenu/list",
    "POST /v2/bot/richmenu/validate shown",
    "GET /v2/bot/richmenu/{richMenuId}",
    "DELETE /v2/bot/richmenu/{richMenuId}",
    "GET /v2/bot/richmenu/{richMenuId}/content data",
    "POST /v2/bot/richmenu/{richMenuId}/content data",
    "GET /v2/bot/user/all/richmenu",
    "POST /v2/bot/user/all/richmenu/{richMenuId}",
    "DELETE /v2/bot/user/all/richmenu",
    "POST /v2/bot/richmenu/alias",
    "GET /v2/bot/richmenu/alias/list",
    "GET /v2/bot/richmenu/alias/{richMenuAliasId}",
    "POST /v2/bot/richmenu/alias/{richMenuAliasId}",
    "DELETE /v2/bot/richmenu/alias/{richMenuAliasId}",
    "POST /v2/bot/richmenu/bulk/link",
    "POST /v2/bot/richmenu/bulk/unlink",
    "POST /v2/bot/richmenu/batch",
    "POST /v2/bot/richmenu/validate/batch",
    "GET /v2/bot/richmenu/progress/batch",
  ],
  followers: [
    "GET /v2/bot/followers/ids",
    "GET /v2/bot/group/{groupId}/members/ids",
    "GET /v2/bot/room/{roomId}/members/ids",
    "GET /v2/bot/membership/{membershipId}/users/ids",
  ],
  insight: [
    "GET /v2/bot/insight/demographic",
    "GET /v2/bot/insight/followers",
    "GET /v2/bot/insight/message/delivery",
    "GET /v2/bot/insight/message/event",
    "GET /v2/bot/insight/message/event/aggregation",
    "GET /v2/bot/insight/richmenu/{richMenuId}/summary",
    "GET /v2/bot/insight/richmenu/{richMenuId}/daily",
    "GET /v2/bot/message/quota",
    "GET /v2/bot/message/quota/consumption",
    "GET /v2/bot/message/delivery/reply",
    "GET /v2/bot/message/delivery/push",
    "GET /v2/bot/message/delivery/multicast",
    "GET /v2/bot/message/delivery/broadcast",
    "GET /v2/bot/message/delivery/pnp",
    "GET /v2/bot/message/aggregation/info",
    "GET /v2/bot/message/aggregation/list",
  ],
  audience: [
    "POST /v2/bot/audienceGroup/upload",
    "PUT /v2/bot/audienceGroup/upload",
    "POST /v2/bot/audienceGroup/upload/byFile data",
    "PUT /v2/bot/audienceGroup/upload/byFile data",
    "POST /v2/bot/audienceGroup/click",
    "POST /v2/bot/audienceGroup/imp",
    "GET /v2/bot/audienceGroup/list",
    "GET /v2/bot/audienceGroup/{audienceGroupId}",
    "DELETE /v2/bot/audienceGroup/{audienceGroupId}",
    "PUT /v2/bot/audienceGroup/{audienceGroupId}/updateDescription",
    "GET /v2/bot/audienceGroup/shared/list",
    "GET /v2/bot/audienceGroup/shared/{audienceGroupId}",
  ],
  "webhook-settings": [
    "GET /v2/bot/channel/webhook/endpoint",
    "PUT /v2/bot/channel/webhook/endpoint",
    "POST /v2/bot/channel/webhook/test",
  ],
  none: [
    "POST /v2/bot/user/{userId}/linkToken",
    "POST /v2/bot/group/{groupId}/leave",
    "POST /v2/bot/room/{roomId}/leave",
    "GET /v2/bot/membership/list",
    "GET /v2/bot/membership/subscription/{userId}",
    "GET /v2/bot/coupon",
    "POST /v2/bot/coupon shown",
    "GET /v2/bot/coupon/{couponId}",
    "PUT /v2/bot/coupon/{couponId}/close",
    "POST /v2/bot/chat/{chatId}/control/acquire",
    "POST /v2/bot/chat/{chatId}/control/release",
    "POST /v2/bot/channel/detach",
    "GET /v2/bot/list",
    "POST /bot/pnp/push",
    "POST /shop/v3/mission",
    "GET /liff/v1/apps",
    "POST /liff/v1/apps shown",
    "PUT /liff/v1/apps/{liffId} shown",
    "DELETE /liff/v1/apps/{liffId}",
  ],
};

/** Each ID has a shape that no word of a route has, so `all` is no user, and a route that LINE adds is no known one. */
const ID_SHAPES: Record<string, RegExp> = {
  "{userId}": /^U[0-9a-f]+$/,
  "{groupId}": /^C[0-9a-f]+$/,
  "{roomId}": /^R[0-9a-f]+$/,
  "{chatId}": /^[UCR][0-9a-f]+$/,
  "{richMenuId}": /^richmenu-[0-9a-f]+$/,
  // The bot's owner chooses these, so they can be words.
  "{richMenuAliasId}": /^[\w-]+$/,
};
const ANY_ID = /^(?!v\d)[\w-]*\d[\w-]*$|^[UCR][a-f]+$/;

export const isPlaceholder = (part: string): boolean => part.startsWith("{");

/** Whether a segment can stand for a placeholder of that name. */
export const fitsPlaceholder = (segment: string, name = ""): boolean => (ID_SHAPES[name] ?? ANY_ID).test(segment);

/** The method and the segments of `METHOD /path`. */
export const partsOf = (call: string): string[] => call.replace(" ", "").split("/");

function routesOf(table: typeof TABLE): Route[] {
  const routes = new Map<string, Route>();
  for (const [group, lines] of Object.entries(table)) {
    for (const line of lines) {
      const [method, path, mark] = line.split(" ");
      const template = `${method} ${path}`;
      const groups = [...(group === "none" ? [] : [group as GatewayGroup]), ...(routes.get(template)?.groups ?? [])];
      routes.set(template, {
        template,
        groups,
        isData: mark === "data",
        isAside: mark === "aside",
        isShown: mark === "shown" || sendingGroupOf(template) !== undefined,
        parts: partsOf(template),
      });
    }
  }
  return [...routes.values()];
}

export const ROUTES: Route[] = routesOf(TABLE);

export function findRoute(call: string[]): Route | undefined {
  const fits = (part: string, index: number): boolean =>
    isPlaceholder(part) ? fitsPlaceholder(call[index] ?? "", part) : part === call[index];
  return ROUTES.find(({ parts }) => parts.length === call.length && parts.every(fits));
}
