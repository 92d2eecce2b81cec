/** What a body puts before users: each address, and each text. A string in a field that is not known here is text. */
import { unescape as percentDecoded } from "node:querystring";
import type { Route } from "../shared/routes.js";
import { isObject, JSON_LIMITS, type Json, type JsonObject } from "./json.js";
import { findPrefilledText, parseLink } from "./link-list.js";
import { foldText, type Link, shownLinks } from "./text-links.js";

/** A field or an index, within another. */
export interface Place {
  key: string | number;
  within: Place | undefined;
  /** The object or list that has the key, where that is known. */
  holder?: object;
}

export interface Shown {
  place: Place | undefined;
  text: string;
  /** All of the text is one address. */
  isAddress: boolean;
  /** The strings from which a Flex text is joined. */
  spans?: Shown[];
}

export interface ShownCall {
  /** The path and the query. */
  target: string;
  /** Undefined for a route that is not in the table. */
  route: Route | undefined;
}

/** The fields of a send, besides `messages`, that say to whom and how. Nobody sees them. */
const ENVELOPE = ["to", "customAggregationUnits", "recipient", "filter"];
/** Unseen on every route. A token's dots can make it look like a link. */
const TOKEN_FIELDS = ["replyToken", "notificationToken", "liffAccessToken", "userAccessToken"];

const ADDRESS_FIELDS = new Set([
  ...["uri", "desktop", "linkUri", "url", "originalContentUrl", "previewImageUrl", "previewUrl", "baseUrl"],
  ...["thumbnailImageUrl", "imageUrl", "iconUrl", "barcodeImageUrl"],
]);

export const isAddressField = (field: string): boolean => ADDRESS_FIELDS.has(field);

/** The fields that nobody sees, by the `type` of their object. */
const UNSEEN = new Map<Json | undefined, string>([
  ["postback", "data"],
  ["datetimepicker", "data"],
  ["richmenuswitch", "data"],
  ["video", "trackingId"],
  ["coupon", "deliveryTag"],
  ["text", "quoteToken"],
  ["textV2", "quoteToken"],
  ["sticker", "quoteToken"],
]);

/** Such as `messages[0].text`. It goes into logs, so a field with an odd name is a `*`. */
export function describePlace(place: Place | undefined): string {
  if (!place) return "the body";
  const { key, within } = place;
  const before = within ? describePlace(within) : "";
  if (typeof key === "number") return `${before}[${key}]`;
  const name = /^\w{1,32}$/.test(key) ? key : "*";
  return before ? `${before}.${name}` : name;
}

/** Any other part of a Flex text might be shown alone, so it is judged alone too. */
const isSpan = (part: Json): boolean => isObject(part) && (part.type ?? "span") === "span";

function joinSpans(parts: Json[], place: Place): Shown {
  const spans: Shown[] = [];
  for (const [key, part] of parts.entries()) {
    if (!isObject(part) || part.text === undefined || typeof part.text === "object") continue;
    spans.push({
      place: { key: "text", within: { key, within: place }, holder: part },
      text: String(part.text),
      isAddress: false,
    });
  }
  return { place, text: spans.map(({ text }) => text).join(""), isAddress: false, spans };
}

/** Folding makes a text up to 18 times as long. */
const SHORT_TEXT = 1000;

/** Too long to search in one piece of work. LINE refuses far shorter texts. */
export function isTooLong({ text }: Shown): boolean {
  const { textLength } = JSON_LIMITS;
  return text.length > textLength || (text.length > SHORT_TEXT && foldText(text).length > 2 * textLength);
}

/** Most strings of a Flex message are keywords and colours, which can hold no link and no contact. */
const KEYWORD = /^(#[\da-f]{6,8}|[a-z_ %-]*\d{0,4}[a-z_ %-]*)$/i;

const isKeyword = (text: string): boolean => text.length < 40 && KEYWORD.test(text);

/** Where a value stands, and what that means for its strings. */
interface Position {
  place: Place | undefined;
  /** The name of the nearest field around it. */
  field: string;
  /** In a notification's `params` the bot names the fields, so there no name makes one unseen. */
  isParam: boolean;
  /** Its `text` is shown joined with that of its neighbours. */
  isSpan: boolean;
}

interface Search {
  found: Shown[];
  isWanted(text: string, field: string): boolean;
}

function collectString(search: Search, text: string, { place, field, isParam }: Position): void {
  const seemsAddress = /ur[il]$/i.test(field) && /^\s*[a-z][\w+.-]*:/i.test(text);
  if (isAddressField(field) || seemsAddress) search.found.push({ place, text, isAddress: true });
  // Where only its name suggests an address, it may be shown as text too.
  if (!isAddressField(field) || isParam) search.found.push({ place, text, isAddress: false });
}

function collectObject(search: Search, object: JsonObject, position: Position): void {
  const { place, isParam } = position;
  const parts = !isParam && object.type === "text" && Array.isArray(object.contents) ? object.contents : undefined;
  const joined = parts && joinSpans(parts, { key: "contents", within: place });
  if (joined?.text) search.found.push(joined);
  const unseenField = isParam ? undefined : UNSEEN.get(object.type);
  for (const key in object) {
    const value = object[key];
    const isSkipped = key === unseenField || (position.isSpan && key === "text");
    if (typeof value === "string" && (isSkipped || !search.isWanted(value, key))) continue;
    collect(search, value, {
      place: { key, within: place, holder: object },
      field: key,
      isParam: isParam || key === "params",
      isSpan: key === "contents" && parts !== undefined && parts.every(isSpan),
    });
  }
}

function collect(search: Search, value: Json | undefined, position: Position): void {
  if (typeof value === "string") {
    if (search.isWanted(value, position.field)) collectString(search, value, position);
  } else if (isObject(value)) {
    collectObject(search, value, position);
  } else if (Array.isArray(value)) {
    for (const [key, item] of value.entries()) {
      collect(search, item, { ...position, place: { key, within: position.place, holder: value } });
    }
  }
}

/** Each joined Flex text in a value, and those of its other shown strings that are wanted. */
export function findShown(root: Json, place: Place | undefined, isWanted: Search["isWanted"]): Shown[] {
  const search: Search = { found: [], isWanted };
  const field = String(place?.key ?? "");
  collect(search, root, { place, field, isParam: field === "params", isSpan: false });
  return search.found;
}

/** The addresses and texts in a value. With `withKeywords`, also the texts that no rule need search. */
export function listShown(root: Json, place?: Place, withKeywords = false): Shown[] {
  return findShown(
    root,
    place,
    (text, field) => text !== "" && (withKeywords || isAddressField(field) || !isKeyword(text)),
  );
}

export function findShownLinks({ text, isAddress }: Shown): Iterable<Link> {
  return isAddress ? [{ text, url: parseLink(text) }] : shownLinks(text);
}

/** Each link that is shown, followed by those in the text that it would put into a chat. */
export function* findAllLinks(shown: Shown): Generator<Link> {
  for (const link of findShownLinks(shown)) {
    yield link;
    yield* shownLinks((link.url && findPrefilledText(link.url)) ?? "");
  }
}

function isUnseenField({ route }: ShownCall, key: string): boolean {
  if (TOKEN_FIELDS.includes(key)) return true;
  // On a route that is not known, a field with a name such as `to` may be shown.
  if (!route) return false;
  return route.groups[0] === "rich-menu" ? key === "name" : ENVELOPE.includes(key);
}

/** What a call shows, field by field. If it `needsApproval`, its messages are left out, since they are judged apart. */
export function* listShownFields(call: ShownCall, body: Json, needsApproval = false): Generator<Shown[]> {
  const queryAt = call.target.indexOf("?");
  const query = queryAt < 0 ? "" : call.target.slice(queryAt + 1);
  if (query) yield listShown(percentDecoded(query), { key: "query", within: undefined }, needsApproval);
  if (!isObject(body)) {
    yield listShown(body);
    return;
  }
  for (const [key, value] of Object.entries(body)) {
    if (isUnseenField(call, key) || (needsApproval && key === "messages")) continue;
    yield listShown(value, { key, within: undefined }, needsApproval);
  }
}
