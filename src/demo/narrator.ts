import { Failure } from "../shared/failure.js";

export interface Narrator {
  heading(title: string): void;
  say(line: string): void;
  /** Tells what was observed, and ends the demo unless that is what should have happened. */
  outcome(observed: string, asPromised: boolean): void;
}

export function createNarrator(print: (...lines: string[]) => void, stop: AbortSignal): Narrator {
  const tell = (...lines: string[]): void => {
    stop.throwIfAborted();
    print(...lines);
  };
  return {
    heading: (title) => tell("", title),
    say: (line) => tell(`  ${line}`),
    outcome(observed, asPromised) {
      tell(`  ${asPromised ? "ok" : "FAILED"}  ${observed}`);
      if (!asPromised) throw new Failure(`the demo did not expect this: ${observed}`, "Please report it.");
    },
  };
}
