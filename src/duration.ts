const UNITS = { d: 86_400, h: 3600, m: 60, s: 1 } as const;

/** Seconds from `90`, `90s`, `15m`, `2h`, `1d` or `1h30m`; undefined for anything else. */
export function parseDuration(text: string): number | undefined {
  const trimmed = text.trim();
  if (/^\d{1,15}$/.test(trimmed)) return Number(trimmed);
  if (!/^(\d{1,9} ?[dhms] ?){1,4}$/.test(trimmed)) return undefined;
  let seconds = 0;
  for (const [, count, unit] of trimmed.matchAll(/(\d+) ?([dhms])/g)) {
    seconds += Number(count) * UNITS[unit as keyof typeof UNITS];
  }
  return seconds;
}

/** The inverse of `parseDuration`, cut to the `parts` largest units. */
export function formatDuration(seconds: number, parts = 4): string {
  let rest = Math.floor(Math.abs(seconds));
  const words: string[] = [];
  for (const [unit, size] of Object.entries(UNITS)) {
    if (rest >= size) words.push(`${Math.floor(rest / size)}${unit}`);
    rest %= size;
  }
  return words.slice(0, parts).join("") || "0s";
}
