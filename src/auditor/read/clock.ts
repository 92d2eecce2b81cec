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
  /** A later downtime was long enough to hide its undoing. */
  mayBeUndone?: boolean;
}

const size = (...steps: Step[]): number => steps.reduce((sum, { before, after }) => sum + after - before, 0);

export class Clock {
  readonly jumps: ClockJump[] = [];
  /** Each holds both the true and the written time of the records that it concerns. */
  readonly doubts: Span[] = [];
  /** The steps of over a minute that no later one has undone. Smaller ones are a time service at work. */
  readonly #standing: Step[] = [];
  #lastAt: number | undefined;
  /** A step back that the records' times have shown, before the signer's own note of it. */
  #unnoted: Step | undefined;

  add(event: LogEvent): void {
    const { at } = event;
    const before = this.#lastAt ?? at;
    this.#lastAt = at;
    if (event.event === "log.opened" && event.reason === "start") this.#allowForRestart({ before, after: at });
    if (event.event === "clock.jumped") {
      const step = { before: at - event.seconds * 1000, after: at };
      if (!this.#unnoted || !isAbout(size(this.#unnoted), size(step))) this.#addStep(step);
      this.#unnoted = undefined;
    } else if (at < before - NOTICE_MS) {
      this.#unnoted = { before, after: at };
      this.#addStep(this.#unnoted);
    }
  }

  #addStep(step: Step): void {
    this.jumps.push({ time: new Date(step.after).toISOString(), seconds: Math.round(size(step) / 1000) });
    const standing = this.#standing;
    const firstUndone = standing.findIndex((_, index) => isAbout(-size(...standing.slice(index)), size(step)));
    const isLarge = Math.abs(size(step)) > MINUTE_MS;
    const undone = isLarge && firstUndone >= 0 ? standing.splice(firstUndone) : [];
    if (isLarge && undone.length === 0) standing.push(step);
    // Between some steps and their undoing, the clock was wrong all along.
    this.#doubt([...undone, step]);
  }

  /** The clock may have been put right while the signer was down. That leaves no note, and is mixed with the downtime. */
  #allowForRestart(pause: Step): void {
    for (const step of this.#standing.filter(({ mayBeUndone }) => !mayBeUndone)) {
      const isLongEnough = size(pause) > -size(step) || isAbout(size(pause), -size(step));
      // Any pause could hide the undoing of a step forward, so only one that goes back counts.
      step.mayBeUndone = isLongEnough && (size(step) < 0 || size(pause) < -NOTICE_MS);
      if (step.mayBeUndone) this.#doubt([step, pause]);
    }
  }

  #doubt(steps: Step[]): void {
    const times = steps.flatMap(({ before, after }) => [before, after]);
    this.doubts.push({ from: toIso(Math.min(...times) - NOTICE_MS), to: toIso(Math.max(...times) + NOTICE_MS) });
  }
}

function isAbout(one: number, other: number): boolean {
  return Math.abs(one - other) <= NOTICE_MS + Math.abs(other) / 10;
}
