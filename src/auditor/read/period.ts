/** The period that a question is about, and the spans of time in its answer. */

/** In milliseconds, with both ends included. */
export interface Period {
  since?: number | undefined;
  until?: number | undefined;
}

/** As JSON shows it. An end that is not known is null. */
export interface Span {
  from: string | null;
  to: string | null;
}

export const MINUTE_MS = 60_000;

/** Null for a time that is absent or has no end. */
export function toIso(time: number | undefined): string | null {
  return new Date(time ?? Number.NaN).toJSON();
}

export const startTime = ({ from }: Span): number => (from === null ? -Infinity : Date.parse(from));
export const endTime = ({ to }: Span): number => (to === null ? Infinity : Date.parse(to));
export const byStart = (a: Span, b: Span): number => startTime(a) - startTime(b);

export function includes({ since = -Infinity, until = Infinity }: Period, time: number): boolean {
  return time >= since && time <= until;
}

/** A span with a time that cannot be read overlaps every period. */
export function overlaps(span: Span, { since = -Infinity, until = Infinity }: Period): boolean {
  return !(endTime(span) < since || startTime(span) > until);
}

/** One span for those with the same key that overlap. */
export function joinSpans<T extends Span>(spans: T[], key: (span: T) => string = () => ""): T[] {
  const joined: T[] = [];
  const latest = new Map<string, T>();
  for (const span of spans.toSorted(byStart)) {
    const earlier = latest.get(key(span));
    if (!earlier || endTime(earlier) < startTime(span)) {
      const copy = { ...span };
      joined.push(copy);
      latest.set(key(span), copy);
    } else if (endTime(span) > endTime(earlier)) {
      earlier.to = span.to;
    }
  }
  return joined;
}
