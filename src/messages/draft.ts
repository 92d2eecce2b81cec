/** From samples of what a bot sends, to approved messages that cover them. A person reviews the result. */
import { orUndefined } from "../shared/failure.js";
import { findApproval } from "./approval.js";
import { parseApproved } from "./approved.js";
import { groupByKind } from "./draft-kinds.js";
import { CONTENT_FIELD, findSlots } from "./draft-list.js";
import { draftTexts, escapeBlanks, isClosedSet } from "./draft-text.js";
import { DATE_PART, distinct, groupBy } from "./draft-tokens.js";
import { isObject, type Json, type JsonObject, readField } from "./json.js";
import { isAddressField } from "./shown.js";

export interface Draft {
  messages: Json[];
  /** Each names messages by their numbers, and quotes no sample. */
  warnings: string[];
}

/** What a reviewer must look at, in the order in which it is told. */
const DOUBTS = {
  copied: "copied whole from a sample that fits no pattern, with any customer's data in it",
  fewSamples: "too few samples to tell a customer's data from fixed text",
  rareText: "a text was seen too seldom to tell a customer's data from fixed text",
  choice: "a choice lists the texts that were seen. If they are customers' data, use a blank",
  longBlank: "a blank is long enough for a sentence. Shorten it if you can",
  words: `\${words:N} refuses a digit or a link. If other people choose those words, use \${name:N}`,
};

type Doubt = keyof typeof DOUBTS;

interface Position {
  /** The name of the nearest field around it. */
  field: string;
  /** Of the message that is being drafted. */
  doubts: Set<Doubt>;
}

/** With fewer samples, a customer's data can look like fixed text. */
const ENOUGH_FOR_MESSAGE = 20;
const ENOUGH_FOR_TEXT = 5;
const SENTENCE_LENGTH = 50;
/** Drafting is much slower than checking. So it starts from this many samples, and adds those that it then misses. */
const SAMPLES_PER_ROUND = 1000;
const MAX_ROUNDS = 5;
const KEYWORD_OR_COLOUR = /^([a-z-]{1,16}|#[0-9a-f]{6,8})$/i;

/** Up to `most` samples that none of the messages approves. One that is not fit to be approved counts for nothing. */
function findUncovered<Sample extends Json>(messages: Json[], samples: Sample[], most = Infinity): Sample[] {
  const candidates = messages
    .map((message) => orUndefined(() => ({ file: "", approved: parseApproved(message) })))
    .filter((candidate) => candidate !== undefined);
  const uncovered: Sample[] = [];
  for (const sample of samples) {
    const work = findApproval(candidates, sample, { key: 0, within: undefined });
    let step = work.next();
    while (!step.done) step = work.next();
    if (!step.value.ok) uncovered.push(sample);
    if (uncovered.length === most) break;
  }
  return uncovered;
}

function dropRepeats(values: Json[]): Json[] {
  return [...new Map(values.map((value) => [JSON.stringify(value), value])).values()];
}

function toChoice(options: Json[]): Json {
  const kept = dropRepeats(options);
  return kept.length === 1 ? (kept[0] ?? null) : { $oneOf: kept };
}

function draftStrings(texts: string[], { field, doubts }: Position): Json[] {
  const isStyle = isClosedSet(texts) || texts.every((text) => KEYWORD_OR_COLOUR.test(text));
  if (field === "type" || (isStyle && !CONTENT_FIELD.test(field))) return texts.map(escapeBlanks);
  const wrap = (text: string): Json => ({ type: "draft", [field]: text });
  const drafts = draftTexts(texts, {
    isAddress: isAddressField(field),
    accepts: (text, samples) => findUncovered([wrap(text)], samples.map(wrap), 1).length === 0,
  });
  for (const { text, samples } of drafts) {
    if (samples < ENOUGH_FOR_TEXT) doubts.add("rareText");
    const options = [...text.matchAll(/\$\{oneof:([^}]*)/g)].flatMap(([, list = ""]) => list.split("|"));
    const hasWords = options.some((option) => /\p{L}/u.test(option) && !DATE_PART.test(option));
    if (drafts.length > 1 || hasWords) doubts.add("choice");
    for (const [, kind, length] of text.matchAll(/\$\{(words|name):(\d+)/g)) {
      if (kind === "words") doubts.add("words");
      if (Number(length) >= SENTENCE_LENGTH) doubts.add("longBlank");
    }
  }
  return drafts.map(({ text }) => text);
}

function draftNumbers(numbers: number[], { field }: Position): Json[] {
  const sorted = distinct(numbers).sort((a, b) => a - b);
  if (sorted.length === 1 || (!CONTENT_FIELD.test(field) && isClosedSet(numbers.map(String)))) return sorted;
  const min = sorted[0] ?? 0;
  const max = sorted.at(-1) ?? 0;
  const room = (max - min) / 4;
  return [{ $number: [Math.floor(min < 0 ? min - room : Math.max(0, min - room)), Math.ceil(max + room)] }];
}

function draftList(lists: Json[][], position: Position): Json[] {
  return findSlots(lists).flatMap(({ min, max, columns }) => {
    const items = columns.map((column) => toChoice(draftOptions(column, position)));
    return min === 1 && max === 1 ? items : [{ $repeat: [min, max], $of: items }];
  });
}

function draftObject(objects: JsonObject[], doubts: Set<Doubt>): JsonObject {
  const fields: [string, Json][] = [];
  for (const field of new Set(objects.flatMap(Object.keys))) {
    const values = objects.map((object) => readField(object, field));
    const drafted = toChoice(draftOptions(values, { field, doubts }));
    if (drafted !== null) fields.push([field, drafted]);
  }
  return Object.fromEntries(fields);
}

/** Patterns that between them cover the values. */
function draftOptions(values: Json[], position: Position): Json[] {
  const strings = values.filter((value) => typeof value === "string");
  const numbers = values.filter((value) => typeof value === "number");
  const lists = values.filter((value) => Array.isArray(value));
  const byType = groupBy(values.filter(isObject), ({ type }) => JSON.stringify(type ?? null));
  return [
    ...(strings.length > 0 ? draftStrings(strings, position) : []),
    ...(numbers.length > 0 ? draftNumbers(numbers, position) : []),
    ...(lists.length > 0 ? [draftList(lists, position)] : []),
    ...byType.map((objects) => draftObject(objects, position.doubts)),
    ...values.filter((value) => value === null || typeof value === "boolean"),
  ];
}

interface Drafted {
  message: Json;
  doubts: Set<Doubt>;
}

/** One message, and a copy of each sample that it does not cover. */
function draftKind(samples: JsonObject[]): Drafted[] {
  const doubts = new Set<Doubt>();
  const message = draftObject(samples, doubts);
  if (samples.length < ENOUGH_FOR_MESSAGE) {
    doubts.add("fewSamples");
    doubts.delete("rareText");
  }
  const uncovered = findUncovered([message], samples);
  const drafts: Drafted[] = uncovered.length < samples.length ? [{ message, doubts }] : [];
  for (const sample of dropRepeats(uncovered)) {
    const copy: Json = JSON.parse(escapeBlanks(JSON.stringify(sample)));
    if (findUncovered([copy], [sample]).length === 0) drafts.push({ message: copy, doubts: new Set(["copied"]) });
  }
  return drafts;
}

/** Such as "messages 1, 4 to 9". */
function nameMessages(numbers: number[]): string {
  const runs = groupBy(numbers, (number, index) => String(number - index));
  const names = runs.map((run) => (run.length > 2 ? `${run[0]} to ${run.at(-1)}` : run.join(", ")));
  return `${numbers.length > 1 ? "messages" : "message"} ${names.join(", ")}`;
}

function listWarnings(drafts: Drafted[]): string[] {
  const warnings: string[] = [];
  for (const [doubt, words] of Object.entries(DOUBTS)) {
    const numbers = [...drafts.keys()].filter((at) => drafts[at]?.doubts.has(doubt as Doubt)).map((at) => at + 1);
    if (numbers.length > 0) warnings.push(`${nameMessages(numbers)}: ${words}`);
  }
  return warnings;
}

export function draftApproved(given: JsonObject[]): Draft {
  const samples = given.map(({ quoteToken: _, ...message }) => message);
  const basis = samples.slice(0, SAMPLES_PER_ROUND);
  for (let round = 1; ; round++) {
    const drafts = groupByKind(basis).flatMap(draftKind);
    const messages = drafts.map(({ message }) => message);
    const missed = findUncovered(messages, samples, SAMPLES_PER_ROUND);
    const untried = missed.filter((sample) => !basis.includes(sample));
    if (untried.length === 0 || round === MAX_ROUNDS) {
      const warnings = listWarnings(drafts);
      if (missed.length > 0) warnings.push("the draft does not cover every sample. `messages test` names the rest");
      return { messages, warnings };
    }
    basis.push(...untried);
  }
}
