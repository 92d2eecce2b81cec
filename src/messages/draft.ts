/** From samples of what a bot sends, to approved messages that cover them. A person reviews the result. */
import { orUndefined } from "../shared/failure.js";
import { findApproval } from "./approval.js";
import { parseApproved } from "./approved.js";
import { CONTENT_FIELD, findSlots } from "./draft-list.js";
import { draftTexts, escapeBlanks, groupBy, isClosedSet, labelAlike } from "./draft-text.js";
import { isObject, type Json, type JsonObject } from "./json.js";
import { describePlace, isAddressField, type Place } from "./shown.js";

export interface Draft {
  messages: Json[];
  /** Each names a message by its number and a place in it, and quotes no sample. */
  warnings: string[];
}

interface Position {
  place: Place | undefined;
  /** The name of the nearest field around it. */
  field: string;
  /** For the message that is being drafted. */
  warnings: Set<string>;
}

/** With fewer, a customer's data can look like fixed text. */
const ENOUGH_FOR_MESSAGE = 20;
const ENOUGH_FOR_TEXT = 5;

/** The samples that the message does not approve. That is all of them if it is not fit to be approved. */
function findUncovered<Sample extends Json>(message: Json, samples: Sample[]): Sample[] {
  const approved = orUndefined(() => parseApproved(message));
  if (!approved) return samples;
  return samples.filter((sample) => {
    const work = findApproval([{ file: "", approved }], sample, { key: 0, within: undefined });
    let step = work.next();
    while (!step.done) step = work.next();
    return !step.value.ok;
  });
}

function dropRepeats(values: Json[]): Json[] {
  return [...new Map(values.map((value) => [JSON.stringify(value), value])).values()];
}

function toChoice(options: Json[]): Json {
  const kept = dropRepeats(options);
  return kept.length === 1 ? (kept[0] ?? null) : { $oneOf: kept };
}

function draftStrings(texts: string[], { place, field, warnings }: Position): Json[] {
  if (field === "type" || (!CONTENT_FIELD.test(field) && isClosedSet(texts))) return texts.map(escapeBlanks);
  const wrap = (text: string): Json => ({ type: "draft", [field]: text });
  const drafts = draftTexts(texts, {
    isAddress: isAddressField(field) || field === "data",
    isWholeMessage: field === "text" && place?.within === undefined,
    accepts: (text, samples) => findUncovered(wrap(text), samples.map(wrap)).length === 0,
  });
  if (drafts.length > 1 && drafts.some(({ samples }) => samples < ENOUGH_FOR_TEXT)) {
    warnings.add(
      `${describePlace(place)} has texts that were seen too seldom to tell a customer's data from fixed text`,
    );
  }
  if (drafts.some(({ text }) => text.includes("${words:"))) {
    warnings.add(`${describePlace(place)} has \${words:N}. If other people choose those words, use \${name:N}`);
  }
  if (drafts.some(({ text }) => text.includes("${oneof:")) || (drafts.length > 2 && !isAddressField(field))) {
    warnings.add(`${describePlace(place)} lists the texts that were seen. If they are customers' data, use a blank`);
  }
  return drafts.map(({ text }) => text);
}

function draftNumbers(numbers: number[], { field }: Position): Json[] {
  const sorted = [...new Set(numbers)].sort((a, b) => a - b);
  if (sorted.length === 1 || (!CONTENT_FIELD.test(field) && isClosedSet(numbers.map(String)))) return sorted;
  const min = sorted[0] ?? 0;
  const max = sorted.at(-1) ?? 0;
  const room = (max - min) / 4;
  return [{ $number: [Math.floor(min < 0 ? min - room : Math.max(0, min - room)), Math.ceil(max + room)] }];
}

function draftList(lists: Json[][], position: Position): Json[] {
  return findSlots(lists).flatMap(({ min, max, columns }, key) => {
    const inner = { ...position, place: { key, within: position.place } };
    const items = columns.map((column) => toChoice(draftOptions(column, inner)));
    return min === 1 && max === 1 ? items : [{ $repeat: [min, max], $of: items }];
  });
}

function draftObject(objects: JsonObject[], position: Position): JsonObject {
  const fields: [string, Json][] = [];
  for (const key of new Set(objects.flatMap(Object.keys))) {
    const values = objects.map((object) => (Object.hasOwn(object, key) ? (object[key] ?? null) : null));
    const field = toChoice(draftOptions(values, { ...position, field: key, place: { key, within: position.place } }));
    if (field !== null) fields.push([key, field]);
  }
  return Object.fromEntries(fields);
}

/** Patterns that between them cover the values. */
function draftOptions(values: Json[], position: Position): Json[] {
  const strings = values.filter((value) => typeof value === "string");
  const numbers = values.filter((value) => typeof value === "number");
  const lists = values.filter((value) => Array.isArray(value));
  const objects = values.filter(isObject);
  const byType = groupBy(
    objects,
    objects.map(({ type }) => JSON.stringify(type ?? null)),
  );
  return [
    ...(strings.length > 0 ? draftStrings(strings, position) : []),
    ...(numbers.length > 0 ? draftNumbers(numbers, position) : []),
    ...(lists.length > 0 ? [draftList(lists, position)] : []),
    ...byType.map((group) => draftObject(group, position)),
    ...values.filter((value) => value === null || typeof value === "boolean"),
  ];
}

/** Each field with its path and its style, whatever the lengths of the lists. */
function listFeatures(value: Json, path = "", field = ""): string[] {
  if (Array.isArray(value)) return value.flatMap((item) => listFeatures(item, path, field));
  if (isObject(value))
    return Object.entries(value).flatMap(([key, inner]) => listFeatures(inner, `${path}.${key}`, key));
  if (value === null) return [];
  return [CONTENT_FIELD.test(field) ? path : `${path}=${value}`];
}

function groupByKind(samples: JsonObject[]): JsonObject[][] {
  const looks = labelAlike(
    samples.map((sample) => new Set(listFeatures(sample))),
    0.6,
  );
  return groupBy(
    samples,
    samples.map(({ type }, index) => `${type} ${type === "sticker" ? "" : looks[index]}`),
  );
}

/** A text message becomes one message for each of its wordings. */
function splitWordings(message: JsonObject): JsonObject[] {
  const { text } = message;
  return isObject(text) && Array.isArray(text.$oneOf)
    ? text.$oneOf.map((each) => ({ ...message, text: each }))
    : [message];
}

function draftKind(samples: JsonObject[], warnings: Set<string>): Json[] {
  if (samples.length < ENOUGH_FOR_MESSAGE) {
    warnings.add(`${samples.length} samples are too few to tell a customer's data from fixed text`);
  }
  const messages: Json[] = [];
  let uncovered = samples;
  for (const message of splitWordings(draftObject(samples, { place: undefined, field: "", warnings }))) {
    const rest = findUncovered(message, uncovered);
    if (rest.length < uncovered.length) messages.push(message);
    uncovered = rest;
  }
  for (const sample of dropRepeats(uncovered)) {
    const copy: Json = JSON.parse(escapeBlanks(JSON.stringify(sample)));
    if (findUncovered(copy, [sample]).length > 0) {
      warnings.add("a sample is left out, since no approved message can describe it");
    } else {
      warnings.add("some samples fit no pattern, so they are copied whole, with any customer's data in them");
      messages.push(copy);
    }
  }
  return messages;
}

export function draftApproved(samples: JsonObject[]): Draft {
  const draft: Draft = { messages: [], warnings: [] };
  for (const kind of groupByKind(samples.map(({ quoteToken: _, ...message }) => message))) {
    const warnings = new Set<string>();
    const first = draft.messages.length + 1;
    draft.messages.push(...draftKind(kind, warnings));
    const last = draft.messages.length;
    const subject = last > first ? `Messages ${first} to ${last}: ` : `Message ${first}: `;
    for (const warning of warnings) draft.warnings.push(`${last < first ? "" : subject}${warning}`);
  }
  return draft;
}
