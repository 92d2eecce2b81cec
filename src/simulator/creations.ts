/** What a bot makes now, and users see later: rich menus, coupons and LIFF apps. */
import { randomBytes } from "node:crypto";
import { authenticate } from "./bearer.js";
import { invalidProperty, messageError } from "./errors.js";
import { type Call, type Endpoints, readJson } from "./http.js";
import type { Platform } from "./platform.js";

const MAX_KEPT = 1000;

type Fields = Record<string, unknown>;

interface Kind {
  idField: string;
  requiredFields: string[];
  newId(channelId: string): string;
}

/** Things of one kind. Each belongs to a channel, and a call sees only those of its token's. */
class Collection {
  readonly #platform: Platform;
  readonly #kind: Kind;
  readonly #things = new Map<string, { channelId: string; fields: Fields }>();

  constructor(platform: Platform, kind: Kind) {
    this.#platform = platform;
    this.#kind = kind;
  }

  /** Gives the body's fields, if they would make a thing. */
  validate(call: Call): Fields {
    authenticate(this.#platform, call);
    const fields = readJson(call);
    const missing = this.#kind.requiredFields.find((name) => fields[name] === undefined);
    if (missing) throw invalidProperty(missing);
    return fields;
  }

  list(call: Call): Fields[] {
    const channelId = authenticate(this.#platform, call);
    return [...this.#things.values()].filter((thing) => thing.channelId === channelId).map(({ fields }) => fields);
  }

  /** The thing whose ID is the last in the call's path. */
  get(call: Call): Fields {
    const channelId = authenticate(this.#platform, call);
    const thing = this.#things.get(call.id);
    if (thing?.channelId !== channelId) throw messageError(404, "Not found");
    return thing.fields;
  }

  create(call: Call): Fields {
    if (this.list(call).length >= MAX_KEPT) throw messageError(400, `A channel has ${MAX_KEPT} of these at most`);
    const channelId = authenticate(this.#platform, call);
    const { idField, newId } = this.#kind;
    const id = newId(channelId);
    this.#things.set(id, { channelId, fields: { ...this.validate(call), [idField]: id } });
    return { [idField]: id };
  }

  update(call: Call): void {
    Object.assign(this.get(call), readJson(call), { [this.#kind.idField]: call.id });
  }

  remove(call: Call): void {
    this.get(call);
    this.#things.delete(call.id);
  }
}

const hex = (bytes: number): string => randomBytes(bytes).toString("hex");

const RICH_MENU: Kind = {
  idField: "richMenuId",
  requiredFields: ["size", "name", "chatBarText", "areas"],
  newId: () => `richmenu-${hex(16)}`,
};
const COUPON: Kind = { idField: "couponId", requiredFields: ["title"], newId: () => `01${hex(12).toUpperCase()}` };
const LIFF_APP: Kind = { idField: "liffId", requiredFields: ["view"], newId: (channelId) => `${channelId}-${hex(4)}` };

export function creationEndpoints(platform: Platform): Endpoints {
  const menus = new Collection(platform, RICH_MENU);
  const coupons = new Collection(platform, COUPON);
  const apps = new Collection(platform, LIFF_APP);
  /** The rich menu that each user is linked to, by `userKey`. */
  const links = new Map<string, string>();
  const userKey = (call: Call): string => `${authenticate(platform, call)} ${call.ids[0]}`;

  return {
    "POST /v2/bot/richmenu": (call) => menus.create(call),
    "POST /v2/bot/richmenu/validate": (call) => {
      menus.validate(call);
      return {};
    },
    "GET /v2/bot/richmenu/list": (call) => ({ richmenus: menus.list(call) }),
    "GET /v2/bot/richmenu/{id}": (call) => menus.get(call),
    "DELETE /v2/bot/richmenu/{id}": (call) => {
      menus.remove(call);
      return {};
    },
    "POST /v2/bot/richmenu/{id}/content": (call) => {
      menus.get(call);
      if (/^image\/(png|jpeg)$/.test(call.headers["content-type"] ?? "")) return {};
      throw messageError(415, "The content type must be image/jpeg or image/png");
    },
    "POST /v2/bot/user/{id}/richmenu/{id}": (call) => {
      menus.get(call);
      links.set(userKey(call), call.id);
      return {};
    },
    "GET /v2/bot/user/{id}/richmenu": (call) => {
      const richMenuId = links.get(userKey(call));
      if (!richMenuId) throw messageError(404, "the user has no richmenu");
      return { richMenuId };
    },
    "DELETE /v2/bot/user/{id}/richmenu": (call) => {
      links.delete(userKey(call));
      return {};
    },
    "POST /v2/bot/coupon": (call) => coupons.create(call),
    "GET /v2/bot/coupon/{id}": (call) => coupons.get(call),
    "POST /liff/v1/apps": (call) => apps.create(call),
    "GET /liff/v1/apps": (call) => ({ apps: apps.list(call) }),
    "PUT /liff/v1/apps/{id}": (call) => apps.update(call),
    "DELETE /liff/v1/apps/{id}": (call) => apps.remove(call),
  };
}
