/** The changes of several replicas, each once. A replica that was stopped takes up several of them in one load. */
import { isDeepStrictEqual } from "node:util";
import type { Change, Fields, History, Load } from "./history.js";
import { includes, type Period } from "./period.js";

/** Of one field. */
const VALUES_KEPT = 100;

/** The values that one field has had, the load that first had the latest, and the replicas that have that. */
interface Known {
  values: unknown[];
  first: Load;
  replicas: Set<History>;
}

/** One replica's load, and what all earlier loads have shown, by field. */
interface Turn {
  load: Load;
  history: History;
  known: Map<string, Known>;
}

/** False if this replica only follows another. The load that was first then names this one too. */
function isNew({ load, history, known }: Turn, key: string, value: unknown, former?: unknown): boolean {
  const earlier = known.get(key);
  const values = earlier?.values ?? [];
  // From a value that no other replica had, the same result may be a gain here and a loss there.
  const follows = values.some((each) => isDeepStrictEqual(each, former)) && isDeepStrictEqual(values.at(-1), value);
  if (!earlier || !follows || earlier.replicas.has(history)) {
    known.set(key, {
      values: [...values.slice(-VALUES_KEPT), former, value],
      first: load,
      replicas: new Set([history]),
    });
    return true;
  }
  earlier.replicas.add(history);
  earlier.first.alsoIn = [...new Set([...(earlier.first.alsoIn ?? []), load.folder])];
  return false;
}

/** Undefined if other replicas had all of it first. */
function keepNewPart(turn: Turn, change: Change): Change | undefined {
  const { kind, name, before, after } = change;
  if (!before || !after) return isNew(turn, `${kind} ${name}`, after) ? change : undefined;
  const names = Object.keys({ ...before, ...after }).filter((field) =>
    isNew(turn, `${kind} ${name} ${field}`, after[field], before[field]),
  );
  const pick = (all: Fields): Fields =>
    Object.fromEntries(Object.entries(all).filter(([field]) => names.includes(field)));
  return names.length > 0 ? { ...change, before: pick(before), after: pick(after) } : undefined;
}

export function mergeLoads(histories: History[], period: Period): Load[] {
  const known = new Map<string, Known>();
  const turns = histories
    .flatMap((history) => history.loads.map((load): Turn => ({ load: { ...load }, history, known })))
    .filter(({ load }) => includes(period, Date.parse(load.time)))
    .sort((a, b) => Date.parse(a.load.time) - Date.parse(b.load.time));
  const merged: Load[] = [];
  for (const turn of turns) {
    const { load } = turn;
    const hasOnlyNotes = load.changes.length === 0;
    load.changes = load.changes.map((change) => keepNewPart(turn, change)).filter((change) => change !== undefined);
    const newNotes = load.by.filter((note) =>
      isNew(turn, `note ${note.id ?? note.revision ?? JSON.stringify(note)}`, true),
    );
    if (hasOnlyNotes) load.by = newNotes;
    if (hasOnlyNotes ? newNotes.length > 0 : load.changes.length > 0) merged.push(load);
  }
  return merged;
}
