const DAY = 86_400;
const PRINTED_UNITS = { d: DAY, h: 3600, m: 60, s: 1 } as const;

/** A month has no fixed length, so it is no unit. */
const UNITS: [spellings: RegExp, seconds: number][] = [
  [/^(s|secs?|seconds?)$/, 1],
  [/^(m|mins?|minutes?)$/, 60],
  [/^(h|hrs?|hours?)$/, 3600],
  [/^(d|days?)$/, DAY],
  [/^(w|wks?|weeks?)$/, 7 * DAY],
  [/^(y|yrs?|years?)$/, 365 * DAY],
];

/** Up to four numbers, each with a word after it. */
const COUNTS_WITH_UNITS = /^(\d{1,9}(\.\d{1,2})? ?[a-z]{1,7},? ?){1,4}$/i;

/** Why a text that looks like a duration is refused, if that needs saying. */
export function durationAmbiguity(text: string): string | undefined {
  if (/^\s*(\d|1[0-2]) ?M\s*$/.test(text)) return "M is ambiguous, since it can mean minutes or months: write min or d";
  return /\d ?(mos?|months?)\b/i.test(text) ? "a month is ambiguous, since its length varies: write days" : undefined;
}

/** Seconds from such as `90`, `15m`, `1h30m`, `24H`, `1.5 hours` or `1 day`; undefined for anything else. */
export function parseDuration(text: string): number | undefined {
  const plain = text.normalize("NFKC").trim();
  if (/^\d{1,15}$/.test(plain)) return Number(plain);
  if (durationAmbiguity(plain) || !COUNTS_WITH_UNITS.test(plain)) return undefined;
  let seconds = 0;
  for (const [, count, unit = ""] of plain.toLowerCase().matchAll(/([\d.]+) ?([a-z]+)/g)) {
    const size = UNITS.find(([spellings]) => spellings.test(unit))?.[1];
    if (size === undefined) return undefined;
    // In whole hundredths, so that 1.1h is exact.
    seconds += (Math.round(Number(count) * 100) * size) / 100;
  }
  return Number.isSafeInteger(seconds) ? seconds : undefined;
}

/** The inverse of `parseDuration`, cut to the `parts` largest units. */
export function formatDuration(seconds: number, parts = 4): string {
  let rest = Math.floor(Math.abs(seconds));
  const words: string[] = [];
  for (const [unit, size] of Object.entries(PRINTED_UNITS)) {
    if (rest >= size) words.push(`${Math.floor(rest / size)}${unit}`);
    rest %= size;
  }
  return words.slice(0, parts).join("") || "0s";
}
