/** Follows one signer's clock through its log, and finds the times whose records may bear another time. */
import type { LogEvent } from "./events.js";
import { MINUTE_MS, type Span, toIso } from "./period.js";

export interface ClockJump {
  time: string;
  /** Below zero for a step back. */
  seconds: number;
}

/** The signer notes no smaller jump, and notes a larger one within this time. */
const NOTICE_MS = 2000;

interface Step {
  /** What the clock showed on each side of it. */
  before: number;
  after: number;
}

const size = ({ before, after }: Step): number => after - before;

export class Clock {
  readonly jumps: ClockJump[] = [];
  /** Each holds both the true and the written time of the records that it concerns. */
  readonly doubts: Span[] = [];
  /** The steps that no later one has undone. */
  #standing: Step[] = [];
  #lastAt: number | undefined;
  /** A step back that the records' times have shown, before the signer's own note of it. */
  #unnoted: Step | undefined;

  add(event: LogEvent): void {
    const { at } = event;
    const before = this.#lastAt ?? at;
    this.#lastAt = at;
    if (event.event === "clock.jumped") {
      const step = { before: at - event.seconds * 1000, after: at };
      if (!this.#unnoted || !isAbout(size(this.#unnoted), size(step))) this.#addStep(step);
      this.#unnoted = undefined;
    } else if (at < before - NOTICE_MS) {
      this.#unnoted = { before, after: at };
      this.#addStep(this.#unnoted);
    } else if (event.event === "log.opened" && event.reason === "start") {
      this.#allowForRestart({ before, after: at });
    }
  }

  #addStep(step: Step): void {
    this.jumps.push({ time: new Date(step.after).toISOString(), seconds: Math.round(size(step) / 1000) });
    // Small steps are a time service at work, and two of them that cancel out are chance.
    const isLarge = Math.abs(size(step)) > MINUTE_MS;
    const undone = this.#standing.find((earlier) => isLarge && isAbout(-size(earlier), size(step)));
    this.#standing = undone ? this.#standing.filter((each) => each !== undone) : [...this.#standing, step];
    // Between a step and its undoing, the clock was wrong all along.
    this.#doubt(step, undone ?? step);
  }

  /** A clock that was behind may have been put right while the signer was down, which leaves no note. */
  #allowForRestart(pause: Step): void {
    for (const step of this.#standing) {
      const mayBeUndone = size(pause) > -size(step) || isAbout(size(pause), -size(step));
      if (size(step) < -MINUTE_MS && mayBeUndone) this.#doubt(step, pause);
    }
    this.#standing = [];
  }

  #doubt(one: Step, other: Step): void {
    const times = [one.before, one.after, other.before, other.after];
    this.doubts.push({ from: toIso(Math.min(...times) - NOTICE_MS), to: toIso(Math.max(...times) + NOTICE_MS) });
  }
}

function isAbout(one: number, other: number): boolean {
  return Math.abs(one - other) <= NOTICE_MS + Math.abs(other) / 10;
}
