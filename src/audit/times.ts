import { parseDuration } from "../duration.js";

const ISO = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?) ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$/i;

export const TIME_RULE =
  "Give a time ago (2h, 3d), a UTC date (2027-01-31), or a time with its offset (2027-01-31T09:00+07:00, or with Z).";

/**
 * Milliseconds, or undefined. A date alone is that UTC day's `edge`. A time of day needs its offset: a wrong guess
 * would hide hours of a break-in.
 */
export function parseTime(text: string, now: number, edge: "start" | "end"): number | undefined {
  const trimmed = text.trim();
  if (trimmed === "now") return now;
  if (/^\d{10}$/.test(trimmed)) return Number(trimmed) * 1000;
  const ago = /[dhms]( ago)?$/.test(trimmed) ? parseDuration(trimmed.replace(/ ago$/, "")) : undefined;
  if (ago !== undefined) return Math.max(0, now - ago * 1000);

  const [, date, clock, zone] = ISO.exec(trimmed) ?? [];
  const midnight = Date.parse(`${date}T00:00Z`);
  // Refuses 30 February, and Buddhist-era years, which would otherwise match nothing in silence.
  if (!date || date >= "2400" || Number.isNaN(midnight) || !new Date(midnight).toISOString().startsWith(date))
    return undefined;
  if (!clock) return edge === "start" ? midnight : midnight + 86_400_000 - 1;
  if (!zone) return undefined;
  const offset = /^[+-]/.test(zone) ? `${zone.slice(0, 3)}:${zone.slice(3).replace(":", "") || "00"}` : "Z";
  const time = Date.parse(`${date}T${clock}${offset}`);
  return Number.isNaN(time) ? undefined : time;
}
