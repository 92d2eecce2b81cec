/**
 * Sorts samples into kinds of message. A kind shows in several things that always come together, such as the words of a
 * sentence or the labels of a card. A customer's name is only one thing, however often it comes.
 */
import { CONTENT_FIELD } from "./draft-list.js";
import { align, distinct, groupBy, maskNumbers, NUMBER } from "./draft-tokens.js";
import { isObject, type Json, type JsonObject } from "./json.js";

interface Sample {
  message: JsonObject;
  features: Set<string>;
}

/** Fewer samples share things by chance. */
const MIN_SUBGROUP = 5;
const MAX_TRIED_FEATURES = 40;
/** Two cards are of different kinds if each always has this many texts or styles that the other never has. */
const MIN_OWN_FEATURES = 4;
/** So many characters of a text are one feature, since Thai and Japanese have no spaces. */
const FEATURE_LENGTH = 4;

const sum = (numbers: number[]): number => numbers.reduce((total, each) => total + each, 0);

function listSharedFeatures(samples: Sample[]): string[] {
  return [...(samples[0]?.features ?? [])].filter((feature) => samples.every(({ features }) => features.has(feature)));
}

/** Each has all the samples with one feature. Those come first that are large, and share much more than all samples do. */
function findSubgroups(samples: Sample[]): Sample[][] {
  const counts = new Map<string, number>();
  for (const { features } of samples) {
    for (const feature of features) counts.set(feature, (counts.get(feature) ?? 0) + 1);
  }
  // Features that come together have the same count, so one of each count is enough.
  const byCount = new Map([...counts].map(([feature, count]) => [count, feature]));
  const sharedByAll = listSharedFeatures(samples).length;
  return [...byCount]
    .filter(([count]) => count >= MIN_SUBGROUP && count < samples.length)
    .sort(([a], [b]) => b - a)
    .slice(0, MAX_TRIED_FEATURES)
    .map(([, feature]) => samples.filter(({ features }) => features.has(feature)))
    .map((group) => ({ group, score: group.length * (listSharedFeatures(group).length - sharedByAll) }))
    .sort((a, b) => b.score - a.score)
    .map(({ group }) => group);
}

function without(samples: Sample[], subgroup: Sample[]): Sample[] {
  const left = new Set(subgroup);
  return samples.filter((sample) => !left.has(sample));
}

const readWording = ({ message }: Sample): string => maskNumbers(String(message.text));

function listTextFeatures(text: string): string[] {
  return Array.from({ length: text.length }, (_, at) => text.slice(at, at + FEATURE_LENGTH));
}

/** The stretches of words that all these wordings have, between their numbers and their gaps. */
function listFixedStretches(wordings: string[]): string[] {
  const columns = align(distinct(wordings)).map(distinct);
  const outline = columns.map((options) => (options.length === 1 ? options[0] : NUMBER)).join("");
  return outline.split(NUMBER).filter((stretch) => /\p{L}/u.test(stretch));
}

function groupTexts(samples: Sample[]): Sample[][] {
  const wordings = samples.map(readWording);
  const stretches = listFixedStretches(wordings);
  const fixedLength = stretches.join("").length;
  const openLength = sum(wordings.map(({ length }) => length)) / wordings.length - fixedLength;
  // One message for all of these would approve free text. A few free texts can share some words by chance.
  const longestName = samples.length < 30 ? 20 : 40;
  const isTooOpen = openLength > 5 * fixedLength || openLength > Math.max(longestName, fixedLength);

  function isKind(subgroup: Sample[]): boolean {
    const own = listFixedStretches(subgroup.map(readWording));
    const isCommonPhrase = subgroup.length >= samples.length / 4 && own.join("").length >= fixedLength + 12;
    return isCommonPhrase || own.filter((stretch) => !stretches.includes(stretch)).length >= 2;
  }
  const subgroups = findSubgroups(samples).slice(0, 3);
  const kind = subgroups.find(isKind) ?? (isTooOpen ? subgroups[0] : undefined);
  if (kind) return [...groupTexts(kind), ...groupTexts(without(samples, kind))];
  return isTooOpen ? groupBy(samples, readWording) : [samples];
}

/** Each field with its path and its value, whatever the lengths of the lists. */
function listCardFeatures(value: Json, path = ""): string[] {
  if (Array.isArray(value)) return value.flatMap((item) => listCardFeatures(item, path));
  if (isObject(value))
    return Object.entries(value).flatMap(([key, inner]) => listCardFeatures(inner, `${path}.${key}`));
  if (value === null) return [];
  return [`${path}=${CONTENT_FIELD.test(path.replace(/.*\./s, "")) ? maskNumbers(String(value)) : value}`];
}

function hasOwnFeatures(group: Sample[], other: Sample[]): boolean {
  const own = listSharedFeatures(group).filter((feature) => !other.some(({ features }) => features.has(feature)));
  return own.length >= MIN_OWN_FEATURES;
}

function groupCards(samples: Sample[]): Sample[][] {
  const subgroup = findSubgroups(samples).find((group) => hasOwnFeatures(group, without(samples, group)));
  if (!subgroup) return [samples];
  const kinds = groupCards(subgroup);
  for (const group of groupCards(without(samples, subgroup))) {
    // If only one of two groups has things of its own, those are an optional part.
    const at = kinds.findIndex((kind) => !hasOwnFeatures(kind, group) || !hasOwnFeatures(group, kind));
    if (at < 0) kinds.push(group);
    else kinds[at] = [...(kinds[at] ?? []), ...group];
  }
  return kinds;
}

function groupOneType(messages: JsonObject[]): Sample[][] {
  const describe = (listFeatures: (message: JsonObject) => string[]): Sample[] =>
    messages.map((message) => ({ message, features: new Set(listFeatures(message)) }));
  if (messages.every(({ text }) => typeof text === "string")) {
    return groupTexts(describe(({ text }) => listTextFeatures(maskNumbers(String(text)))));
  }
  return groupCards(describe((message) => listCardFeatures(message)));
}

function describeType({ type, contents, template }: JsonObject): string {
  return JSON.stringify([type, ...[contents, template].filter(isObject).map((inner) => inner.type)]);
}

/** The most common kind comes first. */
export function groupByKind(messages: JsonObject[]): JsonObject[][] {
  const kinds = groupBy(messages, describeType).flatMap(groupOneType);
  return kinds.map((kind) => kind.map(({ message }) => message)).sort((a, b) => b.length - a.length);
}
