/** What a body puts before users: each address, and each text. A string in a field that is not known here is text. */
import { isObject, JSON_LIMITS, type Json, type JsonObject } from "./json.js";
import { parseLink } from "./link-list.js";
import { type Link, mayHoldLink, shownLinks } from "./text-links.js";

/** A field or an index, within another. */
export interface Place {
  key: string | number;
  within: Place | undefined;
}

export interface Shown {
  place: Place | undefined;
  text: string;
  /** All of the text is one address. */
  isAddress: boolean;
}

const ADDRESS_FIELDS = new Set([
  ...["uri", "desktop", "linkUri", "url", "originalContentUrl", "previewImageUrl", "previewUrl", "baseUrl"],
  ...["thumbnailImageUrl", "imageUrl", "iconUrl", "barcodeImageUrl"],
]);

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
  return `${before}${before && "."}${/^\w{1,32}$/.test(key) ? key : "*"}`;
}

/** The spans of a Flex text, if they are shown joined. */
function spansOf({ type, contents }: JsonObject): JsonObject[] | undefined {
  return type === "text" && Array.isArray(contents) ? contents.filter(isObject) : undefined;
}

/** Any other part might be shown alone, so it is judged alone too. */
const isSpanObject = (part: Json): boolean => isObject(part) && (part.type ?? "span") === "span";

/** Most strings of a Flex message are keywords and colours. */
const KEYWORD = /^[\w #%-]*$/;

/** With `withKeywords`, it also gives the texts that can hold no link. */
export function shownIn(root: Json, rootPlace?: Place, withKeywords = false): Shown[] {
  const all: Shown[] = [];
  function matters(text: string, field: string): boolean {
    if (withKeywords || ADDRESS_FIELDS.has(field)) return text !== "";
    if (KEYWORD.test(text)) return false;
    return text.length > JSON_LIMITS.textLength || mayHoldLink(text) || text.includes(":");
  }

  function addString(text: string, place: Place | undefined, field: string, isParam: boolean): void {
    const isKnown = ADDRESS_FIELDS.has(field);
    if (isKnown || (/ur[il]$/i.test(field) && /^\s*[a-z][\w+.-]*:/i.test(text)))
      all.push({ place, text, isAddress: true });
    // Where only its name suggests an address, it may be shown as text too.
    if (!isKnown || isParam) all.push({ place, text, isAddress: false });
  }

  /** In a notification's `params` the bot names the fields, so there no name makes one unseen. */
  function visit(value: Json, place: Place | undefined, field: string, isParam: boolean, isSpan: boolean): void {
    if (typeof value === "string") {
      if (matters(value, field)) addString(value, place, field, isParam);
    } else if (Array.isArray(value)) {
      for (let key = 0; key < value.length; key++)
        visit(value[key] ?? null, { key, within: place }, field, isParam, isSpan);
    } else if (isObject(value)) {
      const spans = isParam ? undefined : spansOf(value);
      const joined = spans?.map(({ text }) => (typeof text === "object" ? "" : (text ?? ""))).join("");
      if (joined) visit(joined, { key: "contents", within: place }, "contents", false, false);
      const unseen = isParam ? undefined : UNSEEN.get(value.type);
      for (const key in value) {
        const inner = value[key] ?? null;
        if (typeof inner === "string" && (key === unseen || (isSpan && key === "text") || !matters(inner, key)))
          continue;
        const hasSpans = key === "contents" && spans !== undefined && (inner as Json[]).every(isSpanObject);
        visit(inner, { key, within: place }, key, isParam || key === "params", hasSpans);
      }
    }
  }

  const field = String(rootPlace?.key ?? "");
  visit(root, rootPlace, field, field === "params", false);
  return all;
}

export function linksOf({ text, isAddress }: Shown): Iterable<Link> {
  return isAddress ? [{ text, url: parseLink(text) }] : shownLinks(text);
}
