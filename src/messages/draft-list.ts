/** Lines up the samples of one list: which items are always there, which may be absent, and which repeat. */
import { isClosedSet } from "./draft-text.js";
import { distinct, groupBy, maskNumbers } from "./draft-tokens.js";
import { isObject, type Json } from "./json.js";

/** Some items that follow each other, `min` to `max` times. */
export interface Slot {
  min: number;
  max: number;
  /** For each of those items, its samples. */
  columns: Json[][];
}

/** Items in a row with the shapes of `unit`, once or more. */
interface Run {
  unit: string[];
  items: Json[];
}

/** A slot while it is being found: its unit, and its run in each sample that has one. */
interface Lane {
  unit: string[];
  runs: Run[];
}

/** The fields in which a customer's data can stand. The others are style. */
export const CONTENT_FIELD: RegExp =
  /text$|label|title|data|name|address|ur[il]$|desktop|itude$|index|userId|^(initial|min|max)$/i;

const MAX_UNIT_LENGTH = 4;

function describeStyle(value: Json): string {
  if (Array.isArray(value)) return [...new Set(value.map(describeType))].join();
  return describeType(value) + (isObject(value) ? "" : value);
}

function describeType(value: Json): string {
  return isObject(value) ? `${value.type} ${value.layout}` : typeof value;
}

function describeFields(value: Json, withStyle: boolean): string {
  if (!isObject(value)) return typeof value;
  const fields = Object.entries(value).map(([key, inner]) =>
    withStyle && !CONTENT_FIELD.test(key) ? `${key}=${describeStyle(inner)}` : key,
  );
  return `${describeType(value)} ${fields.sort()}`;
}

const describeLook = (item: Json): string => describeFields(item, true);

/** The first text in an item. */
function findLabel(item: Json | undefined): string {
  if (!isObject(item)) return "";
  const label = item.text ?? item.label;
  if (typeof label === "string") return maskNumbers(label);
  return findLabel(Array.isArray(item.contents) ? item.contents[0] : item.action);
}

const describeWithLabel = (item: Json): string => `${describeLook(item)} ${findLabel(item)}`;

/** Rows such as "Date" and "Total" look like others, but are no repeat: each comes once, with a value of its own kind. */
function findLabelledRows(lists: Json[][]): Set<string> {
  const rows = lists.flatMap((list, sample) =>
    list.map((item) => ({ sample, look: describeLook(item), label: describeWithLabel(item) })),
  );
  const comesOnce = (group: typeof rows): boolean =>
    distinct(group.map(({ sample }) => sample)).length === group.length;
  const labelled = groupBy(rows, ({ look }) => look)
    .filter((alike) => !comesOnce(alike))
    .flatMap((alike) => {
      const byLabel = groupBy(alike, ({ label }) => label);
      if (byLabel.every(comesOnce) && isClosedSet(alike.map(({ label }) => label))) return byLabel;
      return byLabel.filter((group) => comesOnce(group) && group.length === lists.length);
    });
  return new Set(labelled.flat().map(({ label }) => label));
}

/** Ways to tell whether two items are alike, from the strictest. By the last, all are. */
function listShapes(lists: Json[][]): ((item: Json) => string)[] {
  const labelled = findLabelledRows(lists);
  return [
    (item) => (labelled.has(describeWithLabel(item)) ? describeWithLabel(item) : describeLook(item)),
    describeLook,
    (item) => describeFields(item, false),
    describeType,
    () => "",
  ];
}

const standsAt = (shapes: string[], at: number, unit: string[]): boolean =>
  unit.every((shape, index) => shapes[at + index] === shape);

/** Several shapes that repeat together, such as a row and a separator. */
function findUnit(lists: string[][]): string[] | undefined {
  for (let length = 2; length <= MAX_UNIT_LENGTH; length++) {
    for (const shapes of lists) {
      for (let at = 0; at + 2 * length <= shapes.length; at++) {
        const unit = shapes.slice(at, at + length);
        if (new Set(unit).size > 1 && standsAt(shapes, at + length, unit)) return unit;
      }
    }
  }
  return undefined;
}

function cutIntoRuns(items: Json[], shapes: string[], longUnit: string[] | undefined): Run[] {
  const runs: Run[] = [];
  for (let at = 0; at < items.length; ) {
    const unit = longUnit && standsAt(shapes, at, longUnit) ? longUnit : shapes.slice(at, at + 1);
    const taken = items.slice(at, at + unit.length);
    const last = runs.at(-1);
    if (last && last.unit.join() === unit.join()) last.items.push(...taken);
    else runs.push({ unit, items: taken });
    at += unit.length;
  }
  return runs;
}

function findLanes(lists: Json[][], describe: (item: Json) => string): Lane[] {
  const longUnit = findUnit(lists.map((list) => list.map(describe)));
  const samples = lists.map((list) => cutIntoRuns(list, list.map(describe), longUnit));
  const lanes: Lane[] = [];
  // The fullest samples come first, since they show the order best.
  for (const runs of samples.sort((a, b) => b.length - a.length)) {
    let next = 0;
    for (const run of runs) {
      const found = lanes.findIndex(({ unit }, index) => index >= next && unit.join() === run.unit.join());
      if (found < 0) lanes.splice(next, 0, { unit: run.unit, runs: [] });
      else next = found;
      lanes[next]?.runs.push(run);
      next++;
    }
  }
  return lanes;
}

function toSlot({ unit, runs }: Lane, sampleCount: number): Slot {
  const counts = runs.map(({ items }) => items.length / unit.length).sort((a, b) => a - b);
  const fewest = counts[0] ?? 1;
  const most = counts.at(-1) ?? 1;
  const isOptional = runs.length < sampleCount;
  // Where the count never varies, each item has a meaning of its own.
  const width = fewest === most ? most * unit.length : unit.length;
  const items = runs.flatMap((run) => run.items);
  const columns = Array.from({ length: width }, (_, column) => items.filter((_, index) => index % width === column));
  if (fewest === most) return { min: isOptional ? 0 : 1, max: 1, columns };
  const isMostRare = counts.filter((count) => count === most).length < 5;
  return { min: isOptional ? 0 : 1, max: isMostRare ? Math.ceil(most * 1.25) : most, columns };
}

/** Shapes that are too strict scatter the rows of one list over many slots. */
function isScattered(lanes: Lane[], sampleCount: number): boolean {
  const optional = lanes.filter(({ runs }) => runs.length < sampleCount).flatMap(({ unit }) => unit);
  return optional.length > 12 || optional.some((shape) => optional.filter((other) => other === shape).length > 2);
}

export function findSlots(lists: Json[][]): Slot[] {
  const [first = []] = lists;
  if (distinct(lists.map((list) => list.map(describeType).join())).length === 1) {
    return [{ min: 1, max: 1, columns: first.map((_, index) => lists.map((list) => list[index] ?? null)) }];
  }
  let lanes: Lane[] = [];
  for (const describe of listShapes(lists)) {
    lanes = findLanes(lists, describe);
    if (!isScattered(lanes, lists.length)) break;
  }
  return lanes.map((lane) => toSlot(lane, lists.length));
}
