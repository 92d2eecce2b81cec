/**
 * Drafts the strings of one field from its samples. What all samples share is fixed text, and what lies between gets the
 * narrowest blank. Samples that no blank unites are sorted into groups, and each group is drafted apart.
 */
import { fits, parseParts } from "./blanks.js";
import { shownLinks } from "./text-links.js";

export interface Field {
  isAddress: boolean;
  /** It is all that its message says, so it must not become one open blank. */
  isWholeMessage: boolean;
  /** Whether the rules allow the string in this field, and it approves each sample. */
  accepts(drafted: string, samples: string[]): boolean;
}

/** One string for all the samples, or else a label for each sample, by which to group them. */
type Attempt = { ok: true; text: string } | { ok: false; labels: string[] };

/** The beginning of a link, a date, a time, a sum, an ASCII word or ID, or any one character. */
const TOKEN =
  /[a-z]+:\/\/(?:(?:liff|miniapp|page|shop)\.line\.me\/|lin\.ee\/)?[\w.:@-]+|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?!\d)|\d\d?(?::\d\d)+|(?:(?<!\w)[-+])?\d+(?:(?:[,.]\d+)+|(?![\w-]))|\w[\w-]*|./gsu;
const DATE_OR_TIME = /^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?(:\d\d)+)$/;
/** Stands for any token with a digit, when samples are compared. */
const NUMBER = "0";

const MAX_OPTIONS = 12;
const MAX_OPTION_LENGTH = 24;
const MAX_NAME_LENGTH = 80;
const MAX_KINDS = 8;

const drafted = (text: string): Attempt => ({ ok: true, text });
const distinct = <T>(values: T[]): T[] => [...new Set(values)];
const longest = (texts: string[]): number => texts.reduce((most, text) => Math.max(most, [...text].length), 0);
const share = (texts: string[], pattern: RegExp): number =>
  texts.filter((text) => pattern.test(text)).length / texts.length;
const tokenize = (text: string): string[] => text.match(TOKEN) ?? [];
const mask = (token: string): string => (/\d/.test(token) && !token.includes("://") ? NUMBER : token);

export const escapeBlanks = (text: string): string => text.replaceAll("${", `\${oneof:$}{`);

export function groupBy<T>(items: T[], labels: string[]): T[][] {
  const groups = new Map<string | undefined, T[]>();
  for (const [index, item] of items.entries()) {
    const group = groups.get(labels[index]) ?? [];
    group.push(item);
    groups.set(labels[index], group);
  }
  return [...groups.values()];
}

/** Whether the next value is likely to be one of these: they are few, and hardly any was seen only once. */
export function isClosedSet(values: string[]): boolean {
  const groups = groupBy(values, values);
  return groups.length <= MAX_OPTIONS && groups.filter(({ length }) => length === 1).length <= values.length / 100;
}

/** Gives sets the same label if they share that much of their features with the first set that has the label. */
export function labelAlike(sets: Set<string>[], least: number): string[] {
  const leaders: Set<string>[] = [];
  return sets.map((set) => {
    const likeness = leaders.map(
      (leader) => (2 * [...set].filter((each) => leader.has(each)).length + 1) / (set.size + leader.size + 1),
    );
    const best = Math.max(least, ...likeness);
    if (likeness.includes(best)) return String(likeness.indexOf(best));
    leaders.push(set);
    return String(leaders.length - 1);
  });
}

/** By their words. In scripts without spaces, three characters count as a word. */
function labelByWording(texts: string[]): string[] {
  const sets = texts.map(
    (text) => new Set([...text.matchAll(/[A-Za-z]+|(?=([^\0-\x7f]{3}))/g)].map(([word, three]) => three ?? word)),
  );
  return labelAlike(sets, 0.5);
}

/** Labels that make at least two groups of texts that are not all the same. */
function split(texts: string[]): Attempt {
  const byLinks = texts.map((text) => distinct(tokenize(text).filter((token) => token.includes("://"))).join());
  const byLines = texts.map((text) => String(text.split("\n").length));
  const byShape = texts.map((text) => tokenize(text).map(mask).join(""));
  const labels = [byLinks, labelByWording(texts), byLines, byShape].find((each) => distinct(each).length > 1);
  return { ok: false, labels: labels ?? texts };
}

/** Whether nearly all the texts are one of a few sentences, and not names. */
function hasFewKinds(texts: string[]): boolean {
  if (texts.join("").length <= 30 * texts.length && share(texts, /\d/) < 0.5) return false;
  const sizes = groupBy(texts, labelByWording(texts))
    .map(({ length }) => length)
    .sort((a, b) => b - a);
  const inCommonKinds = sizes.slice(0, MAX_KINDS).reduce((total, size) => total + (size > 2 ? size : 0), 0);
  return sizes.length > 1 && inCommonKinds >= 0.9 * texts.length;
}

function fitsAll(blank: string, texts: string[]): boolean {
  return parseParts(blank).every((part) => texts.every((text) => fits(part, text)));
}

/** For numbers, sums, dates and IDs. */
function draftCode(texts: string[], field: Field): string | undefined {
  const shapes = distinct(texts.map((text) => text.replace(/\d+/g, NUMBER)));
  const length = longest(texts);
  if (share(texts, /^\d{1,64}$/) === 1)
    return `\${digits:${share(texts, new RegExp(`^.{${length}}`)) < 1 ? length + 1 : length}}`;
  if (fitsAll(`\${amount}`, texts)) return `\${amount}`;
  if (
    fitsAll(
      `\${amount}`,
      texts.map((text) => text.replace(/^\+/, "")),
    )
  )
    return `\${oneof:+|}\${amount}`;
  if (shapes.length === 1 && share(texts, /^\d{1,9}([-/.:]\d{1,9}){1,9}$/) === 1) {
    let group = 0;
    return shapes[0]?.replaceAll(NUMBER, () => {
      const column = texts.map((text) => text.split(/\D/)[group] ?? "");
      group++;
      return `\${digits:${Math.max(2, longest(column))}}`;
    });
  }
  return fitsAll(`\${id}`, texts) && (field.isAddress || share(texts, /\d/) > 0.3) ? `\${id}` : undefined;
}

/** For texts that share nothing. */
function draftOpen(texts: string[], field: Field): Attempt {
  const length = longest(texts);
  const hasLink = distinct(texts).some((text) => !shownLinks(text).next().done);
  if (share(texts, /\n|:\/\//) > 0 || field.isAddress || length > MAX_NAME_LENGTH) return split(texts);
  const numbersVary = distinct(texts.map((text) => text.replace(/\d+/g, NUMBER))).length < distinct(texts).length;
  if (isClosedSet(texts) && !hasLink && !numbersVary) {
    const isShort = length <= MAX_OPTION_LENGTH && share(texts, /[|}]/) === 0;
    return isShort ? drafted(`\${oneof:${distinct(texts).join("|")}}`) : { ok: false, labels: texts };
  }
  if (hasFewKinds(texts)) return split(texts);
  const room = 5 * Math.ceil((length * 1.2) / 5);
  const words = `\${words:${room}}`;
  return drafted(fitsAll(words, texts) && share(texts, /[.。]/) === 0 && !hasLink ? words : `\${name:${room}}`);
}

/** A run of tokens that all rows have: its length, and its start in each. One at either end comes before the longest. */
function findSharedRun(rows: string[][]): { length: number; starts: number[] } | undefined {
  const first = rows.reduce((shortest, row) => (row.length < shortest.length ? row : shortest));
  let length = 0;
  while (length < first.length && rows.every((row) => row[length] === first[length])) length++;
  if (length > 0) return { length, starts: rows.map(() => 0) };
  while (length < first.length && rows.every((row) => row.at(-1 - length) === first.at(-1 - length))) length++;
  if (length > 0) return { length, starts: rows.map((row) => row.length - length) };

  const findRun = (row: string[], run: string[]) =>
    row.findIndex((_, at) => run.every((token, index) => row[at + index] === token));
  let best: string[] = [];
  for (let start = 0; start + best.length < first.length; ) {
    const run = first.slice(start, start + best.length + 1);
    if (rows.every((row) => findRun(row, run) >= 0)) best = run;
    else start++;
  }
  // Names share a space or a letter by chance.
  const isTelling = best.join("").length >= 3 || /[0\n\p{P}\p{S}]/u.test(best.join(""));
  return isTelling ? { length: best.length, starts: rows.map((row) => findRun(row, best)) } : undefined;
}

/** Each row has the tokens of one sample. */
function draftRows(rows: string[][], field: Field): Attempt {
  const texts = rows.map((row) => row.join(""));
  const [first = "", second] = distinct(texts);
  // Samples from one day all have the same date.
  if (second === undefined && !rows[0]?.some((token) => DATE_OR_TIME.test(token))) return drafted(escapeBlanks(first));
  const code = draftCode(texts, field);
  if (code) return drafted(code);
  const shared = rows.some((row) => row.length > 1) ? findSharedRun(rows.map((row) => row.map(mask))) : undefined;
  if (!shared) return draftOpen(texts, field);

  const cut = (from: number, to: number) =>
    rows.map((row, index) => {
      const start = shared.starts[index] ?? 0;
      return row.slice(Math.max(0, start + from), start + to);
    });
  const eachShared = Array.from({ length: shared.length }, (_, offset) => cut(offset, offset + 1));
  let text = "";
  for (const column of [cut(-Infinity, 0), ...eachShared, cut(shared.length, Infinity)]) {
    const attempt = draftRows(column, field);
    if (!attempt.ok) return attempt;
    text += attempt.text;
  }
  return drafted(text);
}

function draftOne(texts: string[], field: Field): Attempt {
  if (hasFewKinds(texts)) return split(texts);
  const attempt = draftRows(texts.map(tokenize), field);
  if (!attempt.ok) return attempt;
  const ownLetters = attempt.text.replace(/\$\{[^}]*\}|\P{L}/gu, "");
  const isFreeText = field.isWholeMessage && ownLetters.length < 3 && /\$\{(name|words|id)/.test(attempt.text);
  return !isFreeText && field.accepts(attempt.text, distinct(texts)) ? attempt : split(texts);
}

/** Strings that between them approve each sample, with the number of samples behind each. */
export function draftTexts(texts: string[], field: Field): { text: string; samples: number }[] {
  const attempt = draftOne(texts, field);
  if (attempt.ok) return [{ text: attempt.text, samples: texts.length }];
  const groups = groupBy(texts, attempt.labels);
  if (groups.length > 1) return groups.flatMap((group) => draftTexts(group, field));
  return groupBy(texts, texts).map((same) => ({ text: escapeBlanks(same[0] ?? ""), samples: same.length }));
}
