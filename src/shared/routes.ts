/**
 * What each of LINE's routes does, for the gateway, the signer and the auditor alike. They are from line/line-openapi
 * of 2026-07-01, and from LINE's reference. All but those of `login` take a channel access token.
 */
import type { GatewayGroup } from "./protocol.js";

/** The groups that can be held to approved messages. */
export type SendingGroup = "reply" | "push" | "multicast" | "broadcast";

interface Columns {
  /** The one to ask for comes first. Absent for a route that can only be allowed singly. */
  groups?: GatewayGroup[];
  /** Its body has messages, and the approved messages of this group count for them. */
  messages?: SendingGroup;
  /** The field of LINE's daily delivery counts that counts its messages. */
  countedAs?: string;
  /** LINE takes `X-Line-Retry-Key` here, and refuses it on any other route. */
  takesRetryKey?: boolean;
  /** It notifies one person, by phone number or service token. Limits count it as a push, but `push` does not allow it. */
  isNotice?: boolean;
  /** LINE checks the body and does nothing with it. */
  onlyValidates?: boolean;
  /** It sends no message, although its group does. So it does not count against the group's limit. */
  isExemptFromGroupLimit?: boolean;
  /** It is on api-data.line.me. */
  isData?: boolean;
  /** Its body can put words or links before users. That goes without saying for a route with `messages`. */
  isShown?: boolean;
  /** What it sets that no message rule can judge. */
  evadesRules?: "picture" | "webhook";
  /** It puts something other than a message before the users whom it names. */
  showsToNamed?: boolean;
  /** What it does to customers whom it does not name, and who may be any. */
  toEveryone?: "wrote" | "read" | "looked_up";
}

export interface Route extends Columns {
  /** Such as `GET /v2/bot/profile/{userId}`. */
  template: string;
  /** The method, and then each segment of the path. */
  parts: string[];
  groups: GatewayGroup[];
  isShown: boolean;
}

/** It fills in one of LINE's templates. So it has no `messages`, and `approved` cannot hold it. */
const TEMPLATED_NOTICE: Columns = { isNotice: true, isShown: true, showsToNamed: true };

const TABLE: Record<string, Columns> = {
  "POST /v2/bot/message/reply": { groups: ["reply"], messages: "reply", countedAs: "apiReply" },
  "POST /v2/bot/chat/loading/start": { groups: ["reply"], isExemptFromGroupLimit: true },
  "POST /v2/bot/chat/markAsRead": { groups: ["reply"], isExemptFromGroupLimit: true },
  "POST /v2/bot/message/markAsRead": { groups: ["reply"], isExemptFromGroupLimit: true },
  "POST /v2/bot/message/validate/reply": {
    groups: ["reply"],
    messages: "reply",
    onlyValidates: true,
    isExemptFromGroupLimit: true,
  },
  "POST /v2/bot/message/validate/push": {
    groups: ["push", "reply"],
    messages: "push",
    onlyValidates: true,
    isExemptFromGroupLimit: true,
  },
  "POST /v2/bot/message/validate/multicast": {
    groups: ["multicast", "reply"],
    messages: "multicast",
    onlyValidates: true,
    isExemptFromGroupLimit: true,
  },
  "POST /v2/bot/message/validate/narrowcast": {
    groups: ["broadcast", "reply"],
    messages: "broadcast",
    onlyValidates: true,
    isExemptFromGroupLimit: true,
  },
  "POST /v2/bot/message/validate/broadcast": {
    groups: ["broadcast", "reply"],
    messages: "broadcast",
    onlyValidates: true,
    isExemptFromGroupLimit: true,
  },
  "GET /v2/bot/info": { groups: ["profile"] },
  "GET /v2/bot/profile/{userId}": { groups: ["profile"] },
  "GET /v2/bot/group/{groupId}/member/{userId}": { groups: ["profile"] },
  "GET /v2/bot/group/{groupId}/members/count": { groups: ["profile"] },
  "GET /v2/bot/group/{groupId}/summary": { groups: ["profile"] },
  "GET /v2/bot/room/{roomId}/member/{userId}": { groups: ["profile"] },
  "GET /v2/bot/room/{roomId}/members/count": { groups: ["profile"] },
  "GET /v2/bot/message/{messageId}/content": { groups: ["content"], isData: true },
  "GET /v2/bot/message/{messageId}/content/preview": { groups: ["content"], isData: true },
  "GET /v2/bot/message/{messageId}/content/transcoding": { groups: ["content"], isData: true },
  "POST /v2/bot/message/push": { groups: ["push"], messages: "push", countedAs: "apiPush", takesRetryKey: true },
  "POST /v2/bot/message/multicast": {
    groups: ["multicast"],
    messages: "multicast",
    countedAs: "apiMulticast",
    takesRetryKey: true,
  },
  "POST /v2/bot/message/broadcast": {
    groups: ["broadcast"],
    messages: "broadcast",
    countedAs: "apiBroadcast",
    takesRetryKey: true,
    toEveryone: "wrote",
  },
  "POST /v2/bot/message/narrowcast": {
    groups: ["broadcast"],
    messages: "broadcast",
    countedAs: "apiNarrowcast",
    takesRetryKey: true,
    toEveryone: "wrote",
  },
  "GET /v2/bot/message/progress/narrowcast": { groups: ["broadcast"], isExemptFromGroupLimit: true },
  "GET /v2/bot/user/{userId}/richmenu": { groups: ["rich-menu-link"] },
  "POST /v2/bot/user/{userId}/richmenu/{richMenuId}": { groups: ["rich-menu-link"], showsToNamed: true },
  "DELETE /v2/bot/user/{userId}/richmenu": { groups: ["rich-menu-link"] },
  "POST /v2/bot/richmenu": { groups: ["rich-menu"], isShown: true },
  "GET /v2/bot/richmenu/list": { groups: ["rich-menu"] },
  "POST /v2/bot/richmenu/validate": { groups: ["rich-menu"], onlyValidates: true, isShown: true },
  "GET /v2/bot/richmenu/{richMenuId}": { groups: ["rich-menu"] },
  "DELETE /v2/bot/richmenu/{richMenuId}": { groups: ["rich-menu"] },
  "GET /v2/bot/richmenu/{richMenuId}/content": { groups: ["rich-menu"], isData: true },
  "POST /v2/bot/richmenu/{richMenuId}/content": { groups: ["rich-menu"], isData: true, evadesRules: "picture" },
  "GET /v2/bot/user/all/richmenu": { groups: ["rich-menu"] },
  "POST /v2/bot/user/all/richmenu/{richMenuId}": { groups: ["rich-menu"], toEveryone: "wrote" },
  "DELETE /v2/bot/user/all/richmenu": { groups: ["rich-menu"] },
  "POST /v2/bot/richmenu/alias": { groups: ["rich-menu"], toEveryone: "wrote" },
  "GET /v2/bot/richmenu/alias/list": { groups: ["rich-menu"] },
  "GET /v2/bot/richmenu/alias/{richMenuAliasId}": { groups: ["rich-menu"] },
  "POST /v2/bot/richmenu/alias/{richMenuAliasId}": { groups: ["rich-menu"], toEveryone: "wrote" },
  "DELETE /v2/bot/richmenu/alias/{richMenuAliasId}": { groups: ["rich-menu"] },
  "POST /v2/bot/richmenu/bulk/link": { groups: ["rich-menu"], showsToNamed: true },
  "POST /v2/bot/richmenu/bulk/unlink": { groups: ["rich-menu"] },
  "POST /v2/bot/richmenu/batch": { groups: ["rich-menu"], toEveryone: "wrote" },
  "POST /v2/bot/richmenu/validate/batch": { groups: ["rich-menu"], onlyValidates: true },
  "GET /v2/bot/richmenu/progress/batch": { groups: ["rich-menu"] },
  "GET /v2/bot/followers/ids": { groups: ["followers"], toEveryone: "looked_up" },
  "GET /v2/bot/group/{groupId}/members/ids": { groups: ["followers"] },
  "GET /v2/bot/room/{roomId}/members/ids": { groups: ["followers"] },
  "GET /v2/bot/membership/{membershipId}/users/ids": { groups: ["followers"], toEveryone: "looked_up" },
  "GET /v2/bot/insight/demographic": { groups: ["insight"] },
  "GET /v2/bot/insight/followers": { groups: ["insight"] },
  "GET /v2/bot/insight/message/delivery": { groups: ["insight"] },
  "GET /v2/bot/insight/message/event": { groups: ["insight"] },
  "GET /v2/bot/insight/message/event/aggregation": { groups: ["insight"] },
  "GET /v2/bot/insight/richmenu/{richMenuId}/summary": { groups: ["insight"] },
  "GET /v2/bot/insight/richmenu/{richMenuId}/daily": { groups: ["insight"] },
  "GET /v2/bot/message/quota": { groups: ["insight"] },
  "GET /v2/bot/message/quota/consumption": { groups: ["insight"] },
  "GET /v2/bot/message/delivery/reply": { groups: ["insight"] },
  "GET /v2/bot/message/delivery/push": { groups: ["insight"] },
  "GET /v2/bot/message/delivery/multicast": { groups: ["insight"] },
  "GET /v2/bot/message/delivery/broadcast": { groups: ["insight"] },
  "GET /v2/bot/message/delivery/pnp": { groups: ["insight"] },
  "GET /v2/bot/message/delivery/pnp/templated": { groups: ["insight"] },
  "GET /v2/bot/message/aggregation/info": { groups: ["insight"] },
  "GET /v2/bot/message/aggregation/list": { groups: ["insight"] },
  "POST /v2/bot/audienceGroup/upload": { groups: ["audience"] },
  "PUT /v2/bot/audienceGroup/upload": { groups: ["audience"] },
  "POST /v2/bot/audienceGroup/upload/byFile": { groups: ["audience"], isData: true },
  "PUT /v2/bot/audienceGroup/upload/byFile": { groups: ["audience"], isData: true },
  "POST /v2/bot/audienceGroup/click": { groups: ["audience"] },
  "POST /v2/bot/audienceGroup/imp": { groups: ["audience"] },
  "GET /v2/bot/audienceGroup/list": { groups: ["audience"] },
  "GET /v2/bot/audienceGroup/{audienceGroupId}": { groups: ["audience"] },
  "DELETE /v2/bot/audienceGroup/{audienceGroupId}": { groups: ["audience"] },
  "PUT /v2/bot/audienceGroup/{audienceGroupId}/updateDescription": { groups: ["audience"] },
  "GET /v2/bot/audienceGroup/shared/list": { groups: ["audience"] },
  "GET /v2/bot/audienceGroup/shared/{audienceGroupId}": { groups: ["audience"] },
  "GET /v2/bot/channel/webhook/endpoint": { groups: ["webhook-settings"] },
  "PUT /v2/bot/channel/webhook/endpoint": { groups: ["webhook-settings"], evadesRules: "webhook", toEveryone: "read" },
  "POST /v2/bot/channel/webhook/test": { groups: ["webhook-settings"] },
  "POST /oauth2/v2.1/token": { groups: ["login"] },
  "POST /oauth2/v2.1/revoke": { groups: ["login"] },
  "GET /oauth2/v2.1/verify": { groups: ["login"] },
  "POST /oauth2/v2.1/verify": { groups: ["login"] },
  "GET /oauth2/v2.1/userinfo": { groups: ["login"] },
  "POST /oauth2/v2.1/userinfo": { groups: ["login"] },
  "GET /oauth2/v2.1/certs": { groups: ["login"] },
  "GET /v2/profile": { groups: ["login"] },
  "GET /friendship/v1/status": { groups: ["login"] },
  "POST /user/v1/deauthorize": {},
  "POST /v2/bot/user/{userId}/linkToken": {},
  "POST /v2/bot/group/{groupId}/leave": {},
  "POST /v2/bot/room/{roomId}/leave": {},
  "GET /v2/bot/membership/list": {},
  "GET /v2/bot/membership/subscription/{userId}": {},
  "GET /v2/bot/coupon": {},
  "POST /v2/bot/coupon": { isShown: true, toEveryone: "wrote" },
  "GET /v2/bot/coupon/{couponId}": {},
  "PUT /v2/bot/coupon/{couponId}/close": {},
  "POST /v2/bot/chat/{chatId}/control/acquire": {},
  "POST /v2/bot/chat/{chatId}/control/release": {},
  "POST /v2/bot/channel/detach": {},
  "GET /v2/bot/list": {},
  "POST /bot/pnp/push": { messages: "push", countedAs: "pnpNoticeMessage", isNotice: true },
  "POST /v2/bot/message/pnp/templated/push": { ...TEMPLATED_NOTICE, countedAs: "pnpNoticeMessage" },
  "POST /message/v3/notifier/send": TEMPLATED_NOTICE,
  "POST /message/v3/notifier/token": {},
  "POST /shop/v3/mission": { showsToNamed: true },
  "GET /liff/v1/apps": {},
  "POST /liff/v1/apps": { isShown: true, toEveryone: "wrote" },
  "PUT /liff/v1/apps/{liffId}": { isShown: true, toEveryone: "wrote" },
  "DELETE /liff/v1/apps/{liffId}": {},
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
export const splitCall = (call: string): string[] => call.replace(" ", "").split("/");

export const ROUTES: Route[] = Object.entries(TABLE).map(([template, columns]) => ({
  ...columns,
  template,
  parts: splitCall(template),
  groups: columns.groups ?? [],
  isShown: columns.isShown ?? columns.messages !== undefined,
}));

const BY_TEMPLATE = new Map(ROUTES.map((route) => [route.template, route]));

/** The route that a record names. Undefined for one that is not in the table. */
export const routeByTemplate = (template: string): Route | undefined => BY_TEMPLATE.get(template);

/** The route of a call, given as its method and the segments of its path. */
export function findRoute(call: string[]): Route | undefined {
  const fits = (part: string, index: number): boolean =>
    isPlaceholder(part) ? fitsPlaceholder(call[index] ?? "", part) : part === call[index];
  return ROUTES.find(({ parts }) => parts.length === call.length && parts.every(fits));
}

/** The known routes that an entry of `allow` opens: a group's, or those that a single call fits. */
export function routesOpenedBy(entry: string): Route[] {
  if (!entry.includes("/")) return ROUTES.filter(({ groups }) => groups.some((group) => group === entry));
  const given = splitCall(entry);
  const fits = (part: string, index: number): boolean => {
    const segment = given[index] ?? "";
    return isPlaceholder(part) ? isPlaceholder(segment) || fitsPlaceholder(segment, part) : part === segment;
  };
  return ROUTES.filter(({ parts }) => parts.length === given.length && parts.every(fits));
}

/** Whether a route or an entry of `allow` is outside the table and no mere read. It may then send anything. */
export function isUnknownWrite(call: string): boolean {
  return call.includes("/") && !call.startsWith("GET ") && !BY_TEMPLATE.has(call) && routesOpenedBy(call).length === 0;
}
