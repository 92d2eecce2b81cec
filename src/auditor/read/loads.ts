/** The changes of several replicas, each once. A replica that was stopped takes up several of them in one load. */
import { isDeepStrictEqual } from "node:util";
import type { Change, History, Load } from "./history.js";

export function loadsOf(histories: History[], isInPeriod: (time: string) => boolean): Load[] {
  const all = histories.flatMap((history) =>
    history.loads.filter(({ time }) => isInPeriod(time)).map((load) => ({ history, load })),
  );
  all.sort((a, b) => Date.parse(a.load.time) - Date.parse(b.load.time));
  /** The values that each field has had, the load that first had the latest, and the replicas that have that. */
  const latest = new Map<string, { values: unknown[]; first: Load; replicas: Set<History> }>();

  return all.flatMap(({ history, load }) => {
    const own: Load = { ...load };
    const isNew = (key: string, value: unknown, former?: unknown): boolean => {
      const known = latest.get(key);
      // From a value that no other replica had, the same result may be a gain here and a loss there.
      const isFollowing =
        known?.values.some((each) => isDeepStrictEqual(each, former)) && isDeepStrictEqual(known.values.at(-1), value);
      if (!known || !isFollowing || known.replicas.has(history)) {
        latest.set(key, {
          values: [...(known?.values ?? []).slice(-100), former, value],
          first: own,
          replicas: new Set([history]),
        });
        return true;
      }
      known.replicas.add(history);
      known.first.alsoIn = [...new Set([...(known.first.alsoIn ?? []), load.folder])];
      return false;
    };
    own.changes = load.changes.flatMap((change): Change[] => {
      const { kind, name, before, after } = change;
      if (!before || !after) return isNew(`${kind} ${name}`, after) ? [change] : [];
      const fields = Object.keys({ ...before, ...after }).filter((field) =>
        isNew(`${kind} ${name} ${field}`, after[field], before[field]),
      );
      const only = (all: object) => Object.fromEntries(Object.entries(all).filter(([field]) => fields.includes(field)));
      return fields.length > 0 ? [{ ...change, before: only(before), after: only(after) }] : [];
    });
    const fresh = load.by.filter((note) => isNew(`note ${JSON.stringify(note.id ?? note.revision ?? note)}`, true));
    if (own.changes.length > 0) return [own];
    own.by = fresh;
    return load.changes.length === 0 && fresh.length > 0 ? [own] : [];
  });
}
