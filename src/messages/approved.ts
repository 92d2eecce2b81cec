/** Whether a message is fit to be approved. The signer loads this, so it needs neither the matcher nor phone numbers. */
import { Failure } from "../shared/failure.js";
import { parseParts } from "./blanks.js";
import { addsLink, type FilledText, findLinkProblem, hasMark, makeMark } from "./filled.js";
import { isObject, type Json, type JsonObject } from "./json.js";
import { countRivals, type Item, listAll, type Pattern, parsePattern } from "./pattern.js";
import { describePlace, listShown, type Shown } from "./shown.js";

export interface ApprovedMessage {
  pattern: Pattern;
  /** One of its links runs over several spans. Only a message with no `$` form may have that. */
  joinsSpans: boolean;
  /** It has `${text:N}`, which can hold a phone number. */
  hasFreeText: boolean;
  /** A blank stands before an emoji, whose `index` then suits only one length of filling. */
  hasFixedEmojiIndex: boolean;
  /** A gateway of version 0.3.0 does not read it as this one does. */
  usesNewForms: boolean;
}

const MAX_RIVALS = 500;
/** The links are checked in up to one example for each rival, so a large message may have fewer. */
const MAX_EXAMPLE_CHARACTERS = 4_000_000;

/** Version 0.3.0 allows no blank in these links. */
const NEW_LINK_WITH_BLANK = /(access|shop)\.line\.me\/[\w.~%/?#=&+:@-]{0,1000}\$\{/i;

/** Rows that between them have each value of each column. A short column repeats its last value. */
function zip<T>(columns: T[][]): T[][] {
  const length = Math.max(1, ...columns.map((column) => column.length));
  return Array.from({ length }, (_, row) => columns.map((column) => column[Math.min(row, column.length - 1)] as T));
}

function listItemExamples(items: Item[]): Json[][] {
  const columns = items.map((item) =>
    item.kind === "repeat" ? listItemExamples(item.items) : listExamples(item).map((example) => [example]),
  );
  return zip(columns).map((row) => row.flat());
}

/** Messages that between them have each string of the pattern, with its blanks as written. */
function listExamples(pattern: Pattern): Json[] {
  switch (pattern.kind) {
    case "fixed":
      return [pattern.value];
    case "text":
      return [pattern.parts.map(({ written }) => written).join("")];
    case "number":
      return [pattern.min];
    case "oneOf":
      return pattern.options.flatMap(listExamples);
    case "list":
      return listItemExamples(pattern.items);
    case "object": {
      const columns = [...pattern.fields].map(([key, field]) => listExamples(field).map((value) => [key, value]));
      return zip(columns).map((fields) => Object.fromEntries(fields));
    }
  }
}

/** Each text once, since the examples have most of them in common. */
function listDistinctTexts(pattern: Pattern): Shown[] {
  const byContent = new Map<string, Shown>();
  for (const shown of listExamples(pattern).flatMap((example) => listShown(example, undefined, true))) {
    const content = JSON.stringify([shown.isAddress, shown.spans?.map(({ text }) => text) ?? shown.text]);
    if (!byContent.has(content)) byContent.set(content, shown);
  }
  return [...byContent.values()];
}

function fillWithWords(shown: Shown): FilledText {
  const fillings = (shown.spans ?? [shown]).map(({ place, text }) => ({
    place,
    pieces: parseParts(text).map((part) => ({ part, text: part.kind === "fixed" ? part.written : makeMark(0) })),
  }));
  return { place: shown.place, isAddress: shown.isAddress, fillings };
}

/** Throws if a blank or a choice could change whose link it is. Gives whether a link runs over several spans. */
function checkLinks(all: Shown[], hasChoices: boolean): boolean {
  let joinsSpans = false;
  for (const shown of all) {
    const place = describePlace(shown.place);
    if (hasMark(shown.text)) throw new Failure(`${place} cannot hold that`, "Write it in another way.");
    if (!shown.spans && !shown.text.includes("${")) continue;
    const text = fillWithWords(shown);
    const found = findLinkProblem(text);
    if (found) throw new Failure(`${place} ${found.problem}`, found.hint);
    joinsSpans ||= shown.spans !== undefined && addsLink(text, false);
    if (joinsSpans && hasChoices) {
      const hint =
        'With "$repeat", "$oneOf" or "$number" in a message, keep each link within one span, with a space after it.';
      throw new Failure(`${place} has a link that runs over several spans`, hint);
    }
  }
  return joinsSpans;
}

function hasFixedEmojiIndex({ text, emojis }: JsonObject): boolean {
  if (typeof text !== "string" || !Array.isArray(emojis)) return false;
  const firstBlank = text.indexOf("${");
  return (
    firstBlank >= 0 && emojis.filter(isObject).some(({ index }) => typeof index === "number" && index > firstBlank)
  );
}

/** Throws if the message is not fit to be approved. */
export function parseApproved(given: Json): ApprovedMessage {
  if (!isObject(given) || typeof given.type !== "string") {
    const hint = 'Give one message, such as {"type": "text", "text": "Hello"}, or a list of them. Leave out "to".';
    throw new Failure("it is not one of LINE's message objects", hint);
  }
  const { quoteToken: _, ...message } = given;
  const pattern = parsePattern(message);
  const rivals = countRivals(pattern);
  if (rivals > MAX_RIVALS || rivals * JSON.stringify(message).length > MAX_EXAMPLE_CHARACTERS) {
    throw new Failure("it has too many choices to match in good time", "Split it into several messages.");
  }
  const items = listAll(pattern);
  const parts = items.filter((item) => item.kind === "text").flatMap((text) => text.parts);
  const kinds = new Set([...items, ...parts].map(({ kind }) => kind));
  const hasChoices = kinds.has("repeat") || kinds.has("oneOf") || kinds.has("number");
  const shown = listDistinctTexts(pattern);
  const hasNewLink = shown.some(({ text }) => NEW_LINK_WITH_BLANK.test(text));
  return {
    pattern,
    joinsSpans: checkLinks(shown, hasChoices),
    hasFreeText: parts.some(({ kind }) => kind === "text"),
    hasFixedEmojiIndex: hasFixedEmojiIndex(message),
    usesNewForms: hasChoices || kinds.has("oneof") || kinds.has("name") || hasNewLink,
  };
}
