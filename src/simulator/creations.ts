/** What a bot makes now, and users see later: rich menus, coupons and LIFF apps. */
import { randomBytes } from "node:crypto";
import { type Call, type Endpoints, jsonOf } from "./http.js";
import { channelOfBearer } from "./messaging.js";
import type { Platform } from "./platform.js";
import { messageRefusal } from "./refusal.js";

const MAX_KEPT = 1000;

type Fields = Record<string, unknown>;

/** Things of one kind, each of which belongs to a channel. */
function shelf(platform: Platform, idField: string, required: string[], newId: (channelId: string) => string) {
  const things = new Map<string, { channelId: string; fields: Fields }>();

  function check(call: Call): Fields {
    channelOfBearer(platform, call);
    const fields = jsonOf(call);
    const missing = required.find((name) => fields[name] === undefined);
    if (missing) throw messageRefusal(400, `The property, '${missing}', in the request body is invalid`);
    return fields;
  }

  function list(call: Call): Fields[] {
    const channel = channelOfBearer(platform, call);
    return [...things.values()].filter(({ channelId }) => channelId === channel).map(({ fields }) => fields);
  }

  function get(call: Call): Fields {
    const found = list(call).find((fields) => fields[idField] === call.id);
    if (!found) throw messageRefusal(404, "Not found");
    return found;
  }

  function create(call: Call): Fields {
    if (list(call).length >= MAX_KEPT) throw messageRefusal(400, `A channel has ${MAX_KEPT} of these at most`);
    const channelId = channelOfBearer(platform, call);
    const id = newId(channelId);
    things.set(id, { channelId, fields: { ...check(call), [idField]: id } });
    return { [idField]: id };
  }

  function remove(call: Call): Fields {
    things.delete(String(get(call)[idField]));
    return {};
  }

  return { check, list, get, create, remove };
}

const hex = (bytes: number): string => randomBytes(bytes).toString("hex");

export function creationEndpoints(platform: Platform): Endpoints {
  const menus = shelf(platform, "richMenuId", ["size", "name", "chatBarText", "areas"], () => `richmenu-${hex(16)}`);
  const coupons = shelf(platform, "couponId", ["title"], () => `01${hex(12).toUpperCase()}`);
  const apps = shelf(platform, "liffId", ["view"], (channelId) => `${channelId}-${hex(4)}`);
  /** By channel and user. */
  const links = new Map<string, string>();
  const userOf = (call: Call): string => `${channelOfBearer(platform, call)} ${call.ids[0]}`;

  return {
    "POST /v2/bot/richmenu": menus.create,
    "POST /v2/bot/richmenu/validate": (call) => menus.check(call) && {},
    "GET /v2/bot/richmenu/list": (call) => ({ richmenus: menus.list(call) }),
    "GET /v2/bot/richmenu/{id}": menus.get,
    "DELETE /v2/bot/richmenu/{id}": menus.remove,
    "POST /v2/bot/richmenu/{id}/content": (call) => {
      menus.get(call);
      if (/^image\/(png|jpeg)$/.test(call.headers["content-type"] ?? "")) return {};
      throw messageRefusal(415, "The content type must be image/jpeg or image/png");
    },
    "POST /v2/bot/user/{id}/richmenu/{id}": (call) => {
      links.set(userOf(call), String(menus.get(call).richMenuId));
      return {};
    },
    "GET /v2/bot/user/{id}/richmenu": (call) => {
      const richMenuId = links.get(userOf(call));
      if (!richMenuId) throw messageRefusal(404, "the user has no richmenu");
      return { richMenuId };
    },
    "DELETE /v2/bot/user/{id}/richmenu": (call) => {
      links.delete(userOf(call));
      return {};
    },
    "POST /v2/bot/coupon": coupons.create,
    "GET /v2/bot/coupon/{id}": coupons.get,
    "POST /liff/v1/apps": apps.create,
    "GET /liff/v1/apps": (call) => ({ apps: apps.list(call) }),
    "PUT /liff/v1/apps/{id}": (call) => void Object.assign(apps.get(call), jsonOf(call), { liffId: call.id }),
    "DELETE /liff/v1/apps/{id}": (call) => void apps.remove(call),
  };
}
