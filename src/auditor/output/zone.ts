/** A time zone's clock, by the rules that Node has built in. */

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
/** No zone changes its offset in between. */
const STEP_MS = HOUR_MS / 4;

export class Zone {
  readonly name: string;
  readonly #format: Intl.DateTimeFormat;
  readonly #offsets = new Map<number, number>();

  /** Throws a RangeError for a name that is not known. */
  constructor(name: string) {
    this.#format = new Intl.DateTimeFormat("en-US", { timeZone: name, timeZoneName: "longOffset" });
    this.name = this.#format.resolvedOptions().timeZone;
  }

  offsetAt(time: number): number {
    const step = Math.floor(time / STEP_MS);
    let offset = this.#offsets.get(step);
    if (offset === undefined) {
      const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(this.#format.format(step * STEP_MS)) ?? [];
      offset = (sign === "-" ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
      this.#offsets.set(step, offset);
    }
    return offset;
  }

  /** As `2027-01-31 09:00:00`. */
  show(time: number): string {
    const iso = new Date(time + this.offsetAt(time)).toISOString();
    return `${iso.slice(0, 10)} ${iso.slice(11, 19)}`;
  }

  /**
   * When the clocks here show `wall`, which is written as if it were UTC. Where summer time gives two answers or none,
   * it takes the one that makes the period longer.
   */
  timeOf(wall: number, edge: "start" | "end"): number {
    const guesses = [wall - DAY_MS, wall + DAY_MS].map((near) => wall - this.offsetAt(near));
    const fitting = guesses.filter((time) => time + this.offsetAt(time) === wall);
    return (edge === "start" ? Math.min : Math.max)(...(fitting.length > 0 ? fitting : guesses));
  }
}
