/** Counts the use and the refusals of a period, by client and channel, by day and by verdict. */
import type { LogEvent } from "../read/events.js";
import { includes, type Period } from "../read/period.js";

export interface Use {
  /** Empty where the signer could not tell. */
  client: string;
  channel: string;
  channelId: string | null;
  assertions: number;
  refusals: number;
  /** From the call log. */
  calls: number;
  webhooks: number;
  refusedCalls: number;
  /** Of its assertions. */
  first: string | null;
  last: string | null;
}

export interface DayCounts extends Pick<Use, "assertions" | "refusals" | "calls" | "refusedCalls"> {
  date: string;
}

type Counted = { time: string; client?: string | undefined; channel?: string | undefined };

export class Counts {
  /** By `client channel`. */
  readonly uses: Map<string, Use> = new Map();
  readonly days: Map<string, DayCounts> = new Map();
  readonly verdicts: Map<string, number> = new Map();
  failedHandshakes = 0;
  readonly #period: Period;
  readonly #toDate: (time: string) => string;

  /** `toDate` gives the day of a time, in the reader's zone. */
  constructor(period: Period, toDate = (time: string): string => time.slice(0, 10)) {
    this.#period = period;
    this.#toDate = toDate;
  }

  add(event: LogEvent): void {
    if (!includes(this.#period, event.at)) return;
    const count = "count" in event ? event.count : 1;
    switch (event.event) {
      case "assertion.issued": {
        const use = this.#count(event, "assertions", count);
        use.channelId = event.channelId;
        if (use.first === null || event.time < use.first) use.first = event.time;
        if (use.last === null || event.time > use.last) use.last = event.time;
        break;
      }
      case "request.refused":
      case "request.summary":
        this.#count(event, "refusals", count);
        this.#countVerdict(event.code, count);
        break;
      case "tls.refused":
      case "tls.summary":
        this.failedHandshakes += count;
        break;
      case "call.allowed":
        this.#count(event, "calls", count);
        break;
      case "call.refused":
      case "call.summary":
        this.#count(event, "refusedCalls", count);
        this.#countVerdict(event.reason, count);
        break;
      case "webhook.received":
        this.#use(event).webhooks += count;
    }
  }

  #count(event: Counted, field: Exclude<keyof DayCounts, "date">, count: number): Use {
    const date = this.#toDate(event.time);
    const day = this.days.get(date) ?? { date, assertions: 0, refusals: 0, calls: 0, refusedCalls: 0 };
    this.days.set(date, day);
    day[field] += count;
    const use = this.#use(event);
    use[field] += count;
    return use;
  }

  #countVerdict(verdict: string, count: number): void {
    this.verdicts.set(verdict, count + (this.verdicts.get(verdict) ?? 0));
  }

  #use({ client = "", channel = "" }: Counted): Use {
    const key = `${client} ${channel}`;
    let use = this.uses.get(key);
    if (!use) {
      const counts = { assertions: 0, refusals: 0, calls: 0, webhooks: 0, refusedCalls: 0 };
      use = { client, channel, channelId: null, ...counts, first: null, last: null };
      this.uses.set(key, use);
    }
    return use;
  }
}
