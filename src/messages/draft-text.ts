/** Drafts the strings of one field. What all samples share is fixed text, and what lies between gets the narrowest blank. */
import { fits, parseParts } from "./blanks.js";
import {
  align,
  type Column,
  completeNames,
  DATE_PART,
  distinct,
  groupBy,
  isDate,
  maskNumbers,
  tokenize,
} from "./draft-tokens.js";

export interface Field {
  isAddress: boolean;
  /** Whether the rules allow the string in this field, and it approves each sample. */
  accepts(drafted: string, samples: string[]): boolean;
}

export interface DraftedText {
  text: string;
  /** How many stand behind it. */
  samples: number;
}

const MAX_OPTIONS = 12;
const MAX_OPTION_LENGTH = 24;
/** Anything longer is free text, which gets no blank. */
const MAX_NAME_LENGTH = 80;
const ID_LENGTH = 64;
const TIME = /^(\d{4}-\d\d-\d\dT)?\d\d?:\d\d/i;
const AMOUNT = `\${amount}`;

const measureLongest = (texts: string[]): number => texts.reduce((most, text) => Math.max(most, [...text].length), 0);
const allMatch = (texts: string[], pattern: RegExp): boolean => texts.every((text) => pattern.test(text));

export const escapeBlanks = (text: string): string => text.replaceAll("${", `\${oneof:$}{`);

function fitsAll(blank: string, texts: string[]): boolean {
  return parseParts(blank).every((part) => texts.every((text) => fits(part, text)));
}

/** Whether the next value is likely to be one of these: they are few, and hardly any was seen only once. */
export function isClosedSet(values: string[]): boolean {
  const groups = groupBy(values, (value) => value);
  const seenOnce = groups.filter(({ length }) => length === 1).length;
  return groups.length <= Math.min(MAX_OPTIONS, values.length / 4) && seenOnce <= values.length / 100;
}

/** A closed set of wordings. Numbers and dates are never one, since the next may be any. */
function isChoice(texts: string[]): boolean {
  const options = distinct(texts);
  const differInWords = distinct(options.map(maskNumbers)).length === options.length;
  return isClosedSet(texts) && differInWords && !options.flatMap(tokenize).some(isDate);
}

/** What nearly all samples have, if there is such a value. */
function findUsualValue(column: Column): string | undefined {
  return groupBy(column, (value) => value).find(({ length }) => length >= 0.9 * column.length)?.[0];
}

function draftNumber(column: Column): string | undefined {
  if (allMatch(column, /^\d{1,64}$/)) {
    const longest = measureLongest(column);
    // A code has one length. A count or a sum can grow.
    const isCode = longest > 3 && column.every(({ length }) => length === longest);
    return `\${digits:${isCode ? longest : longest + 1}}`;
  }
  if (fitsAll(AMOUNT, column)) return AMOUNT;
  const unsigned = column.map((text) => text.replace(/^\+/, ""));
  return fitsAll(AMOUNT, unsigned) ? `\${oneof:+|}${AMOUNT}` : undefined;
}

function draftDatePart(column: Column): string {
  if (allMatch(column, /^\d+$/)) return `\${digits:${Math.max(2, measureLongest(column))}}`;
  return `\${oneof:${completeNames(column).join("|")}}`;
}

/** For texts such as INV-2026-17, which are the same apart from what `variable` captures. */
function draftForm(column: Column, variable: RegExp, draftPart: typeof draftNumber): string | undefined {
  const rows = column.map((text) => text.split(variable));
  const [first = []] = rows;
  if (first.length === 1 || rows.some(({ length }) => length !== first.length)) return undefined;
  const parts = first.map((own, index) => {
    const part = rows.map((row) => row[index] ?? "");
    if (index % 2 === 1) return draftPart(part);
    return part.every((text) => text === own) ? escapeBlanks(own) : undefined;
  });
  return parts.includes(undefined) ? undefined : parts.join("");
}

/** For a column in which each sample has one number, date or code. */
function draftCode(column: Column): string | undefined {
  if (column.some((text) => tokenize(text).length !== 1 || text.includes("://"))) return undefined;
  if (column.every(isDate) || allMatch(column, TIME)) return draftForm(column, DATE_PART, draftDatePart);
  return (
    draftNumber(column) ??
    draftForm(column, /(\d+(?:,\d{3})*(?:\.\d+)?)/, draftNumber) ??
    draftForm(column, /(\d+)/, draftNumber)
  );
}

function draftId(column: Column, { isAddress }: Field): string | undefined {
  if (!allMatch(column, /^[\w-]*$/)) return undefined;
  const withDigits = column.filter((text) => /\d/.test(text));
  const isId = withDigits.length > 0.3 * column.length && !withDigits.every(isDate);
  // A link may carry a token that is too long for one blank.
  return isId || isAddress ? `\${id}`.repeat(Math.ceil(measureLongest(column) / ID_LENGTH)) : undefined;
}

function draftName(column: Column): string | undefined {
  const longest = measureLongest(column);
  if (longest > MAX_NAME_LENGTH || column.some((text) => /\n|:\/\//.test(text))) return undefined;
  // The longest of a few samples says little about the longest of all.
  const room = column.length < 30 ? 1.6 : 1.25;
  const length = 5 * Math.ceil((longest * room) / 5);
  const words = `\${words:${length}}`;
  const mayMakeLink = column.some((text) => /[.。]/.test(text));
  return fitsAll(words, column) && !mayMakeLink ? words : `\${name:${length}}`;
}

function draftColumn(column: Column, field: Field): string | undefined {
  const options = distinct(column);
  const [first = ""] = options;
  if (options.length === 1 && !isDate(first)) return escapeBlanks(first);
  const code = draftCode(options);
  if (code) return code;
  const isShort = measureLongest(options) <= MAX_OPTION_LENGTH;
  if (isChoice(column) && !allMatch(options, /\d/)) {
    return isShort && allMatch(options, /^[^|}]*$/) ? `\${oneof:${options.join("|")}}` : undefined;
  }
  // A few odd samples must not open a blank in all the others.
  if (findUsualValue(column) !== undefined) return undefined;
  return draftId(column, field) ?? (field.isAddress ? undefined : draftName(column));
}

/** One string for all the texts, if there is one. */
function joinParts(parts: (string | undefined)[], texts: string[], field: Field): string | undefined {
  if (parts.includes(undefined)) return undefined;
  const text = parts.join("");
  // A few wordings with numbers in them are narrower than any name.
  const wordings = texts.map(maskNumbers);
  if (/\$\{(name|words):/.test(text) && distinct(wordings).length > 1 && isClosedSet(wordings)) return undefined;
  // Words can make a link with the text beside them. A name is then made harmless.
  return [text, text.replaceAll("${words:", "${name:")].find((each) => field.accepts(each, distinct(texts)));
}

/** By a column that no blank suits: each of a few values apart, or else the usual one, and what is too long. */
function groupByColumn(texts: string[], column: Column): string[][] {
  const options = distinct(column);
  const apart = options.length <= MAX_OPTIONS ? options : [findUsualValue(column)];
  return groupBy(texts, (_, index) => {
    const value = column[index] ?? "";
    return `${apart.indexOf(value)} ${measureLongest([value]) > MAX_NAME_LENGTH}`;
  });
}

/** No blank can stand for a line's end, or for whose link it is. */
function describeLayout(text: string): string {
  const fixedTokens = tokenize(text).filter((token) => token === "\n" || token.includes("://"));
  return fixedTokens.join(" ");
}

/** Strings that between them approve each sample. At the worst, they are the samples themselves. */
export function draftTexts(texts: string[], field: Field): DraftedText[] {
  const draftApart = (groups: string[][]): DraftedText[] => groups.flatMap((group) => draftTexts(group, field));
  const byLayout = groupBy(texts, describeLayout);
  if (byLayout.length > 1) return draftApart(byLayout);

  const same = groupBy(texts, (text) => text);
  const copies = same.map((group) => ({ text: escapeBlanks(group[0] ?? ""), samples: group.length }));
  if (isChoice(texts) && (same.length <= 3 || measureLongest(texts) <= MAX_OPTION_LENGTH)) return copies;

  const columns = align(texts);
  const parts = columns.map((column) => draftColumn(column, field));
  const text = joinParts(parts, texts, field);
  if (text !== undefined) return [{ text, samples: texts.length }];
  const byColumn = groupByColumn(texts, columns[parts.indexOf(undefined)] ?? []);
  const groups = byColumn.length > 1 ? byColumn : groupBy(texts, maskNumbers);
  return groups.length > 1 ? draftApart(groups) : copies;
}
