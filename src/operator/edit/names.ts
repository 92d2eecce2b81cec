import { Failure } from "../../shared/failure.js";
import { NAME_PATTERN, NAME_RULE } from "../../signer/config/fields.js";

export type Kind = "channel" | "client";

export function unknownName(kind: Kind, names: string[], name: string): Failure {
  const some = names.slice(0, 20).join(", ");
  return new Failure(
    `there is no ${kind} "${name}"`,
    some ? `The ${kind}s are: ${some}` : `Add one with \`${kind} add\`.`,
  );
}

/** The entry of that name, or a failure that lists the names there are. */
export function existing<T>(kind: Kind, entries: ReadonlyMap<string, T>, name: string): T {
  const entry = entries.get(name);
  if (!entry) throw unknownName(kind, [...entries.keys()], name);
  return entry;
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
