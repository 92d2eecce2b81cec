/** LINE's daily counts of a channel's messages: the file that `inspect --deliveries` writes, and `audit reconcile` reads. */

export const DAY_MS = 86_400_000;
/** LINE's day is in UTC+9, in every country. */
const LINE_OFFSET_MS = 9 * 3_600_000;

export interface Deliveries {
  version: 1;
  channel: string;
  channelId: string;
  /** When LINE was asked. */
  takenAt: string;
  days: {
    /** As 2027-01-31. */
    date: string;
    /** LINE's own word. Only with `ready` are there counts. */
    status: string;
    counts: Record<string, number>;
  }[];
}

export const lineDateOf = (time: number): string => new Date(time + LINE_OFFSET_MS).toISOString().slice(0, 10);

export const startOfLineDate = (date: string): number => Date.parse(`${date}T00:00Z`) - LINE_OFFSET_MS;
