/** Tells a developer what a file wanted where a message differs. The words go into logs, so they quote only the file. */
import { explainMisfit, fits, type Part } from "./blanks.js";
import { JSON_LIMITS, type Json } from "./json.js";
import type { Pattern } from "./pattern.js";
import { describePlace, type Place } from "./shown.js";

interface TextCause {
  kind: "text";
  parts: Part[];
  text: string;
  /** The parts that were reached, each with the offsets at which it could begin. */
  steps: { part: Part; starts: number[] }[];
}

export interface Mismatch {
  ok: false;
  /** How many values were right until then, and a fraction for a text that is partly right. */
  score: number;
  place: Place;
  cause:
    | TextCause
    | { kind: "value"; pattern: Pattern; value: Json }
    | { kind: "extra"; extra: string[] }
    | { kind: "short" | "long" };
}

const MAX_LISTED = 10;
const MAX_QUOTED = 60;
const SCRAP_LENGTH = 4;
const MAX_COMPARED = 200;

/** From 0 to under 1: how much of the pattern's first fixed text is in the value. It picks the nearest file. */
export function measureLikeness(pattern: Pattern, value: Json): number {
  if (typeof value !== "string") return 0;
  let own = pattern.kind === "fixed" && typeof pattern.value === "string" ? pattern.value : "";
  if (pattern.kind === "text") own = pattern.parts.map((part) => (part.kind === "fixed" ? part.written : "")).join("");
  const given = value.slice(0, 2 * MAX_COMPARED);
  let found = pattern.kind === "text" ? 0.5 : 0;
  for (let at = 0; at < Math.min(own.length, MAX_COMPARED); at += SCRAP_LENGTH) {
    if (given.includes(own.slice(at, at + SCRAP_LENGTH))) found++;
  }
  return found / (MAX_COMPARED / SCRAP_LENGTH + 1);
}

function quote(text: string): string {
  return JSON.stringify(text.length > MAX_QUOTED ? `${text.slice(0, MAX_QUOTED)}…` : text);
}

function listSome(names: string[], separator: string): string {
  return (names.length > MAX_LISTED ? [...names.slice(0, MAX_LISTED), "…"] : names).join(separator);
}

function describePattern(pattern: Pattern): string {
  switch (pattern.kind) {
    case "fixed":
      if (pattern.value === null) return "nothing";
      return typeof pattern.value === "string" ? quote(pattern.value) : String(pattern.value);
    case "text":
      return quote(pattern.parts.map(({ written }) => written).join(""));
    case "number":
      return `a number from ${pattern.min} to ${pattern.max}`;
    case "oneOf":
      return listSome([...new Set(pattern.options.map(describePattern))], " or ");
    case "list":
      return "a list";
    case "object":
      return "an object";
  }
}

/** Blames the last blank that was reached, if the text that follows it in the file is there too. */
function explainText({ parts, text, steps }: TextCause): string {
  const index = steps.findLastIndex(({ part }) => part.kind !== "fixed");
  const { part: blank, starts = [] } = steps[index] ?? {};
  if (!blank || blank.kind === "fixed") return `The file has ${describePattern({ kind: "text", parts })} there.`;
  const number = parts.slice(0, index + 1).filter(({ kind }) => kind !== "fixed").length;
  const name = `${number}, ${quote(blank.written)}`;
  const next = parts[index + 1];
  const start = starts.at(-1) ?? 0;
  const end = next?.kind === "fixed" ? text.indexOf(next.written, start) : text.length;
  const value = text.slice(start, end);
  if (end >= 0 && !fits(blank, value)) return `Blank ${name}, ${explainMisfit(blank, value)}.`;
  return `The text after blank ${name}, is not the file's.`;
}

export function explainMismatch({ cause }: Mismatch): string {
  switch (cause.kind) {
    case "text":
      return explainText(cause);
    case "short":
      return "The list ends there, and the file wants more items.";
    case "long":
      return "The list has more items than the file allows.";
    case "extra": {
      const names = cause.extra.map((key) => describePlace({ key, within: undefined }));
      return `These fields are extra: ${listSome(names, ", ")}. Leave them out, or add them to the file.`;
    }
    case "value": {
      const { pattern, value } = cause;
      if (typeof value === "string" && value.length > JSON_LIMITS.textLength) return "It is too long to judge.";
      return `${value === null ? "It is missing. " : ""}The file has ${describePattern(pattern)} there.`;
    }
  }
}
