import { NAME_PATTERN, NAME_RULE } from "../config/fields.js";
import { Failure } from "../failure.js";

type Kind = "channel" | "client";

/** The entry of that name, or a failure that lists the names there are. */
export function existing<T>(kind: Kind, entries: ReadonlyMap<string, T>, name: string): T {
  const entry = entries.get(name);
  if (entry) return entry;
  const names = [...entries.keys()].slice(0, 20).join(", ");
  throw new Failure(
    `there is no ${kind} "${name}"`,
    names ? `The ${kind}s are: ${names}` : `Add one with \`${kind} add\`.`,
  );
}

/** Names go into file paths, so they are checked before anything is written. */
export function requireNewName(kind: Kind, entries: ReadonlyMap<string, unknown>, name: string): void {
  if (!NAME_PATTERN.test(name)) throw new Failure(`"${name}" cannot name a ${kind}`, `Give ${NAME_RULE}.`);
  const next =
    kind === "channel"
      ? "`key generate` or `key import` adds a key to it"
      : "`client renew` gives it a new certificate";
  if (entries.has(name)) throw new Failure(`the ${kind} "${name}" already exists`, `Choose another name; ${next}.`);
}
