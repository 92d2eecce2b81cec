/** Times as the log writes them. Records come in runs within one minute, and Node's own conversions are slow. */

const MINUTE_MS = 60_000;
const SECONDS = /^[0-5]\d\.\d{3}Z$/;
const written = { start: Number.NaN, text: "" };
const read = { start: Number.NaN, text: "\n" };

/** As `toISOString`, for the years 0 to 9999. */
export function toIso(time: number): string {
  const start = Math.floor(time / MINUTE_MS) * MINUTE_MS;
  if (start !== written.start) Object.assign(written, { start, text: new Date(start).toISOString().slice(0, -7) });
  const digits = String(100_000 + time - start);
  return `${written.text}${digits.slice(1, 3)}.${digits.slice(3)}Z`;
}

/** As `Date.parse`. */
export function fromIso(text: string): number {
  const seconds = text.slice(17);
  if (!SECONDS.test(seconds)) return Date.parse(text);
  if (!text.startsWith(read.text))
    Object.assign(read, { text: text.slice(0, 17), start: Date.parse(`${text.slice(0, 17)}00Z`) });
  return read.start + Math.round(Number.parseFloat(seconds) * 1000);
}
