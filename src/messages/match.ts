/**
 * Matches a value against a pattern. A string and a list are matched alike: after each part, keep all the offsets that can
 * be reached, once each. No pattern meets a value twice, so nothing is tried again and the time follows the body's size.
 */
import { cutPiece, findEnds, type Part, type Piece } from "./blanks.js";
import { isJudged, mayHoldContact } from "./contacts.js";
import { type Filling, joinPieces } from "./filled.js";
import { isObject, JSON_LIMITS, type Json, type JsonObject, readField } from "./json.js";
import { type Mismatch, measureLikeness } from "./mismatch.js";
import type { Item, Pattern, Repeat } from "./pattern.js";
import type { Place } from "./shown.js";
import { mayHoldLink } from "./text-links.js";

/** Work that yields now and then, so that its caller can let other calls through. */
export type Work<Result> = Generator<undefined, Result>;

export interface Match {
  ok: true;
  /** How many values were right. */
  score: number;
  /** Each string that has blanks. */
  fillings: Filling[];
  /** Of two matches, that with the lower risk is kept. See `weighRisk`. */
  risk: number;
}

type Outcome = Match | Mismatch;

const STEPS_PER_PAUSE = 2000;
/** More than a body has characters. */
const RISK_OF_REFUSAL = 2 ** 22;
const ONE_VALUE: Match = { ok: true, score: 1, fillings: [], risk: 0 };

/** The steps since the last pause. */
interface Pace {
  steps: number;
}

function isPauseDue(pace: Pace, steps: number): boolean {
  pace.steps += steps;
  if (pace.steps < STEPS_PER_PAUSE) return false;
  pace.steps = 0;
  return true;
}

function* matchScalar(pace: Pace, pattern: Pattern, value: Json, place: Place): Work<Outcome> {
  if (isPauseDue(pace, 1)) yield;
  if (pattern.kind === "fixed" && value === pattern.value) return ONE_VALUE;
  if (pattern.kind === "number" && typeof value === "number" && pattern.min <= value && value <= pattern.max) {
    return ONE_VALUE;
  }
  return { ok: false, score: measureLikeness(pattern, value), place, cause: { kind: "value", pattern, value } };
}

/**
 * The worst is a blank that a later check may refuse. Next comes a name, which may be changed: it must not take a row
 * that the file spells out, such as the bank's own phone number.
 */
function weighRisk(pieces: Piece[]): number {
  const judged = joinPieces(pieces.filter(isJudged));
  const names = joinPieces(pieces.filter(({ part }) => part.kind === "name"));
  return names.length + (mayHoldLink(judged) || mayHoldContact(judged) ? judged.length * RISK_OF_REFUSAL : 0);
}

function* matchText(pace: Pace, parts: Part[], text: string, place: Place): Work<Outcome> {
  const steps: { part: Part; starts: number[] }[] = [];
  let reached = [0];
  for (const part of parts) {
    if (reached.length === 0) break;
    steps.push({ part, starts: reached });
    reached = findEnds(part, text, reached);
    if (isPauseDue(pace, reached.length + text.length / 10)) yield;
  }
  if (reached.at(-1) !== text.length) {
    const score = measureLikeness({ kind: "text", parts }, text);
    return { ok: false, score, place, cause: { kind: "text", parts, text, steps } };
  }
  const pieces: Piece[] = [];
  let end = text.length;
  for (const { part, starts } of steps.toReversed()) {
    const piece = cutPiece(part, text, starts, end);
    pieces.push(piece);
    end -= piece.text.length;
    if (isPauseDue(pace, starts.length)) yield;
  }
  pieces.reverse();
  return { ok: true, score: 1, fillings: [{ place, pieces }], risk: weighRisk(pieces) };
}

function* matchChoice(pace: Pace, options: Pattern[], value: Json, place: Place): Work<Outcome> {
  let best: Match | undefined;
  let nearest: Mismatch | undefined;
  for (const option of options) {
    const outcome = yield* matchValue(pace, option, value, place);
    if (outcome.ok && outcome.fillings.length === 0) return outcome;
    if (outcome.ok && (!best || outcome.risk < best.risk)) best = outcome;
    if (!outcome.ok && (!nearest || outcome.score > nearest.score)) nearest = outcome;
  }
  if (best) return best;
  if (nearest && nearest.score > 0 && (nearest.place !== place || nearest.cause.kind !== "value")) return nearest;
  const pattern: Pattern = { kind: "oneOf", options };
  return { ok: false, score: nearest?.score ?? 0, place, cause: { kind: "value", pattern, value } };
}

/** Most fields are fixed and right. These are the others. */
function listOpenFields(fields: Map<string, Pattern>, object: JsonObject): { key: string; field: Pattern }[] {
  const open = [];
  for (const [key, field] of fields) {
    if (field.kind !== "fixed" || field.value !== readField(object, key)) open.push({ key, field });
  }
  return open;
}

function* matchObject(pace: Pace, fields: Map<string, Pattern>, object: JsonObject, place: Place): Work<Outcome> {
  const keys = Object.keys(object);
  if (isPauseDue(pace, keys.length + fields.size)) yield;
  const open = listOpenFields(fields, object);
  const match: Match = { ok: true, score: fields.size - open.length, fillings: [], risk: 0 };
  for (const { key, field } of open) {
    const outcome = yield* matchValue(pace, field, readField(object, key), { key, within: place, holder: object });
    // An object of another type is not near, whatever else it has.
    if (!outcome.ok) return { ...outcome, score: key === "type" ? 0 : match.score + outcome.score };
    addMatch(match, outcome);
  }
  const extra = keys.filter((key) => !fields.has(key) && object[key] !== null);
  if (extra[0] === undefined) return match;
  return { ok: false, score: match.score, place: { key: extra[0], within: place }, cause: { kind: "extra", extra } };
}

function addMatch(total: Match, { score, fillings, risk }: Match): void {
  total.score += score;
  total.risk += risk;
  for (const filling of fillings) total.fillings.push(filling);
}

/** One way to match a list's first `length` values. */
interface Path {
  length: number;
  score: number;
  risk: number;
  last?: { match: Match; before: Path };
}

interface ListSearch {
  pace: Pace;
  values: Json[];
  place: Place;
  /** By the item and the value's index, since a repeat can bring them together in several ways. */
  outcomes: Map<Pattern, Outcome[]>;
  nearest: Mismatch | undefined;
}

function noteMismatch(search: ListSearch, path: Path, mismatch: Mismatch): void {
  const score = path.score + mismatch.score;
  if (!search.nearest || score > search.nearest.score) search.nearest = { ...mismatch, score };
}

function* advanceByOne(search: ListSearch, pattern: Pattern, paths: Path[]): Work<Path[]> {
  const { pace, values, outcomes } = search;
  const known = outcomes.get(pattern) ?? [];
  outcomes.set(pattern, known);
  const longer: Path[] = [];
  for (const path of paths) {
    const key = path.length;
    const value = values[key];
    const place = { key, within: search.place, holder: values };
    if (value === undefined) {
      noteMismatch(search, path, { ok: false, score: 0, place, cause: { kind: "short" } });
      continue;
    }
    const match = known[key] ?? (yield* matchValue(pace, pattern, value, place));
    known[key] = match;
    if (match.ok) {
      const last = { match, before: path };
      longer.push({ length: key + 1, score: path.score + match.score, risk: path.risk + match.risk, last });
    } else {
      noteMismatch(search, path, match);
    }
  }
  if (isPauseDue(pace, paths.length)) yield;
  return longer;
}

function* advanceByRepeat(search: ListSearch, { min, max, items }: Repeat, from: Path[]): Work<Path[]> {
  const byLength = new Map<number, Path>();
  let paths = from;
  for (let count = 0; count <= max && paths.length > 0; count++) {
    if (count > 0) paths = yield* advance(search, items, paths);
    if (count < min) continue;
    for (const path of paths) {
      const rival = byLength.get(path.length);
      if (!rival || path.risk < rival.risk) byLength.set(path.length, path);
    }
  }
  return [...byLength.values()];
}

function* advance(search: ListSearch, items: Item[], from: Path[]): Work<Path[]> {
  let paths = from;
  for (const item of items) {
    if (paths.length === 0) break;
    paths = yield* item.kind === "repeat" ? advanceByRepeat(search, item, paths) : advanceByOne(search, item, paths);
  }
  return paths;
}

const isPattern = (item: Item): item is Pattern => item.kind !== "repeat";

/** Most lists have no repeat, and need no search. */
function* matchPairs(pace: Pace, patterns: Pattern[], values: Json[], place: Place): Work<Outcome> {
  const match: Match = { ok: true, score: 0, fillings: [], risk: 0 };
  for (const [key, pattern] of patterns.entries()) {
    const outcome = yield* matchValue(pace, pattern, values[key] ?? null, { key, within: place, holder: values });
    if (!outcome.ok) return { ...outcome, score: match.score + outcome.score };
    addMatch(match, outcome);
  }
  return match;
}

function* matchList(pace: Pace, items: Item[], values: Json[], place: Place): Work<Outcome> {
  const search: ListSearch = { pace, values, place, outcomes: new Map(), nearest: undefined };
  const paths = yield* advance(search, items, [{ length: 0, score: 0, risk: 0 }]);
  const whole = paths.find(({ length }) => length === values.length);
  if (whole) {
    const match: Match = { ok: true, score: 0, fillings: [], risk: 0 };
    for (let step = whole.last; step; step = step.before.last) addMatch(match, step.match);
    return match;
  }
  for (const path of paths) {
    noteMismatch(search, path, {
      ok: false,
      score: 0,
      place: { key: path.length, within: place },
      cause: { kind: "long" },
    });
  }
  // A path either reaches the last item or leaves a mismatch.
  return search.nearest as Mismatch;
}

function matchValue(pace: Pace, pattern: Pattern, value: Json, place: Place): Work<Outcome> {
  if (pattern.kind === "oneOf") return matchChoice(pace, pattern.options, value, place);
  if (pattern.kind === "object" && isObject(value)) return matchObject(pace, pattern.fields, value, place);
  if (pattern.kind === "list" && Array.isArray(value)) {
    const { items } = pattern;
    if (items.length === value.length && items.every(isPattern)) return matchPairs(pace, items, value, place);
    return matchList(pace, items, value, place);
  }
  if (pattern.kind === "text" && typeof value === "string" && value.length <= JSON_LIMITS.textLength) {
    return matchText(pace, pattern.parts, value, place);
  }
  return matchScalar(pace, pattern, value, place);
}

/** Any message may quote another, so its `quoteToken` may be any string. */
export function matchMessage(pattern: Pattern, message: Json, place: Place): Work<Outcome> {
  if (pattern.kind !== "object" || !isObject(message) || typeof message.quoteToken !== "string") {
    return matchValue({ steps: 0 }, pattern, message, place);
  }
  const fields = new Map(pattern.fields).set("quoteToken", { kind: "fixed", value: message.quoteToken });
  return matchObject({ steps: 0 }, fields, message, place);
}
