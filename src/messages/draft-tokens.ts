/** Cuts sample texts into tokens, and lines them up: what all of them share, and what lies between. */

/** One stretch of a text, as each sample has it. */
export type Column = string[];

/** The names of the months, and of the days of the week: one list for each way to write them. */
const CALENDAR_NAMES = ["en-US", "en-GB", "th", "ja"].flatMap((locale) =>
  (["long", "short"] as const).flatMap((length) => [
    listNames(locale, { month: length }, 12, 31),
    listNames(locale, { weekday: length }, 7, 1),
  ]),
);

function listNames(locale: string, options: Intl.DateTimeFormatOptions, count: number, daysApart: number): string[] {
  const { format } = new Intl.DateTimeFormat(locale, options);
  const names = Array.from({ length: count }, (_, index) => format(new Date(2024, 0, 1 + index * daysApart)));
  return names.filter((name) => !/\d/.test(name));
}

/** As a regular expression. The longest come first, so that none is cut short. */
function toPattern(lists: string[][]): string {
  const names = [...new Set(lists.flat())].sort((a, b) => b.length - a.length);
  return `(?:${names.join("|").replaceAll(".", "\\.")})`;
}

const MONTH = toPattern(CALENDAR_NAMES.filter(({ length }) => length === 12));
const WEEKDAY = toPattern(CALENDAR_NAMES.filter(({ length }) => length === 7));
const DAY = String.raw`\d\d?`;
const YEAR = String.raw`(?:2[05])?\d\d(?![\d:])`;

/** Samples from one week share their month and year, which must not become fixed text. */
const DATE_FORMS = [
  String.raw`2[05]\d\d[-/.]${DAY}[-/.]${DAY}(?![\w-])`,
  String.raw`${DAY}[-/.]${DAY}[-/.]${YEAR}(?![\w-])`,
  String.raw`(?:2[05]\d\d[-/]${DAY}|${DAY}/2[05]\d\d|${DAY}/${DAY})(?![\w-])`,
  String.raw`(?:\d{1,4}年)?${DAY}月(?:${DAY}日)?`,
  String.raw`${DAY} ?${MONTH}(?![A-Za-z])(?: (?:พ\.ศ\. )?${YEAR})?`,
  String.raw`${MONTH} (?:${DAY}(?!\d)(?:, ${YEAR})?|${YEAR})`,
];
const DATE = `(?:${WEEKDAY}(?:,|ที่)? )?(?:${DATE_FORMS.join("|")})(?: ?[(（]${WEEKDAY}[)）])?`;
/** As far as it says whose link it is. */
const LINK_START = String.raw`[a-z]+://(?:(?:liff|miniapp|page|shop)\.line\.me/|lin\.ee/)?[\w.:@-]+`;
/** An ASCII word, an ID, a sum or a time. */
const WORD = String.raw`(?:(?<!\w)[-+])?\w(?:[\w-]|(?<=\d)[,.:](?=\d))*`;
const TOKEN = new RegExp(String.raw`${LINK_START}|${DATE}|${WORD}|\$\{|.\p{M}*`, "gsu");
const WHOLE_DATE = new RegExp(`^${DATE}$`, "u");

/** Splits a date into the parts that change, and what stands between them. Not the 月 and 日 after a number. */
export const DATE_PART: RegExp = new RegExp(String.raw`(\d+|${MONTH}|(?<!\d)${WEEKDAY})`, "u");

/** Stands for any token with a digit, when samples are compared. */
export const NUMBER = "0";

export const distinct = <T>(values: T[]): T[] => [...new Set(values)];
export const tokenize = (text: string): string[] => text.match(TOKEN) ?? [];
export const isDate = (token: string): boolean => WHOLE_DATE.test(token);
const maskToken = (token: string): string => (/\d/.test(token) && !token.includes("://") ? NUMBER : token);

/** The same for texts that differ only in their numbers, dates and IDs. */
export const maskNumbers = (text: string): string => tokenize(text).map(maskToken).join("");

/** Every month, or every day of the week, in the way in which these are written. */
export function completeNames(seen: string[]): string[] {
  const lists = CALENDAR_NAMES.filter((names) => seen.every((name) => names.includes(name)));
  return distinct([...lists.flat(), ...seen]);
}

export function groupBy<T>(items: T[], label: (item: T, index: number) => string): T[][] {
  const groups = new Map<string, T[]>();
  for (const [index, item] of items.entries()) {
    const key = label(item, index);
    const group = groups.get(key) ?? [];
    group.push(item);
    groups.set(key, group);
  }
  return [...groups.values()];
}

/** A run of tokens that all rows have: its length, and its start in each row. */
interface SharedRun {
  length: number;
  starts: number[];
}

function findRun(row: string[], run: string[]): number {
  return row.findIndex((_, at) => run.every((token, index) => row[at + index] === token));
}

function findLongestRun(rows: string[][], shortest: string[]): SharedRun | undefined {
  let best: string[] = [];
  for (let start = 0; start + best.length < shortest.length; ) {
    const run = shortest.slice(start, start + best.length + 1);
    if (rows.every((row) => findRun(row, run) >= 0)) best = run;
    else start++;
  }
  // Names share a space or a letter by chance.
  const isTelling = best.length >= 3 || /\w\w|[0\p{P}\p{S}]/u.test(best.join(""));
  return isTelling ? { length: best.length, starts: rows.map((row) => findRun(row, best)) } : undefined;
}

/** The surest comes first: the end of a line, a shared beginning, a shared end, and then the longest. */
function findSharedRun(rows: string[][]): SharedRun | undefined {
  const lineEnds = rows.map((row) => row.indexOf("\n"));
  if (!lineEnds.includes(-1)) return { length: 1, starts: lineEnds };

  const shortest = rows.reduce((least, row) => (row.length < least.length ? row : least));
  let length = 0;
  while (length < shortest.length && rows.every((row) => row[length] === shortest[length])) length++;
  if (length > 0) return { length, starts: rows.map(() => 0) };
  while (length < shortest.length && rows.every((row) => row.at(-1 - length) === shortest.at(-1 - length))) length++;
  if (length > 0) return { length, starts: rows.map((row) => row.length - length) };
  return findLongestRun(rows, shortest);
}

function alignRows(rows: string[][]): Column[] {
  if (rows.every((row) => row.length === 0)) return [];
  const shared = findSharedRun(rows.map((row) => row.map(maskToken)));
  if (!shared) return [rows.map((row) => row.join(""))];
  const start = (index: number): number => shared.starts[index] ?? 0;
  const before = rows.map((row, index) => row.slice(0, start(index)));
  const after = rows.map((row, index) => row.slice(start(index) + shared.length));
  const run = Array.from({ length: shared.length }, (_, at) => rows.map((row, index) => row[start(index) + at] ?? ""));
  return [...alignRows(before), ...run, ...alignRows(after)];
}

/** Each token that all the texts share is a column, and so is each gap between those. Any two numbers count as shared. */
export function align(texts: string[]): Column[] {
  return alignRows(texts.map(tokenize));
}
