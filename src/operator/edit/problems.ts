/** The problems of a text that a command has made and not yet saved. */
import { Failure, toFailures } from "../../shared/failure.js";
import { Problem } from "../../signer/config/findings.js";

/** Rethrows them without their file and line, which the user would look for in vain. */
export function asUnsaved(error: unknown): never {
  throw new AggregateError(
    toFailures(error).map((each) => (each instanceof Problem ? new Failure(each.summary, each.hint) : each)),
  );
}

/** Lines and list positions move in an edit, so a problem is known by its entry and its reason. */
const identify = ({ path, reason }: Problem): string => [...path.slice(0, 2), reason].join("/");

export function refuseNewProblems(before: Problem[], after: Problem[]): void {
  const known = new Set(before.map(identify));
  const added = after.filter((problem) => !known.has(identify(problem)));
  if (added.length > 0) asUnsaved(new AggregateError(added));
}
