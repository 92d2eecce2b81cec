/** Reads the JSON of an approved message as a pattern, and refuses one that could take too long to match. */
import { Failure, toFailure } from "../shared/failure.js";
import { type Part, parseParts } from "./blanks.js";
import { isObject, type Json, type JsonObject } from "./json.js";
import { describePlace, type Place } from "./shown.js";

export type Pattern =
  /** Null also stands for a field that is absent. */
  | { kind: "fixed"; value: null | boolean | number | string }
  | { kind: "text"; parts: Part[] }
  | { kind: "number"; min: number; max: number }
  | { kind: "oneOf"; options: Pattern[] }
  | { kind: "object"; fields: Map<string, Pattern> }
  | { kind: "list"; items: Item[] };

export interface Repeat {
  kind: "repeat";
  min: number;
  max: number;
  items: Item[];
}

export type Item = Pattern | Repeat;

/** Of a list with a repeat. It bounds the steps for each item of a given list. */
const MAX_LIST_LENGTH = 500;

const FORM_FIELD = /^\$(repeat|of|oneOf|number)$/i;
const FORMS = '{"$repeat": [MIN, MAX], "$of": [ITEM…]} in a list, {"$oneOf": [VALUE…]} and {"$number": [MIN, MAX]}';

function unfit(place: Place | undefined, problem: string, hint: string): Failure {
  return new Failure(`${describePlace(place)} ${problem}`, hint);
}

const hasOnly = (object: JsonObject, ...fields: string[]): boolean =>
  Object.keys(object).length === fields.length && fields.every((field) => Object.hasOwn(object, field));

const allowsAbsence = (item: Item): boolean =>
  item.kind === "oneOf" ? item.options.some(allowsAbsence) : item.kind === "fixed" && item.value === null;

const sum = (numbers: number[]): number => numbers.reduce((total, each) => total + each, 0);

function parseRange(range: Json | undefined, place: Place | undefined): { min: number; max: number } {
  const [min, max, ...rest] = Array.isArray(range) ? range : [];
  if (typeof min === "number" && typeof max === "number" && min <= max && rest.length === 0) return { min, max };
  throw unfit(place, "has no range", "Give two numbers, the smaller first, such as [1, 10].");
}

function parseItem(value: Json, place: Place): Item {
  if (!isObject(value) || !hasOnly(value, "$repeat", "$of")) {
    const pattern = parsePattern(value, place);
    if (pattern.kind !== "oneOf" || !allowsAbsence(pattern)) return pattern;
    throw unfit(place, "has null as a choice in a list", 'For an item that may be absent, use "$repeat": [0, 1].');
  }
  const { min, max } = parseRange(value.$repeat, place);
  if (!Number.isInteger(min) || !Number.isInteger(max) || min < 0 || max < 1) {
    throw unfit(place, "has a repeat that is no count", "Give whole numbers, such as [0, 1] or [1, 10].");
  }
  if (!Array.isArray(value.$of) || value.$of.length === 0) {
    throw unfit(place, "repeats nothing", 'Give "$of" a list of one or more items.');
  }
  return { kind: "repeat", min, max, items: parseItems(value.$of, { key: "$of", within: place }) };
}

function countLongest(items: Item[]): number {
  return sum(items.map((item) => (item.kind === "repeat" ? item.max * countLongest(item.items) : 1)));
}

function parseItems(values: Json[], place: Place | undefined): Item[] {
  const items = values.map((value, key) => parseItem(value, { key, within: place }));
  if (items.some(({ kind }) => kind === "repeat") && countLongest(items) > MAX_LIST_LENGTH) {
    throw unfit(place, `can repeat to over ${MAX_LIST_LENGTH} items`, "Lower the counts. Nested repeats multiply.");
  }
  return items;
}

function parseObject(object: JsonObject, place: Place | undefined): Pattern {
  if (hasOnly(object, "$number")) return { kind: "number", ...parseRange(object.$number, place) };
  if (hasOnly(object, "$oneOf") && Array.isArray(object.$oneOf) && object.$oneOf.length > 0) {
    const within = { key: "$oneOf", within: place };
    return { kind: "oneOf", options: object.$oneOf.map((option, key) => parsePattern(option, { key, within })) };
  }
  const keys = Object.keys(object);
  if (keys.some((key) => FORM_FIELD.test(key))) {
    throw unfit(place, "has a form that is not known", `The forms are ${FORMS}, with no other field.`);
  }
  const fields = new Map<string, Pattern>();
  // The type is compared first, so that a miss is never reported inside an object of another type.
  for (const key of keys.includes("type") ? new Set(["type", ...keys]) : keys) {
    const field = parsePattern(object[key] ?? null, { key, within: place });
    // It decides which of the object's fields are shown.
    if (key === "type" && (field.kind === "text" || field.kind === "oneOf")) {
      throw unfit({ key, within: place }, "cannot vary", 'Put "$oneOf" around the whole object.');
    }
    fields.set(key, field);
  }
  return { kind: "object", fields };
}

export function parsePattern(value: Json, place?: Place): Pattern {
  if (Array.isArray(value)) return { kind: "list", items: parseItems(value, place) };
  if (isObject(value)) return parseObject(value, place);
  if (typeof value !== "string" || !value.includes("${")) return { kind: "fixed", value };
  try {
    return { kind: "text", parts: parseParts(value) };
  } catch (error) {
    const { message, hint } = toFailure(error);
    throw unfit(place, message, hint);
  }
}

function listChildren(item: Item): Item[] {
  if (item.kind === "object") return [...item.fields.values()];
  if (item.kind === "oneOf") return item.options;
  return item.kind === "list" || item.kind === "repeat" ? item.items : [];
}

/** The item, and all that is inside it. */
export function listAll(item: Item): Item[] {
  return [item, ...listChildren(item).flatMap(listAll)];
}

/** The most patterns with which one value of a message may be compared. A match takes at most this times the body. */
export function countRivals(item: Item): number {
  const children = listChildren(item);
  const counts = children.map(countRivals);
  const compete = item.kind === "oneOf" || item.kind === "repeat" || children.some(({ kind }) => kind === "repeat");
  return compete ? sum(counts) : Math.max(1, ...counts);
}
