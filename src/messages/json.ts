/** JSON that is small enough to judge, and that means the same when it is written out again. */
import { Failure } from "../shared/failure.js";

export type Json = null | boolean | number | string | Json[] | JsonObject;
export type JsonObject = { [key: string]: Json };

/** Far above what LINE accepts: its largest message has 50 KB, and its longest text 5,000 characters. */
export const JSON_LIMITS = { depth: 100, values: 40_000, textLength: 32_768 } as const;

export const isObject = (value: Json | undefined): value is JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** A field that is absent reads as null, also one with a name such as `constructor`. */
export const readField = (object: JsonObject, key: string): Json =>
  Object.hasOwn(object, key) ? (object[key] ?? null) : null;

/** A string, or a character that gives JSON its shape. */
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"?|[[\]{},]/gs;

/** Runs before parsing, since 2 MB of brackets would become some 50 MB of objects. */
function checkValueCount(text: string): void {
  if (text.length <= JSON_LIMITS.values) return;
  let values = 0;
  // `matchAll` would make an object for each of up to two million tokens.
  const tokens = new RegExp(TOKEN);
  while (tokens.test(text)) {
    const lastCharacter = text.charAt(tokens.lastIndex - 1);
    if ("[{,".includes(lastCharacter)) values++;
    if (values > JSON_LIMITS.values)
      throw new Failure(`it has over ${JSON_LIMITS.values} values`, "Send less at once.");
  }
}

/** Counts the strings and the names of fields. Throws if the value is too deep, or has a number that is not exact. */
function checkAndCountStrings(value: Json | undefined, depth: number): number {
  if (typeof value === "string") return 1;
  if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER) {
    throw new Failure("it has a number that is too large to pass on exactly", "Write it as a string.");
  }
  if (typeof value !== "object" || value === null) return 0;
  if (depth >= JSON_LIMITS.depth) throw new Failure(`it is over ${JSON_LIMITS.depth} levels deep`, "Make it flatter.");
  let strings = 0;
  if (Array.isArray(value)) {
    for (const item of value) strings += checkAndCountStrings(item, depth + 1);
  } else {
    for (const key in value) strings += 1 + checkAndCountStrings(value[key], depth + 1);
  }
  return strings;
}

/** Gives the value, and the number of its strings. No failure shows the content. */
export function parseJson(text: string): { value: Json; strings: number } {
  checkValueCount(text);
  let value: Json;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const position = /at position (\d+)/.exec(String(error))?.[1];
    const line = position ? ` at line ${text.slice(0, Number(position)).split("\n").length}` : "";
    throw new Failure(`it is not JSON${line}`, "Give plain JSON, with no comment and no compression.");
  }
  return { value, strings: checkAndCountStrings(value, 0) };
}

/** Whether an object in the text names a field twice, so that a reviewer may read the one that does not count. */
export function hasRepeatedField(text: string, strings: number): boolean {
  const writtenStrings = (text.match(TOKEN) ?? []).filter((token) => token.startsWith('"'));
  return writtenStrings.length !== strings;
}
