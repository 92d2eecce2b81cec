/** The times that people give to --since and --until. A wrong guess would hide hours of a break-in, so none is made. */
import { durationAmbiguity, parseDuration } from "../../shared/duration.js";
import type { Zone } from "../output/zone.js";

type Edge = "start" | "end";

const DAY_MS = 86_400_000;
const DATE = /^(\d{4})[-/.年](\d\d?)[-/.月](\d\d?)日?(?:[T ](.+))?$/i;
const CLOCK = /^(\d\d?):(\d\d(?::\d\d(?:\.\d{1,9})?)?) ?(Z|UTC|GMT|JST|ICT|[+-]\d\d(?::?\d\d)?)?$/i;
const QUARTER = /^(2[0-3]\d\d)[- ]?Q([1-4])$/i;
const ZONES: Record<string, string> = { Z: "Z", UTC: "Z", GMT: "Z", JST: "+09:00", ICT: "+07:00" };
const DAYS_BACK = new Map([
  ["today", 0],
  ["yesterday", 1],
]);

export const TIME_RULE =
  "Give a time ago (2h, 3 days ago), a date (2027-01-31), a quarter (2027-Q1), or a time with its offset " +
  "(2027-01-31T09:00+07:00). Dates are in UTC, unless you give --time-zone.";

/** Why a text that looks like a time is refused, if that needs saying. */
export function timeAmbiguity(text: string, zone?: Zone): string | undefined {
  const plain = text.normalize("NFKC").trim();
  if (/^20\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])([01]\d|2[0-3])$/.test(plain)) {
    return "these digits are ambiguous: they can be a date with an hour, or Unix seconds";
  }
  if (/^\d\d?[-/.]\d\d?[-/.]\d{2,4}\b/.test(plain))
    return "the order of day and month is ambiguous: put the year first";
  if (/^2[5-9]\d\d[-/.]/.test(plain)) return "the year looks like one of the Buddhist era: subtract 543";
  const clock = CLOCK.exec(DATE.exec(plain)?.[4] ?? "");
  if (clock && !clock[3] && !zone) return "a time of day with no offset is ambiguous";
  return durationAmbiguity(plain.replace(/ ago$/i, ""));
}

/** The edge of the days between two midnights, which are written as if they were UTC. */
function spanEdge(start: number, end: number, edge: Edge, zone: Zone | undefined): number {
  const wall = edge === "start" ? start : end - 1;
  return zone ? zone.timeOf(wall, edge) : wall;
}

/** With no zone, the named day both in this host's zone and in UTC, so that neither reading loses an hour. */
function dayEdge(daysBack: number, now: number, edge: Edge, zone: Zone | undefined): number {
  if (zone) {
    const midnight = (Math.floor((now + zone.offsetAt(now)) / DAY_MS) - daysBack) * DAY_MS;
    return spanEdge(midnight, midnight + DAY_MS, edge, zone);
  }
  const days = edge === "start" ? daysBack : daysBack - 1;
  const utc = now - (now % DAY_MS) - days * DAY_MS;
  const today = new Date(now);
  const local = new Date(today.getFullYear(), today.getMonth(), today.getDate() - days).getTime();
  return edge === "start" ? Math.min(utc, local) : Math.max(utc, local) - 1;
}

function parseDate(text: string, edge: Edge, zone: Zone | undefined): number | undefined {
  const [quarterYear, quarter] = (QUARTER.exec(text) ?? []).slice(1).map(Number);
  if (quarterYear && quarter)
    return spanEdge(Date.UTC(quarterYear, quarter * 3 - 3), Date.UTC(quarterYear, quarter * 3), edge, zone);

  const [, year = "", month = "", day = "", rest] = DATE.exec(text) ?? [];
  const date = `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}`;
  const midnight = Date.parse(`${date}T00:00Z`);
  // Refuses 30 February, and Buddhist-era years, which would otherwise match nothing in silence.
  if (year >= "2400" || Number.isNaN(midnight) || !new Date(midnight).toISOString().startsWith(date)) return undefined;
  if (rest === undefined) return spanEdge(midnight, midnight + DAY_MS, edge, zone);

  const [, hour = "", minutes, given] = CLOCK.exec(rest) ?? [];
  const named = given ?? (zone && "Z");
  if (!named) return undefined;
  const offset = ZONES[named.toUpperCase()] ?? `${named.slice(0, 3)}:${named.slice(3).replace(":", "") || "00"}`;
  const time = Date.parse(`${date}T${hour.padStart(2, "0")}:${minutes}${offset}`);
  if (Number.isNaN(time)) return undefined;
  return zone && !given ? zone.timeOf(time, edge) : time;
}

/** Milliseconds, or undefined. A date or a quarter gives its `edge`, in the zone or else in UTC. */
export function parseTime(text: string, now: number, edge: Edge, zone?: Zone): number | undefined {
  const plain = text.normalize("NFKC").trim();
  if (timeAmbiguity(plain, zone)) return undefined;
  if (plain.toLowerCase() === "now") return now;
  const daysBack = DAYS_BACK.get(plain.toLowerCase());
  if (daysBack !== undefined) return dayEdge(daysBack, now, edge, zone);
  if (/^\d{10}$/.test(plain)) return Number(plain) * 1000;
  if (/^1\d{12}$/.test(plain)) return Number(plain);
  const amount = plain.replace(/ ago$/i, "");
  const ago = /[a-z]$/i.test(amount) ? parseDuration(amount) : undefined;
  return ago === undefined ? parseDate(plain, edge, zone) : Math.max(0, now - ago * 1000);
}
